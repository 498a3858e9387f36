"""A plant on a grid of nodes: the form that takes any plant, linear or not."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ...common import Array
from ...numerics import gauss_rule, layout
from ...numerics.equations import BEFORE, PROCESS_NOISE, Equations
from ...numerics.expressions import ZERO, Expression, maximum, minimum, number, total, variable
from ...numerics.programs import Block, Gather
from ...numerics.shapes import Shape
from ..parts.arguments import FIELD, FORMULA, INNER_X, INPUT, INTEGRAND, LUMP, OUTPUT, PARAMETER, Reading, Term
from ..parts.fields import System
from ..parts.integrals import fields_in

TINY = number(1e-300)
MAX_NODES = 2049


def lagrange(nodes: Array, at: float, width: int, derivative: int = 0) -> Array:
    """Weights on all the `nodes`, from the polynomial through the `width` that are nearest."""
    width = min(width, len(nodes))
    first = min(max(int(nodes.searchsorted(at)) - width // 2, 0), len(nodes) - width)
    near = nodes[first : first + width]
    weights = np.zeros(len(nodes))
    span = near[-1] - near[0] or 1.0
    closest = int(np.abs(near - at).argmin())
    if derivative == 0 and abs(near[closest] - at) < 1e-14 * span:
        weights[first + closest] = 1.0
        return weights
    powers = np.vander((near - at) / span, increasing=True)
    weights[first : first + width] = np.linalg.solve(powers.T, np.eye(width)[derivative]) / span**derivative
    return np.where(np.abs(weights) < 1e-13 * np.abs(weights).max(), 0, weights)


class Check(NamedTuple):
    """A term that must stay finite on a block, with the word for any sign that it must keep. `own` is its u."""

    term: Term
    block: Block
    own: str
    sign: str = ""


class Grid(ABC):
    """Its state holds the fields node by node, and then the lumps.

    Attributes:
        x: the nodes.
        group: the field or the lump of each entry of the state.
        laws: the entries that are set, each with its block and its formula.
        extras: the number of its READINGS, which begin with the measurements' offsets and the outputs.
    """

    moves = forgets = has_fronts = False

    def __init__(self, system: System, x: Array, extras: int = 0) -> None:
        self.system = system
        self.x = x
        self.extras = len(system.formulas) + extras
        resolver = system.resolver
        self._fields = len(system.fields)
        self.group = np.append(np.tile(np.arange(self._fields), len(x)), self._fields + np.arange(len(system.lumps)))
        self.size = len(self.group)
        self.variables = [each.variable for each in system.groups]
        self.low, self.high = np.array([each.bounds for each in system.groups], float)[self.group].T.copy()
        self.is_latent = np.zeros(self.size, bool)
        self.sensible = np.ones(self.size)
        self.laws: dict[int, tuple[Block, Expression]] = {}
        self.checks: list[Check] = []
        unknowns = [PARAMETER + name for name in resolver.unknown]
        self.signals = ["t", *(INPUT + name for name in system.inputs), *unknowns]
        self.equations = Equations(self.size, len(system.groups), self.signals, len(unknowns), resolver.values)
        self._clipped: dict[str, Expression] = {}
        for each in system.groups:
            for limit, operation in zip(each.bounds, (maximum, minimum), strict=True):
                if np.isfinite(limit):
                    unclipped = self._clipped.get(each.variable, variable(each.variable))
                    self._clipped[each.variable] = operation(unclipped, number(limit))

    def entries(self, group: int) -> slice:
        """Of a field or a lump, in the state."""
        on_nodes = self._fields * len(self.x)
        if group < self._fields:
            return slice(group, on_nodes, self._fields)
        return slice(on_nodes + group - self._fields, on_nodes + group - self._fields + 1)

    def named(self, expression: Expression, group: int) -> Expression:
        """A formula of this field or lump, with its own variable in place of u."""
        return expression.substitute({"u": variable(self.variables[group])})

    def within_bounds(self, expression: Expression) -> Expression:
        """A solver's trial may pass the bounds, beyond which a formula need not make sense."""
        return expression.substitute(self._clipped)

    def as_before(self, expression: Expression) -> Expression:
        return expression.substitute({name: variable(name + BEFORE) for name in self._states_in(expression)})

    def _states_in(self, expression: Expression) -> list[str]:
        return [name for name in (*self.variables, *self.system.resolver.probes) if name in expression.names]

    def stored_by(self, capacity: Expression, group: int) -> Expression:
        """Its integral along the straight way from the state before."""
        own = self.variables[group]
        states = self._states_in(capacity)
        rises = {name: variable(name) - variable(name + BEFORE) for name in (own, *states)}
        if not states:
            return capacity * rises[own]
        mean = ZERO
        for at, weight in zip(*gauss_rule(4), strict=True):
            between = {name: variable(name + BEFORE) + number(at) * rises[name] for name in states}
            mean += number(weight) * capacity.substitute(between)
        return mean * rises[own]

    def block(self, x: Array, on_nodes: Gather | None, further: dict[str, Gather] | None = None) -> Block:
        """Of points at `x`, where `on_nodes` gives any field from its nodes. The lumps are the same at them all."""
        gathers = dict(further or {})
        ones = np.ones((len(x), 1))
        for group, name in enumerate(self.variables):
            if group >= self._fields:
                gathers[name] = Gather(self.entries(group).start * ones.astype(int), ones)
            elif on_nodes is not None:
                gathers[name] = Gather(self._fields * on_nodes.columns + group, on_nodes.weights)
        return self.equations.block(x, gathers)

    def point(self, position: float = 0.0, node: int | None = None, further: dict[str, Gather] | None = None) -> Block:
        """A block of one point, which also has the probes."""
        probes = {
            name: Gather.of(self.weights(Reading(FIELD + field, at))[: self.size])
            for name, (field, at) in self.system.resolver.probes.items()
        }
        on_nodes = None if node is None else Gather.of(np.eye(1, node + 1, node))
        return self.block(np.array([position]), on_nodes, probes | (further or {}))

    def set_to(self, entry: int, block: Block, law: Expression) -> None:
        self.laws[entry] = block, law
        self.is_latent[entry] = False
        self.equations.add(layout.LAW, block, law, 0, entry)

    def add_lumps_and_offsets(self) -> None:
        block = self.point()
        add = self.equations.add
        for group, lump in enumerate(self.system.lumps, self._fields):
            capacity, source = (
                self.within_bounds(self.named(t.expression, group)) for t in (lump.capacity, lump.source)
            )
            entry = self.entries(group).start
            add(layout.STORED, block, self.stored_by(capacity, group), 0, entry)
            add(layout.RATE, block, source + capacity * variable(lump.variable + PROCESS_NOISE), 0, entry)
            self.equations.watch(layout.GUARD, layout.RATES, block, capacity - TINY, 0)
            self.checks += [
                Check(lump.source, block, lump.variable),
                Check(lump.capacity, block, lump.variable, "positive"),
            ]
        for row, term in enumerate(self.system.formulas):
            own_block = block
            if any(name.startswith(INTEGRAND) for name in term.expression.names):
                own_block, term = self._with_sums(term)
            add(layout.READINGS, own_block, term.expression, 0, row)
            self.checks.append(Check(term, own_block, ""))

    def _with_sums(self, term: Term) -> tuple[Block, Term]:
        """Its integrals as sums over the halves of the cells; and a block that has their variables."""
        integrals = self.system.outputs.integrals
        edges = np.unique([0, *self.x, *(self.x[1:] + self.x[:-1]) / 2, integrals.length])
        gathers = {}

        def gather(field: str, at: Array, weights: Array) -> Gather:
            group = self.variables.index(FIELD + field)
            on_nodes = Gather.of(self.volume_weights(group, at, weights))
            return Gather(self._fields * on_nodes.columns + group, on_nodes.weights)

        def as_sum(part: Expression) -> Expression:
            if part.operation != "integral":
                return part
            at, weights = integrals.rule(edges, 2)
            volumes = weights.sum(axis=1)
            terms = []
            for index, centroid in enumerate(np.sum(at * weights, axis=1) / volumes):
                inner = {INNER_X.payload: number(centroid)}
                for field in fields_in(part):
                    name = f"{INTEGRAND}{field} {index}"
                    gathers[name] = gather(field, np.array([centroid]), np.ones(1))
                    inner[INTEGRAND + field] = variable(name)
                terms.append(number(volumes[index]) * part.operands[0].substitute(inner))
            return total(terms)

        for name in sorted(term.expression.names & integrals.moments.keys()):
            moment = integrals.moments[name]
            gathers[name] = gather(moment.field, *moment.rule(edges))
        expression = term.expression.rewritten(as_sum)
        return self.point(further=gathers), Term(term.key, expression)

    def weights(self, reading: Reading) -> Array:
        """On the state, and then on the extras."""
        weights = np.zeros(self.size + self.extras)
        (quantity, position) = reading
        if quantity.startswith(LUMP):
            weights[self.entries(self.variables.index(quantity))] = 1
        elif quantity == "value" or quantity.startswith(FIELD):
            field = 0 if quantity == "value" else self.variables.index(quantity)
            weights[self.entries(field)] = self.value_weights(field, position)
        elif quantity.startswith(OUTPUT):
            weights[self.size + len(self.system.offsets) + self.system.outputs.readings.index(reading)] = 1
        elif quantity != FORMULA:
            self.put_slope_weights(weights, reading)
        return weights

    def from_shape(self, shape: Shape, field: int = 0) -> Array:
        """The nodes' values for a profile that is given as a formula or a function."""
        return shape.at_nodes(self.x)

    def heat_ratio(self, low: Array, high: Array, signals: dict[str, Any]) -> Array:
        """Between two states: each entry's change in heat coordinates, over its own change."""
        return np.ones(self.size)

    @abstractmethod
    def value_weights(self, field: int, position: float) -> Array:
        """On the nodes."""

    def volume_weights(self, field: int, at: Array, weights: Array) -> Array:
        """On the nodes, for a weighted sum over these positions that stands for an integral."""
        return np.sum([each * self.value_weights(field, x) for x, each in zip(at, weights, strict=True)], axis=0)

    @abstractmethod
    def put_slope_weights(self, weights: Array, reading: Reading) -> None:
        """For a gradient or a flux."""
