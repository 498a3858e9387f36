"""The least-squares moving-horizon estimator."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array, checks, suggestion
from ...numerics import powers_applied
from ...plants import Plant, Signals, by_name, columns, inside, record_length, require_plant
from ..estimator import checked_horizon
from ..first_horizon import grows
from ..linear import LinearEstimator
from ..streams import overflow_error
from .filter import Filter
from .model import SampledModel
from .stream import NO_LEFT, FilterStream

MAX_ENTRIES = 60_000_000


@dataclass(frozen=True)
class Track:
    """One row a sample: the values and the fluxes, each with the standard deviation of its error."""

    values: Array
    std: Array
    flux: Array
    flux_std: Array


def noise_levels(plant: Plant, noise: float | Mapping[str, float] | None) -> dict[str, float]:
    """The levels that are given, by measurement."""
    if not isinstance(noise, Mapping):
        return {} if noise is None else dict.fromkeys(plant.measurements, checks.positive("noise", noise))
    if "" in noise:  # the level of all the others
        noise = dict.fromkeys(plant.measurements, noise[""]) | {name: noise[name] for name in noise if name}
    for name in noise:
        if name not in plant.measurements:
            raise ValueError(
                f"noise: {name!r} is no measurement of the plant. {suggestion(str(name), plant.measurements)}"
            )
    return {name: checks.positive(f"noise of {name}", level) for name, level in noise.items()}


class OptimalMHE(LinearEstimator):
    """Minimises the weighted squares of the arrival error, the disturbance and the measurement errors over a window.

    With the Kalman arrival cost this equals the steady Kalman filter, so it is one matrix. It takes every plant.
    `Y` and `U` map the plant's names to arrays, and a DataFrame serves; one measurement or one input may be a plain
    array, and none may be None. NaN in `Y` is a missing reading. The start is the estimate at the first sample, so
    that sample's `Y` is not used again.

    Args:
        plant, horizon, points, samples: as for `ExactMHE`.
        noise: the standard deviation of one sample: a number, or a mapping from each measurement's name.
        disturbance: q. A source w is added to u_t, with E[w(x, t) w(x', t')] = q² exp(-(x - x')² / 2ℓ²) δ(t - t').
        correlation: ℓ; by default a fifth of the length.
        inputs: "linear", if straight lines join the samples, or "held", if U[i] stood from sample i - 1 to sample i.

    Attributes:
        matrix, offset: the estimate is `matrix @ concatenate([start, *Y, *U]) + offset`, with the signals in the
            order of `plant.measurements` and `plant.inputs`. The offset comes from the plant's constant signals.
        std: (points,), the standard deviation of the error once settled.
    """

    def __init__(
        self,
        plant: Plant,
        horizon: float | None = None,
        points: int = 65,
        samples: int = 101,
        noise: float | Mapping[str, float] = 0.1,
        disturbance: float = 1e-3,
        correlation: float | None = None,
        inputs: str = "linear",
    ) -> None:
        self.plant, horizon = plant, checked_horizon(require_plant(plant), horizon)
        points, samples = checks.grid(points, samples)
        if points * samples * (len(plant.measurements) + len(plant.inputs)) > MAX_ENTRIES:
            raise ValueError(f"The matrix would be past the limit of {MAX_ENTRIES:,} entries; use fewer samples.")
        self.noise, self.disturbance = noise_levels(plant, noise), checks.non_negative("disturbance", disturbance)
        if lacking := [name for name in plant.measurements if name not in self.noise]:
            raise ValueError(f"noise lacks {', '.join(lacking)}; give a level for every measurement, or one number.")
        model = SampledModel(plant, horizon / (samples - 1), correlation, inputs)
        self.correlation, self.inputs = model.correlation, inputs
        self._filter = Filter(model, np.array([self.noise[name] for name in plant.measurements]), self.disturbance)
        self._from_start = model.space.from_profile(points)
        self._rows = model.space.rows("value", np.linspace(0, plant.length, points))
        matrix, self.offset = self._window(samples)
        super().__init__(matrix, plant.length, horizon, samples=samples)
        self.std = self._filter.deviations(self._filter.variances(self._rows))
        self._is_plain = len(plant.measurements) == len(plant.inputs) == 1 and not self.offset.any()

    def _window(self, samples: int) -> tuple[Array, Array]:
        owner, width = self._filter, len(self.plant.inputs) + 1
        on_state, on_inputs = np.hsplit(self._rows, [owner.model.size])
        responses = powers_applied(owner.transition, owner.on_samples, samples - 1)[::-1]
        responses = np.einsum("ps,tsk->pkt", on_state, responses, optimize=True)
        weights = np.zeros((len(on_state), len(owner.used) + width, samples))
        weights[:, : len(owner.used), 1:] = responses[:, 2 * width :]
        weights[:, -width:, 1:] = responses[:, width : 2 * width]
        weights[:, -width:, :-1] += responses[:, :width]
        weights[:, -width:, -1] += on_inputs
        on_start = on_state @ np.linalg.matrix_power(owner.transition, samples - 1) @ self._from_start
        matrix = np.hstack([on_start, weights[:, :-1].reshape(len(on_state), -1)])
        matrix[np.abs(matrix) < 1e-100] = 0  # subnormal numbers would slow every product
        return matrix, weights[:, -1].sum(axis=1)

    def __call__(self, start: ArrayLike, Y: Signals, U: Signals, *, left: ArrayLike | None = None) -> Array:
        """Estimate over one window: (..., points) and signals of (..., samples) → (..., points).

        The leading axes must agree, but an argument with none is shared by the batch.
        """
        if self._is_plain and left is None and (estimate := self._one_clean_window(start, Y, U)) is not None:
            return estimate
        start, (readings, inputs) = checks.finite_array("start", start), self._named(Y, U, left)
        inputs = [np.full(self.samples, each) if each.ndim == 0 else each for each in inputs]
        labels = ["start", *self.plant.measurements, *self.plant.inputs]
        self._require_window(list(zip(labels, [start, *readings, *inputs], strict=True)))
        with np.errstate(all="ignore"):
            estimate = self._advance(start, [*readings, *inputs]) + self.offset
        batch = estimate.shape[:-1]
        for index in map(tuple, np.argwhere(np.isnan(estimate).any(axis=-1))):
            first, *signals = (np.broadcast_to(a, (*batch, a.shape[-1]))[index] for a in (start, *readings, *inputs))
            record = (
                columns(signals[: len(readings)], self.samples),
                columns([*signals[len(readings) :], 1], self.samples),
            )
            estimate[index] = self._filter.run(self._from_start @ first, *record, self._rows).values[-1]
        if not np.isfinite(estimate).all():
            raise overflow_error()
        return estimate

    def run(
        self,
        start: ArrayLike,
        Y: Signals,
        U: Signals,
        *,
        left: ArrayLike | None = None,
        at: ArrayLike | None = None,
        every: int = 1,
        first_horizon: str = "hold",
    ) -> Array:
        """Estimate along a record of n samples, `dt` apart → (n, points). `at` and `every` keep only some of that.

        It carries the filter's own state, so it corrects from the first step on, whatever `first_horizon` says.
        """
        grows(first_horizon)
        start, every = self._one_start(start), checks.count("every", every)
        rows = self._rows if at is None else self._rows_at("value", "at", at)
        values = self._filter.run(self._from_start @ start, *self._record(Y, U, left), rows).values
        if at is None:
            values[:1] = start
        return values if every == 1 else values[::every].copy()

    def track(
        self,
        start: ArrayLike,
        Y: Signals,
        U: Signals,
        *,
        at: ArrayLike | None = None,
        flux_at: ArrayLike = (),
        times: ArrayLike | None = None,
    ) -> Track:
        """`run` with error bars, which follow the gaps, and with the fluxes at `flux_at`. `times` may be uneven."""
        rows = self._rows if at is None else self._rows_at("value", "at", at)
        joined, (readings, inputs) = np.vstack([rows, self._rows_at("flux", "flux_at", flux_at)]), self._record(Y, U)
        steps = None
        if times is not None:
            times = checks.finite_array("times", times)
            if times.shape != (len(inputs),) or (np.diff(times) <= 0).any():
                raise ValueError(f"times must increase, and hold one time for each of the {len(inputs)} samples.")
            steps = self._filter.model.rounded(times)
        found = self._filter.run(self._from_start @ self._one_start(start), readings, inputs, joined, steps, None, True)
        (values, flux), (std, flux_std) = (
            np.hsplit(part, [len(rows)])
            for part in (found.values, self._filter.deviations(np.asarray(found.variances)))
        )
        return Track(values, std, flux, flux_std)

    def stream(self, start: ArrayLike, first_horizon: str = "hold") -> FilterStream:
        """Estimate sample by sample. The steps return the rows of `run`."""
        grows(first_horizon)
        start = self._one_start(start)
        return FilterStream(self._filter, start, self._from_start @ start, self._rows)

    @property
    def can_grow(self) -> bool:
        return True

    def _named(self, Y: Any, U: Any, left: Any) -> tuple[list[Array], list[Array]]:
        if left is not None:
            raise ValueError(NO_LEFT)
        return by_name("Y", Y, list(self.plant.measurements), gaps=True), by_name("U", U, self.plant.inputs)

    def _record(self, Y: Any, U: Any, left: Any = None) -> tuple[Array, Array]:
        readings, inputs = self._named(Y, U, left)
        if (length := record_length([*readings, *inputs], Y, U)) is None:
            raise ValueError("Y and U hold no array, so the record has no length; give arrays, or use simulate.")
        return columns(readings, length), columns([*inputs, 1.0], length)

    def _rows_at(self, quantity: str, name: str, at: ArrayLike) -> Array:
        positions = np.atleast_1d(checks.finite_array(name, at))
        if positions.ndim != 1:
            raise ValueError(f"{name} must list positions, got the shape {positions.shape}.")
        return self._filter.model.space.rows(
            quantity, np.array([inside(name, x, self.plant.length) for x in positions])
        )
