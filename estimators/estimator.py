"""The interface that exact and learned estimators share: one window, a record, or a stream."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain
from os import PathLike
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..common import Array, SetOnce, checks
from ..numerics import interpolation_matrix, resample
from ..numerics.backstepping import AccuracyWarning
from ..plants import ParabolicPlant, Plant, Reading, Signals
from .first_horizon import grown_record, grows
from .held_inputs import HELD, require_own_steps, warn_of_staircase
from .state_files import Identity, Saved, State, read_state
from .streams import SIGNAL_NAMES, LaggedStream, OutputMap, Stream, WindowStream, overflow_error
from .tracks import Track, read_samples

MAX_STEPS = 20_000_000
MAX_OUTPUT_VALUES = 200_000_000
SETTLING_HORIZONS = 10
FIXED_HORIZON = (
    'first_horizon="grow" needs shorter windows, and this estimator has a fixed horizon, so it cannot grow; '
    'use "hold", or ExactMHE, OptimalMHE or a flex model.'
)


SETTINGS = frozenset({"plant", "horizon", "points", "samples", "dt", "x", "matrix", "decay", "terms", "inputs"})


def refuse_smoothing(smooth: bool) -> None:
    if smooth:
        raise ValueError("smooth=True needs OptimalMHE or NonlinearMHE; this estimator does not smooth.")


def checked_horizon(plant: Plant, horizon: float | None) -> float:
    horizon = checks.positive("horizon", plant.unit_horizon * plant.time_scale if horizon is None else horizon)
    if not 1e-9 <= horizon / plant.time_scale <= 1e9:
        raise ValueError(
            f"horizon = {horizon:g} differs from the plant's time scale, {plant.time_scale:g}, by a factor of over a "
            "billion; check its units."
        )
    return horizon


def require_size(steps: int, step: float, rows: int, columns: int) -> None:
    if steps > MAX_STEPS or max(steps, rows) * columns > MAX_OUTPUT_VALUES:
        raise ValueError(
            f"That takes {steps:,} steps of {step:.3g} at {columns} positions, past the limit of {MAX_STEPS:,} "
            f"steps or {MAX_OUTPUT_VALUES:,} values. Check that the plant and the log share a unit of time."
        )


class Carrier(NamedTuple):
    """The estimator that a record runs through. Its profile may go on with values that interpolation would miss."""

    estimator: "Estimator"
    from_start: Array  # (carried, point)
    readout: Array  # (carried, position)
    outputs: OutputMap


class Estimator(SetOnce, ABC):
    """The map (û(t - T), Y and U over [t - T, t]) → û(t), in the plant's own units.

    The argument `start` is the initial guess: an array with one value for each `x`, and not a single number. The
    filters, `OptimalMHE`, `NonlinearMHE` and a plant file's models also take None in `run` and `stream`, and every
    estimator does in `track`.

    Attributes:
        x: the positions of the profile's `points` values, uniform, both ends included.
        dt: the time between the window's `samples` values, which run oldest first, both ends included.
        horizon: T.
    """

    plant: Plant | None = None  # which names the signals
    inputs: str  # what it takes them to do between samples
    # Why `left=` is refused; None where it is accepted.
    _no_left: str | None = "this estimator does not take a measured left end; only the exact parabolic MHE does."
    _is_held = False  # whether U[i] stood from sample i - 1 to sample i

    # A subclass of the user's may set its own attributes as it likes, so each of ours opts in.
    _settings: ClassVar[frozenset[str]] = frozenset()

    def __init__(self, length: float, horizon: float, points: int, samples: int) -> None:
        self.horizon = horizon
        self.points = points
        self.samples = samples
        self.x: Array = np.arange(points) * (length / (points - 1))  # `linspace`, at a quarter of its cost
        self.x[-1] = length
        self.dt = horizon / (samples - 1)

    @abstractmethod
    def _advance(self, start: Array, signals: list[Array]) -> Array:
        """The estimate for arguments of checked shapes. A NaN among them must show in the result."""

    def __call__(self, start: ArrayLike, Y: ArrayLike, U: ArrayLike, *, left: ArrayLike | None = None) -> Array:
        """Estimate over one window: (..., points), (..., samples), (..., samples) → (..., points).

        The leading axes must agree, but an argument without them is shared by the whole batch. `left` is the measured
        value at x = 0, a number or samples like U.
        """
        named = {"start": checks.real_array("start", start), **self._signals(Y, U, left)}
        self._require_window(list(named.items()))
        first, *signals = named.values()
        with np.errstate(all="ignore"):
            estimate = self._advance(first, signals)
        if not np.isfinite(estimate).all():
            for name, array in named.items():
                checks.require_finite(name, array)
            raise overflow_error()
        return estimate

    def run(
        self,
        start: ArrayLike,
        Y: ArrayLike,
        U: ArrayLike,
        *,
        left: ArrayLike | None = None,
        at: ArrayLike | None = None,
        every: int = 1,
        first_horizon: str = "hold",
    ) -> Array:
        """Estimate along a record of n samples, `dt` apart: (points,), (n,), (n,) → (n, points).

        Each estimate starts from the estimate a horizon earlier. During the first horizon there is none. With
        `first_horizon="hold"` those rows repeat `start`, as in the paper; with `first_horizon="grow"`, sample i is
        estimated from `start` over the shorter window [0, i]. To save memory, `at` keeps only those positions, and
        `every` only the rows 0, every, 2 every, ...
        """
        start = self._one_start(start)
        every = checks.count("every", every)
        named = self._signals(Y, U, left)
        if any(array.ndim != 1 or array.shape != named["Y"].shape for array in named.values()):
            shapes = ", ".join(f"{name} {array.shape}" for name, array in named.items())
            raise ValueError(
                f"run takes one record: the signals must be 1-D and equally long, got the shapes {shapes}."
            )
        signals = [checks.require_finite(name, array) for name, array in named.items()]
        if not self._is_held:
            warn_of_staircase(named["U"])
        if at is None:
            return self._record(start, signals, None, every, first_horizon)
        carrier = self._carrier_for(at, with_outputs=False)
        return carrier.estimator._record(carrier.from_start @ start, signals, carrier.readout, every, first_horizon)

    def _record(
        self, start: Array, signals: list[Array], readout: Array | None, every: int, first_horizon: str
    ) -> Array:
        """`run`, for checked arguments."""
        total = len(signals[0])
        record = np.empty((-(-total // every), self.points if readout is None else readout.shape[1]))

        lag = self.samples - 1
        row = 0
        with np.errstate(all="ignore"):
            if self._grows(first_horizon):
                early = grown_record(self._shorter, start, signals, lag)
            else:
                early = np.broadcast_to(start, (lag, self.points))
            for block in chain([early[:total]], self._blocks(early, signals) if total > lag else ()):
                if not np.isfinite(block).all():
                    raise overflow_error()
                kept = block[-row % every :: every]
                first = -(-row // every)
                record[first : first + len(kept)] = kept if readout is None else kept @ readout
                row += len(block)
        return record

    def track(
        self,
        start: ArrayLike | None,
        Y: Signals,
        U: Signals,
        *,
        at: ArrayLike | None = None,
        flux_at: ArrayLike = (),
        times: ArrayLike | None = None,
        smooth: bool = False,
        left: ArrayLike | None = None,
    ) -> Track:
        """Estimate along a record, at its own `times`; by default they are `dt` apart.

        The signals are resampled to steps of `dt`, and given to `run`, with `first_horizon="grow"` if `can_grow`. With
        `start=None`, the initial guess is the steady state under the first sample. The result has only `values` and
        `outputs`.
        """
        refuse_smoothing(smooth)
        samples = read_samples(self.plant or ParabolicPlant(), Y, U, times, self.dt)
        given = self._signals(samples.Y[:, 0], samples.U[:, 0], left)
        if len(samples) < 2 or any(array.shape != samples.times.shape for array in given.values()):
            raise ValueError("track takes one record: at least 2 samples, and as many of each signal.")
        if self._is_held:
            require_own_steps(samples.times, self.dt)
            samples = replace(samples, times=self.dt * np.arange(len(samples)))
        else:
            warn_of_staircase(given["U"])
        steps = max(int(np.ceil(samples.times[-1] / self.dt - 1e-6)), 1)
        require_size(steps, self.dt, len(samples), self.points if at is None else np.size(at))
        lead = self.samples - 1 if start is None and not self.can_grow else 0
        grid = self.dt * np.arange(-lead, steps + 1)
        even = {name: resample(samples.times, checks.require_finite(name, each), grid) for name, each in given.items()}
        first = self._at_rest({name: values[0] for name, values in even.items()}) if start is None else start
        first_horizon = "grow" if self.can_grow else "hold"
        carrier = self._carrier if at is None else self._carrier_for(at)
        outputs = carrier.outputs
        readouts = np.hstack([carrier.readout, outputs.matrix.T])
        carried = carrier.from_start @ self._one_start(first)
        record = carrier.estimator._record(carried, list(even.values()), readouts, 1, first_horizon)[lead:]
        at_times = interpolation_matrix(len(record), samples.times / grid[-1], width=4) @ record
        values, of_outputs = np.hsplit(at_times, [carrier.readout.shape[1]])
        return Track(values, outputs=dict(zip(outputs.names, (of_outputs + outputs.constants).T, strict=True)))

    @cached_property
    def _carrier(self) -> Carrier:
        return self._carrier_for(None)

    def _carrier_for(self, at: ArrayLike | None, with_outputs: bool = True) -> Carrier:
        """This estimator itself, whose profile is interpolated."""
        readout = np.eye(self.points) if at is None else self._readout(at)
        if self._is_held and len(self._between_points(at, with_outputs)):
            warnings.warn(
                f"Under a held input the state is not smooth, and this model knows it only at its {self.points} "
                "points, so values between them may be far off. Ask for those points, or use ExactMHE or a flex model.",
                AccuracyWarning,
                stacklevel=4,
            )
        rows = self._profile_rows() if with_outputs else None
        return Carrier(self, np.eye(self.points), readout, self._output_map(rows, self.points))

    def _between_points(self, at: ArrayLike | None, with_outputs: bool) -> Array:
        """The positions in `at`, and in the plant's outputs, that are not on the grid."""
        asked = [] if at is None else np.ravel(at).tolist()
        if with_outputs and self.plant:
            asked += self.plant.outputs.probes.values()
        where = np.unique(asked)
        cells = where / self.x[1]
        return where[np.abs(cells - cells.round()) > 1e-9]

    def _profile_rows(self) -> dict[str, Array]:
        """For each variable of the plant's outputs."""

        def read(readings: list[Reading]) -> Array:
            return self._readout([each.position for each in readings]).T

        return self.plant.outputs.variable_rows(read, self.x) if self.plant else {}

    def _output_map(self, rows: Mapping[str, Array] | None, width: int) -> OutputMap:
        if rows is None or not self.plant or not self.plant.outputs:
            return OutputMap((), np.zeros((0, width)), np.zeros(0))
        outputs = self.plant.outputs
        if cause := outputs.beyond_profile:
            raise ValueError(f"This estimator gives only outputs that are linear in u, and its plant has {cause}.")
        return OutputMap(tuple(outputs), outputs.matrix(rows, width), outputs.constants())

    def _at_rest(self, sample: dict[str, float]) -> Array:
        """The estimate after this sample has stood for ever."""
        profile = np.zeros(self.points)
        held = [np.full(self.samples, value) for value in sample.values()]
        for _ in range(SETTLING_HORIZONS):
            profile = self._advance(profile, held)
        return profile

    def stream(self, start: ArrayLike, first_horizon: str = "hold") -> Stream:
        """Estimate sample by sample. Each call of the stream's `step` returns the next row of `run`."""
        carrier, from_start, _, outputs = self._carrier
        stream = carrier._stream(from_start @ self._one_start(start))
        stream._identity = self._identity
        stream._dt = self.dt
        stream._is_held = self._is_held
        stream._output_map = outputs
        stream._shown_points = None if carrier is self else self.points
        if self._grows(first_horizon):
            stream._grow(carrier._shorter)
        return stream

    def rejecting(self, reject: float | None) -> Self:
        """A copy that skips any reading more than `reject` standard deviations from its prediction."""
        raise ValueError(
            "reject is a number of standard deviations, and this estimator computes none. Use OptimalMHE, "
            "NonlinearMHE or a model of your plant file."
        )

    def resume(self, path: str | PathLike | Saved) -> Any:
        """The stream that `stream.save(path)` stored. A file from another plant, grid or levels is refused."""
        return self._resumed(path if isinstance(path, Saved) else read_state(path))

    def _resumed(self, saved: Saved) -> Any:
        saved.require(self._identity())
        stream = self._stream_like(saved.state)
        stream._restore(saved.state)
        return stream

    def _stream_like(self, state: State) -> Stream:
        return self.stream(state["start"][: self.points], "grow" if "first_signals" in state else "hold")

    def _identity(self) -> Identity:
        start = np.cos(np.arange(self.points))
        signal = np.sin(np.arange(self.samples) * (9 / self.samples))
        held = {"inputs": HELD} if self._is_held else {}
        return Identity(self._described() | held, self._advance(start, [signal, signal[::-1]]))

    def _described(self) -> dict[str, Any]:
        grids = {"length": float(self.x[-1]), "horizon": self.horizon, "points": self.points, "samples": self.samples}
        return {"method": type(self).__name__, **grids, "plant": self.plant.identity() if self.plant else None}

    @property
    def can_grow(self) -> bool:
        """Whether it takes `first_horizon="grow"`."""
        return type(self)._shorter is not Estimator._shorter

    def _grows(self, first_horizon: str) -> bool:
        if grows(first_horizon) and not self.can_grow:
            raise ValueError(FIXED_HORIZON)
        return grows(first_horizon)

    def _shorter(self, steps: int) -> "Estimator":
        """The same estimator over a window of fewer steps."""
        raise ValueError(FIXED_HORIZON)

    def _stream(self, start: Array) -> LaggedStream:
        return WindowStream(start, self.samples, self._no_left, self._advance_packed)

    def _advance_packed(self, inputs: Array) -> Array:
        """`_advance` for one window whose start and signals are joined end to end."""
        return self._advance(inputs[: self.points], list(inputs[self.points :].reshape(-1, self.samples)))

    def _blocks(self, previous: Array, signals: list[Array]) -> Iterator[Array]:
        """The estimates from the first full window on, in order. Those within a horizon are independent."""
        windows = [sliding_window_view(signal, self.samples) for signal in signals]
        lag = self.samples - 1
        for first in range(0, len(windows[0]), lag):
            batch = [window[first : first + lag] for window in windows]
            previous = self._advance(previous[: len(batch[0])], batch)
            yield previous

    def _signals(self, Y: ArrayLike, U: ArrayLike, left: ArrayLike | None) -> dict[str, Array]:
        if left is not None and self._no_left:
            raise ValueError(f"left was given, but {self._no_left}")
        given = (Y, U) if left is None else (Y, U, left)
        named = {name: checks.real_array(name, value) for name, value in zip(SIGNAL_NAMES, given, strict=False)}
        if "left" in named and named["left"].ndim == 0:
            named["left"] = np.full(named["U"].shape[-1:], named["left"])
        return named

    def _require_window(self, named: list[tuple[str, Array]]) -> None:
        """The start, then the signals."""
        for index, (name, array) in enumerate(named):
            axis, size = ("samples", self.samples) if index else ("points", self.points)
            if array.shape[-1:] != (size,):
                raise ValueError(f"{name} must have shape (..., {size}), since {axis} = {size}; got {array.shape}.")
        if len({array.shape[:-1] for _, array in named if array.ndim > 1}) > 1:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in named)
            raise ValueError(f"The leading (batch) axes of the arguments must agree, got the shapes {shapes}.")

    def _one_start(self, start: ArrayLike) -> Array:
        checked = checks.finite_array("start", start)
        if checked.shape != (self.points,):
            raise ValueError(
                f"start must have shape ({self.points},), one value for each x; got {checked.shape}. For a uniform "
                f"guess, use numpy.full({self.points}, value)."
            )
        return checked.copy()

    def _readout(self, at: ArrayLike) -> Array:
        positions = np.atleast_1d(checks.finite_array("at", at)) / self.x[-1]
        if positions.ndim != 1 or (positions < 0).any() or (positions > 1 + 1e-12).any():
            raise ValueError(f"at must list positions from 0 to the plant's length, {self.x[-1]:g}; got {at}.")
        return interpolation_matrix(self.points, positions).toarray().T
