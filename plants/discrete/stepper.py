"""Steps any plant on a grid, by the compiled kernels, and explains a step that fails."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...common import Array, checks
from ...numerics import gaussian_covariance, layout
from ...numerics.layout import Model
from ..parts.arguments import Reading
from ..plant import Plant
from ..signals import cubics
from .failures import StepError, explain
from .grid import MAX_NODES, Grid
from .pacing import paced
from .timed import Cuts, Cutter

__all__ = ["PRECISE", "QUICK", "Effort", "StepError", "Stepper", "refine", "unsettled_message"]

CHUNK_ROWS = 4096
SETTLED = 1e-3  # the change from halving the cells, as a share of the range; the finer grid's error is a third of it


class Effort(NamedTuple):
    """Of the time steps. The error is that of a first-order method, so the result's own is far smaller."""

    tolerance: float
    most_substeps: int


PRECISE = Effort(5e-4, 256)
QUICK = Effort(4e-3, 16)


class Stepper:
    """A plant on about `nodes` nodes. `rows` are always (sample, t and then the inputs).

    `disturbance` is a level for every field, or one for each field and lump. `shape_groups` has the one of each shape.
    """

    def __init__(
        self,
        plant: Plant,
        nodes: int,
        dt: float,
        between: str = "linear",
        effort: Effort = PRECISE,
        disturbance: float | Array = 0.0,
        correlation: float | None = None,
        like: Grid | None = None,
    ) -> None:
        self.plant = plant
        self.between = between
        self.grid = grid = plant.grid(checks.count("nodes", nodes, 5, MAX_NODES), dt, between == "held", like)
        self.x = grid.x
        self.size = grid.size
        groups = len(grid.variables)
        is_dirichlet = np.isin(np.arange(grid.size), list(grid.laws))
        program, envelope = grid.equations.program(is_dirichlet & (not grid.moves), not grid.moves)
        shapes, self.shape_groups = self._shapes(plant.by_group(disturbance), correlation or plant.length / 5)
        self.model = Model(
            program,
            moves=grid.moves,
            forgets=grid.forgets,
            is_linear=grid.equations.is_linear,
            has_latent=bool(grid.is_latent.any()),
            has_bounds=plant.has_bounds,
            tolerance=effort.tolerance,
            most_substeps=effort.most_substeps,
            group=grid.group.astype(np.uint32),
            is_dirichlet=is_dirichlet,
            is_latent=grid.is_latent,
            low=grid.low,
            high=grid.high,
            sensible=grid.sensible,
            envelope=envelope,
            matrix=np.zeros(envelope[-1, -1] + grid.size),
            shapes=shapes,
            levels=np.array([level or 0.0 for level in plant.unknown.values()], float),
            unknown_sizes=np.ones(len(plant.unknown)),
            signals=np.zeros((4, len(grid.signals))),
            spans=np.zeros((layout.SPAN_ROWS, groups)),
            work=np.ones((layout.WORK_ROWS, grid.size)),
            extras=np.zeros(grid.extras),
            tangents=np.zeros((3, grid.size, 0)),
        )
        self._cutter = Cutter(plant.terms, plant.resolver, plant.inputs, plant.length)
        self.noises = 2 * shapes.shape[1] + len(plant.unknown)
        self.guesses = np.array([plant.parameters[name] for name in plant.unknown], float)

    def _shapes(self, levels: Array, correlation: float) -> tuple[Array, np.ndarray]:
        parts = [np.zeros((self.size, 0))]
        groups = []
        if levels.any():
            variances, smooth = np.linalg.eigh(gaussian_covariance(self.x, correlation))
            kept = variances > 1e-6 * variances[-1]
            for group in np.flatnonzero(levels).tolist():
                own = smooth[:, kept] * np.sqrt(variances[kept]) if group < len(self.plant.fields) else np.ones((1, 1))
                parts.append(np.zeros((self.size, own.shape[1])))
                parts[-1][self.grid.entries(group)] = levels[group] * own
                groups += [group] * own.shape[1]
        return np.hstack(parts), np.array(groups, int)

    def weights(self, readings: Iterable[tuple[str, float]], with_offsets: bool = False) -> Array:
        """For `observe`. They are cut to the state if they read nothing else."""
        size = self.size
        grid = self.grid
        weights = np.array([grid.weights(Reading(*each)) for each in readings]).reshape(-1, size + grid.extras)
        for index, offset in enumerate(self.plant.offsets if with_offsets else ()):
            weights[index, size + index] = not offset.expression.equals(0)
        return weights if weights[:, size:].any() else np.ascontiguousarray(weights[:, :size])

    def measurement_weights(self) -> Array:
        return self.weights(self.plant.measurements.values(), with_offsets=True)

    def value_weights(self, at: Array) -> Array:
        """For each field in turn, and then for the lumps."""
        return self.weights(self.plant.state_readings(at))

    def signals_at(self, row: Array) -> dict[str, Any]:
        return self.plant.resolver.values | dict(zip(self.grid.signals, np.append(row, self.guesses), strict=True))

    def first_state(self, z: Array, row: Array) -> Array:
        """With the ends that are set put right, and the unknowns at their first guesses."""
        state = np.append(z, self.guesses)
        signals = self.signals_at(row)
        for _ in self.plant.fields:  # an end may follow another field's
            for entry, (block, law) in self.grid.laws.items():
                state[entry] = np.ravel(law.evaluate(signals | block.known(state[: self.size])))[0]
        if not np.isfinite(state).all():
            raise explain(self.grid, signals, z, z, "at the first row")
        return state

    def march(
        self, state: Array, rows: Array, weights: Array, noise: Array | None = None, substeps: np.ndarray | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """The states and the readings from `state` on, some rows at a time. With `noise`, states keep to the bounds.

        `substeps` keeps each step's number of them. If it holds zeros they are chosen; otherwise they are used, so
        that the result is smooth in the plant's parameters.
        """
        from ...numerics.compiled.steps import march

        between = cubics(rows, self.between)
        reach = self.no_reach()
        substeps = np.zeros(len(between), np.int64) if substeps is None else substeps
        adapts = not substeps.any()
        model = self.own_model()
        wanted = np.ones(1, np.int64)
        for steps in paced(max(len(between), 1), CHUNK_ROWS):
            first = steps.start
            part = np.ascontiguousarray(rows[steps.start : steps.stop + 1])
            polynomials = between[steps]
            counts = np.maximum(substeps[steps], 1)
            kept = slice(bool(first), None)
            process_noise = np.zeros((1, self.noises)) if noise is None else noise[steps]
            if cuts := self.cuts(part):
                part = cuts.rows(part, polynomials)
                polynomials = cuts.polynomials(polynomials)
                counts = counts[cuts.step]
                kept = cuts.kept[kept]
                if noise is not None:
                    process_noise = process_noise[cuts.step] * np.sqrt(cuts.ends - cuts.begins)[:, None]
            states = np.empty((len(part), len(state)))
            readings = np.empty((len(part), len(weights)))
            states[0] = state
            flags = (adapts, noise is not None)
            if failed := march(
                model, states, part, polynomials, process_noise, counts, *flags, weights, readings, reach, wanted
            ):
                raise self.failure(part[failed, 0], states[failed - 1], model)
            if not np.isfinite(readings).all():
                raise self.failure(part[np.isfinite(readings).all(axis=1).argmin(), 0], states[-1], model)
            state = states[-1]
            substeps[steps] = np.maximum.reduceat(counts, cuts.kept[:-1]) if cuts else counts
            yield states[kept], readings[kept]

    def states(self, state: Array, rows: Array, weights: Array) -> tuple[Array, Array]:
        """All of `march` at once."""
        states, readings = map(np.concatenate, zip(*self.march(state, rows, weights), strict=True))
        return states, readings

    def no_reach(self) -> Array:
        return np.array([[np.inf], [-np.inf]]).repeat(len(self.grid.variables), axis=1)

    def cuts(self, rows: Array) -> Cuts | None:
        """The pieces into which the formulas of t need these steps cut; None if there are none."""
        return self._cutter(rows, "held" if self.between == "held" else "linear")

    def own_model(
        self, disturbance: float | Array | None = None, walks: Array | None = None, shapes: Array | None = None
    ) -> Model:
        """With a workspace of its own, so that threads may share the stepper.

        A filter gives a factor on each field's `disturbance` and the unknowns' levels, and gets room for derivatives.
        It may give `shapes` (entry, shape) in place of the disturbance's own.
        """
        model = self.model
        program = model.program._replace(registers=model.program.registers.copy())
        rooms = {name: getattr(model, name).copy() for name in ("matrix", "signals", "spans", "work", "extras")}
        model = model._replace(program=program, **rooms)
        if disturbance is None or walks is None:
            return model
        if shapes is None:
            factors = self.plant.by_group(disturbance)[self.shape_groups]
            shapes = (factors * model.shapes)[:, factors > 0]
        shapes = np.ascontiguousarray(shapes)
        tangents = np.zeros((3, self.size, self.size + 2 * shapes.shape[1] + 2 * len(walks)))
        return model._replace(shapes=shapes, levels=walks, tangents=tangents)

    def heat_ratio(self, low: Array, high: Array, row: Array) -> Array:
        """Between two states: each entry's change in heat coordinates, over its own change."""
        return self.grid.heat_ratio(low, high, self.signals_at(row))

    def read(self, state: Array, rows: Array, weights: Array, substeps: np.ndarray | None = None) -> Array:
        return np.concatenate([readings for _, readings in self.march(state, rows, weights, None, substeps)])

    def failure(self, time: float, state: Array, model: Model) -> StepError:
        """The kernels leave their last trial in the registers, so each term can be checked there."""
        registers = model.program.registers
        first = 3 * self.size + len(self.grid.variables) + 1
        signals = self.plant.resolver.values | dict(zip(self.grid.signals, registers[first:], strict=False))
        error = explain(self.grid, signals, registers[: self.size], state[: self.size], f"in the step to t = {time:g}")
        error.time = float(time)
        return error


def refine(
    solve: Callable[[int], Array],
    most: int,
    share: float = SETTLED,
    first: int = 33,
    gives_up: Callable[[float, float], bool] | None = None,
) -> tuple[int, Array, float]:
    """Halve the cells until the profiles (sample, position) settle, to this share of their range.

    Each field of (sample, field, position) must settle to that share of its own. `gives_up` may stop it sooner. That
    gets the latest change, and the one that the `most` nodes would have at the rate so far.

    Returns the nodes, their answer, and 0; or, if it has not settled, its last change as a share of the range.
    """
    nodes = first
    answer = solve(first)
    change = np.inf
    while True:
        nodes = 2 * nodes - 1
        coarse = answer
        answer = solve(nodes)
        each = (0, -1)
        size = np.ptp(answer, axis=each) + 1e-9 * np.abs(answer).max(axis=each) + 1e-300
        rounding = 1e-12 * np.abs(answer).max()  # all that a field at rest may hold
        difference = np.sqrt(np.mean((answer - coarse) ** 2, axis=each))
        earlier = change
        change = float(np.max(np.where(difference > rounding, difference / size, 0)))
        if change <= share:
            return nodes, answer, 0.0
        at_most = change * (change / earlier) ** max(np.log2(most / nodes), 0)
        if nodes >= most or (gives_up and gives_up(change, at_most)):
            return nodes, answer, change


def unsettled_message(nodes: int, change: float) -> str:
    return (
        f"The solution has not converged at {nodes} nodes: the last halving of the cells changed it by {change:.1%} "
        "of its range. The cause may be detail that is finer than a cell, or a steady state in which a flux balances "
        "a source (see docs/coupled.md). `nodes` (--nodes of `estimate`) sets the grid."
    )
