"""Steps any plant on a grid, by the compiled kernels, and explains a step that fails."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...common import Array, checks
from ...numerics import gaussian_covariance, layout
from ...numerics.layout import Model
from ...numerics.programs import Assembler
from ..parts.arguments import INPUT, PARAMETER
from ..parts.starts import first_values
from ..plant import Plant
from ..signals import cubics
from .grid import MAX_NODES, Grid
from .timed import Cuts, Cutter

CHUNK_ROWS = 4096
SETTLED = 1e-3  # the change from halving the cells, as a share of the range; the finer grid's error is a third of it


class Effort(NamedTuple):
    """Of the time steps. The error is that of a first-order method, so the result's own is far smaller."""

    tolerance: float
    most_substeps: int


PRECISE, QUICK = Effort(5e-4, 256), Effort(4e-3, 16)


class StepError(ValueError):
    """The plant's equation has no solution over some step, or none was found."""


class Stepper:
    """A plant on about `nodes` nodes. `rows` are always (sample, t and then the inputs)."""

    def __init__(
        self,
        plant: Plant,
        nodes: int,
        dt: float,
        between: str = "linear",
        effort: Effort = PRECISE,
        disturbance: float = 0.0,
        correlation: float | None = None,
        like: Grid | None = None,
    ) -> None:
        self.plant, self.between = plant, between
        self.grid = plant.grid(checks.count("nodes", nodes, 5, MAX_NODES), dt, between == "held", like)
        self.x, size = self.grid.x, len(self.grid.x)
        self._signals = ["t", *(INPUT + name for name in plant.inputs), *(PARAMETER + name for name in plant.unknown)]
        points = np.pad(self.grid.points, (0, max(0, len(plant.offsets) - len(self.grid.points))))
        assembler = Assembler(points, self._signals, plant.resolver.values)
        self.grid.assemble(assembler)
        for index, offset in enumerate(plant.offsets):
            assembler.assign(layout.OFFSET, offset.expression, range(index, index + 1))

        shapes = np.zeros((size, 0))
        if disturbance:
            variances, shapes = np.linalg.eigh(gaussian_covariance(self.x, correlation or plant.length / 5))
            kept = variances > 1e-6 * variances[-1]
            shapes = disturbance * shapes[:, kept] * np.sqrt(variances[kept])
        self.model = Model(
            assembler.program(),
            low=float(plant.bounds[0]),
            high=float(plant.bounds[1]),
            tolerance=effort.tolerance,
            most_substeps=effort.most_substeps,
            shapes=np.ascontiguousarray(shapes),
            levels=np.array([level or 0.0 for level in plant.unknown.values()], float),
            nudges=np.ones(len(plant.unknown)),
            signals=np.zeros((4, len(self._signals))),
            work=np.zeros((layout.WORK_ROWS, size)),
            tangents=np.zeros((3, size, 0)),
            **self.grid.geometry,
        )
        self._cutter = Cutter(plant.terms, plant.resolver, plant.inputs, plant.length)
        self.noises = 2 * shapes.shape[1] + len(plant.unknown)
        self.guesses = np.array([plant.parameters[name] for name in plant.unknown], float)

    def weights(self, readings: Iterable[tuple[str, float]], with_offsets: bool = False) -> Array:
        """For `observe`. They are cut to the nodes if they read nothing else."""
        size = len(self.x)
        weights = np.array([self.grid.weights(*reading) for reading in readings]).reshape(-1, 2 * size + 1)
        if with_offsets and any(not offset.expression.equals(0) for offset in self.plant.offsets):
            weights = np.hstack([weights, np.eye(len(weights))])
        return weights if weights[:, size:].any() else np.ascontiguousarray(weights[:, :size])

    def measurement_weights(self) -> Array:
        return self.weights(self.plant.measurements.values(), with_offsets=True)

    def value_weights(self, at: Array) -> Array:
        return self.weights(("value", position) for position in at.tolist())

    def first_state(self, profile: Array, row: Array) -> Array:
        """With the ends that are set put right, and the unknowns at their first guesses."""
        state, inputs = np.append(profile, self.guesses), dict(zip(self.plant.inputs, row[1:], strict=True))
        for position, term in self.plant.set_ends().items():
            state[len(self.x) - 1 if position else 0] = first_values(
                term, self.plant.resolver, np.array([position]), inputs
            )[0]
        return state

    def march(
        self, state: Array, rows: Array, weights: Array, noise: Array | None = None, substeps: np.ndarray | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """The states and the readings from `state` on, some rows at a time. With `noise`, states keep to the bounds.

        `substeps` keeps each step's number of them. If it holds zeros they are chosen; otherwise they are used, so
        that the result is smooth in the plant's parameters.
        """
        from ...numerics.compiled.steps import march

        between, reach = cubics(rows, self.between), np.array([np.inf, -np.inf])
        substeps = np.zeros(len(between), np.int64) if substeps is None else substeps
        adapts, model = not substeps.any(), self.own_model()
        for first in range(0, max(len(between), 1), CHUNK_ROWS):
            steps, part = slice(first, first + CHUNK_ROWS), np.ascontiguousarray(rows[first : first + CHUNK_ROWS + 1])
            polynomials, counts, kept = between[steps], np.maximum(substeps[steps], 1), slice(bool(first), None)
            pushes = np.zeros((1, self.noises)) if noise is None else noise[steps]
            if cuts := self.cuts(part):
                part, polynomials = cuts.rows(part, polynomials), cuts.polynomials(polynomials)
                counts, kept = counts[cuts.step], cuts.kept[kept]
                if noise is not None:
                    pushes = pushes[cuts.step] * np.sqrt(cuts.ends - cuts.begins)[:, None]
            states, readings = np.empty((len(part), len(state))), np.empty((len(part), len(weights)))
            states[0], flags = state, (adapts, noise is not None)
            if failed := march(model, states, part, polynomials, pushes, counts, *flags, weights, readings, reach):
                raise self.failure(part[failed, 0], states[failed - 1], model)
            if not np.isfinite(readings).all():
                raise self.failure(part[np.isfinite(readings).all(axis=1).argmin(), 0], states[-1], model)
            state, substeps[steps] = states[-1], np.maximum.reduceat(counts, cuts.kept[:-1]) if cuts else counts
            yield states[kept], readings[kept]

    def cuts(self, rows: Array) -> Cuts | None:
        """The pieces into which the formulas of t need these steps cut; None if there are none."""
        return self._cutter(rows, "held" if self.between == "held" else "linear")

    def own_model(self) -> Model:
        """With a workspace of its own, so that threads may share the stepper."""
        model = self.model
        program = model.program._replace(registers=model.program.registers.copy())
        return model._replace(program=program, signals=model.signals.copy(), work=np.zeros(model.work.shape))

    def step_each(
        self, model: Model, states: Array, rows: Array, noise: Array, substeps: np.ndarray, weights: Array
    ) -> tuple[Array, Array]:
        """Several states from the first of two `rows` to the second, and their readings. One row only reads them."""
        from ...numerics.compiled.steps import advance_each

        moved, readings = np.empty_like(states), np.empty((len(states), len(weights)))
        if (failed := advance_each(model, states, moved, rows, noise, substeps, weights, readings)) >= 0:
            raise self.failure(rows[-1, 0], states[failed], model)
        return moved, readings

    def heat_ratio(self, low: Array, high: Array, row: Array) -> Array:
        """Between two profiles: each node's change in heat coordinates, over its change in u."""
        signals = dict(zip(self._signals, np.append(row, self.guesses), strict=True))
        return self.grid.heat_ratio(low, high, self.plant.resolver.values | signals)

    def read(self, state: Array, rows: Array, weights: Array, substeps: np.ndarray | None = None) -> Array:
        return np.concatenate([readings for _, readings in self.march(state, rows, weights, None, substeps)])

    def failure(self, time: float, state: Array, model: Model) -> StepError:
        """The kernels leave their last trial in the registers, so each term can be checked there."""
        registers, u = model.program.registers, state[: len(self.x)]
        signals = dict(zip(self._signals, registers[layout.FIRST_SIGNAL :, 0], strict=False))
        when = f"in the step to t = {time:g}"
        offsets = [(offset, range(1), "") for offset in self.plant.offsets]
        for term, points, sign in [*self.grid.checks, *offsets]:
            trial, x = registers[layout.U, points].clip(*self.plant.bounds), self.grid.points[points]
            if not np.abs(trial).max() < 1e4 * (np.abs(u).max() + 1):
                break
            values = term.expression.evaluate(self.plant.resolver.values | signals | {"x": x, "u": trial}) + 0 * x
            has_wrong_sign = (values < 0) if sign.startswith("zero") else (values <= 0) & bool(sign)
            if not (bad := np.flatnonzero(~np.isfinite(values) | has_wrong_sign)).size:
                continue
            where = f"{when}, at x = {x[bad[0]]:.4g} and u = {trial[bad[0]]:.6g}"
            if not np.isfinite(values[bad[0]]):
                problem = "is NaN or infinite"
            elif sign == "rising":
                problem = "must rise with u, but falls or is level"
            else:
                problem = f"must stay {sign}, but is {values[bad[0]]:.3g}"
            return StepError(
                f"{term.key} {problem} {where}. Guard it with max(...), extend its table, or give `bounds`."
            )
        return StepError(
            f"The solution blows up, or its solver does not converge, {when}; before it, |u| reached "
            f"{np.abs(u).max():.3g}. Check the signs and units of `source`, `reaction` and the ends, or smooth a jump "
            "in a formula."
        )


def refine(
    solve: Callable[[int], Array], most: int, share: float = SETTLED, first: int = 33
) -> tuple[int, Array, float]:
    """Halve the cells until the profiles (sample, position) settle, to this share of their range.

    Returns the nodes, their answer, and 0; or, if it has not settled, its last change as a share of the range.
    """
    nodes, answer = first, solve(first)
    while True:
        nodes, coarse = 2 * nodes - 1, answer
        answer = solve(nodes)
        change, size = np.sqrt(np.mean((answer - coarse) ** 2)), np.ptp(answer) + 1e-9 * np.abs(answer).max()
        if change <= share * size:
            return nodes, answer, 0.0
        if nodes >= most:
            return nodes, answer, float(change / size)


def unsettled_message(nodes: int, change: float) -> str:
    return (
        f"The grid has not settled at {nodes} nodes: halving its cells last changed the answer by {change:.1%} of its "
        "range. Smooth any jump in the plant, its start or its inputs; `nodes` (--nodes of `estimate`) sets the grid."
    )
