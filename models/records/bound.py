"""A model of a plant file, bound to one plant: windows, records and streams in the user's units."""

import warnings
from abc import abstractmethod
from functools import cached_property
from math import isclose
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ...common import Array, checks, differences
from ...estimators import AccuracyWarning, Track
from ...estimators.estimator import SETTINGS, refuse_smoothing, require_size
from ...estimators.gate import checked_reject
from ...estimators.named import NamedEstimator, refuse_left
from ...estimators.priors import given_starts
from ...estimators.tracks import Samples, read_samples
from ...numerics import interpolation_matrix, resample, uniform
from ...plants import Plant, Reading, Signals, columns, positions, require_plant
from ...plants.order import in_order_of
from ...plants.parts.arguments import PARAMETER
from ...plants.profile_outputs import ProfileOutputs
from ...plants.recorded import without_equation
from ..binding import OutsideFamilyWarning
from .channels import Channels, Scaling
from .recursion import LearnedRecursion
from .rollout import in_units

COARSEST, FINEST = 4.0, 0.01  # a log's step over the model's, beyond which it is not resampled
INSTEAD = "NonlinearMHE (--model nonlinear)"
SLACK = 0.02  # of a range
CONTRADICTION = 2.0  # the RMS of the readings' residuals, in standard deviations


def _as_it_knows(own: Plant, plant: Plant) -> Plant:
    """A model that learned from recordings knows nothing of an equation."""
    if own.has_equation:
        return require_plant(plant)
    return without_equation(require_plant(plant, with_equation=False))


def listed_like(own: Plant, plant: Plant, may_lack_sensors: bool = False) -> Plant:
    """The model's `own` plant in the order of the user's, and without the sensors that this lacks if it may."""
    plant = _as_it_knows(own, plant)
    if may_lack_sensors and (lacking := set(own.measurements) - set(plant.measurements)):
        own = own.without(lacking)
    return in_order_of(own, plant._arguments)


def _remedy(plant: Plant) -> str:
    if plant.has_equation:
        return f"Widen the conditions and learn the model again, or use {INSTEAD}."
    return "Add recordings that cover those values, and learn the model again."


def _own_plant(channels: Channels, plant: Plant) -> Plant:
    """The model's plant with the drawn parameters, and the start, of this one."""
    own = channels.plant
    ranges = channels.conditions.parameters

    def comparable(each: Plant) -> dict[str, Any]:
        fixed = {name: float(f"{value:.7g}") for name, value in each.parameters.items() if name not in ranges}
        described = {key: value for key, value in each.description().items() if value is not None}
        ignored = dict.fromkeys(("conditions", "start", "taught", "outputs"))
        return described | ignored | {"unknown": sorted(each.unknown), "parameters": fixed}

    if changes := differences(comparable(own), comparable(plant)):
        if not own.has_equation:
            raise ValueError(
                f"This model was learned for another plant: {'; '.join(changes)[:400]}. Only `local` lets a plant "
                "leave sensors out. Learn a model of this one with `neural-mhe run plant=FILE`."
            )
        raise ValueError(
            f"This model was learned for another plant: {'; '.join(changes)[:400]}. "
            f"Only {', '.join(ranges) or 'its start'} may differ. Learn a model of this one with "
            f"`neural-mhe run plant=FILE`, or use {INSTEAD}."
        )
    if own.has_equation and plant.conditions and plant.conditions.held != channels.conditions.held:
        raise ValueError(
            f"This model learned {channels.conditions.between} inputs, but the plant's `conditions` say that they are "
            f"{plant.conditions.between}. Learn it again with `neural-mhe run plant=FILE`, or use {INSTEAD}."
        )
    for name in channels.shown:
        if not ranges[name][0] <= plant.parameters[name] <= ranges[name][1]:
            warnings.warn(
                f"{name} = {plant.parameters[name]:g} is outside the model's conditions, {list(ranges[name])}. "
                + _remedy(own),
                OutsideFamilyWarning,
                stacklevel=4,
            )
    start = {} if own.is_coupled or not own.has_equation else {"start": plant.description().get("start")}
    return own.replace(parameters=plant.parameters, outputs=plant.description_of("outputs") or None, **start)


class LearnedEstimator(NamedEstimator):
    """A start that is given is taken as a guess that may be wrong. Without one, it assumes what it was trained on.

    Attributes:
        channels, outputs, drive_scaling, parameters: what `export` needs to write it as C.
    """

    _settings = SETTINGS | {"reject"}

    def __init__(
        self,
        channels: Channels,
        outputs: Scaling,
        drive_scaling: Scaling,
        drive_range: Array,
        plant: Plant,
        points: int | None,
        reject: float | None,
    ) -> None:
        """The `channels` and the scalings are in the order of the `plant`."""
        self.given_plant = plant  # it may have an equation and outputs of which the model knows nothing
        plant = _as_it_knows(channels.plant, plant)
        self.plant = _own_plant(channels, plant)
        self.inputs = channels.conditions.between
        self.channels = channels
        self.outputs = outputs
        self.drive_scaling = drive_scaling
        self._drive_range = drive_range
        self.reject = checked_reject(reject)
        points = checks.grid(channels.points if points is None else points, channels.samples)[0]
        super().__init__(plant.length, channels.horizon, points, channels.samples)
        drawn = np.array([plant.parameters[name] for name in channels.conditions.parameters], float)
        self.parameters = channels.shown_parameters(drawn)
        self.from_start = self._for_each_field(interpolation_matrix(points, uniform(channels.points), 4).toarray())

    @property
    def why_no_bands(self) -> str | None:
        plant = self.plant
        if plant.measurements or plant.unknown or self.channels.conditions.disturbance or not plant.has_equation:
            return None
        return (
            "This model gives no bands. Its plant has no measurement and no disturbance, so all its error is the "
            "network's own, which it cannot judge on a new record. To get bands, add a `disturbance` to its "
            "conditions."
        )

    def _for_each_field(self, matrix: Array) -> Array:
        """It leaves the lumps as they are."""
        return np.asarray(block_diag(*[matrix] * len(self.plant.fields), np.eye(len(self.plant.lumps))))

    def readout(self, at: Array) -> Array:
        """From the model's state, to each field at these positions and then the lumps."""
        return self._for_each_field(interpolation_matrix(self.channels.points, at / self.plant.length, 4).toarray())

    @cached_property
    def plant_outputs(self) -> ProfileOutputs:
        """From the state and the unknowns, on the model's own grid."""
        plant = self.plant
        channels = self.channels
        entries = np.eye(channels.carried)

        def read(readings: list[Reading]) -> Array:
            at = np.array([each.position for each in readings])
            if (group := cast(int, plant.group_of(readings[0]))) >= len(plant.fields):
                return entries[channels.groups[group]]
            return interpolation_matrix(channels.points, at / plant.length, 4) @ entries[channels.groups[group]]

        unknowns = dict(zip((PARAMETER + name for name in plant.unknown), entries[channels.states :], strict=True))
        return ProfileOutputs(self.given_plant.outputs, read, plant.length * uniform(channels.points), unknowns)

    def as_track(self, values: Array, std: Array, at: ArrayLike, samples: Samples) -> Track:
        """From the network's outputs (sample, output) in the user's units, at these samples."""
        plant = self.plant
        channels = self.channels
        where = positions("at", at, self.plant.length)
        readout = self.readout(where).T
        states = slice(channels.states)
        fields, lumps = plant.shaped((values[:, states] @ readout).clip(*plant.bounds_of(plant.state_readings(where))))
        fields_std, lumps_std = plant.shaped(np.abs(std[:, states] @ readout))
        unknowns = slice(channels.states, channels.carried)
        readings = slice(channels.carried, None)
        inputs = dict(zip(plant.inputs, samples.U.T, strict=True))
        carried = slice(channels.carried)
        outputs, outputs_std = self.plant_outputs(values[:, carried], samples.times, inputs, std[:, carried])
        return Track(
            values=fields,
            std=None if self.why_no_bands else fields_std,
            unknown=dict(zip(plant.unknown, values.T[unknowns], strict=True)),
            unknown_std=dict(zip(plant.unknown, std.T[unknowns], strict=True)),
            expected=dict(zip(plant.measurements, values.T[readings], strict=True)),
            expected_std=dict(zip(plant.measurements, std.T[readings], strict=True)),
            lumps=lumps,
            lumps_std=lumps_std,
            outputs=outputs,
            outputs_std=None if self.why_no_bands else outputs_std,
        )

    def first_state(self, start: Array | None, samples: Samples) -> Array | None:
        """On the model's points, with NaN for a field or a lump that has no start; None if none has."""
        plant = self.plant
        channels = self.channels
        state = np.full(channels.states, np.nan)
        starts = given_starts(plant, self.points, start)
        for group, (given, own) in enumerate(zip(starts, channels.groups, strict=True)):
            x = plant.length * uniform(channels.points)[: own.stop - own.start]
            if given is not None:
                state[own] = given if len(given) == 1 else interpolation_matrix(len(given), x / plant.length, 4) @ given
            elif plant.system.groups[group].start not in (None, "readings"):  # it reads those in any case
                state[own] = plant.stated_start(x, samples.Y, samples.U[0], None, group)
        return None if np.isnan(state).all() else state

    def _advance(self, start: Array, signals: list[Array]) -> Array:
        return self._windows(start, signals)

    def _last_values(self, start: Array, samples: Samples) -> Array:
        values, std = self._outputs(start, samples)
        return self.as_track(values[-1:], std[-1:], self.x, samples.part(-1, len(samples))).values[0]

    @abstractmethod
    def recursion(self) -> LearnedRecursion: ...

    @abstractmethod
    def _bound(self, plant: Plant, reject: float | None) -> Self: ...

    def _outputs(self, start: Array | None, samples: Samples) -> tuple[Array, Array]:
        _, outputs = self.recursion().outputs_along(start, None, samples)
        return in_units(self.channels, self.outputs, outputs)

    def _estimate(self, start: Array | None, samples: Samples) -> tuple[Array, Array]:
        if not len(samples):
            raise ValueError("The record has no samples; give at least one.")
        values, std = self._outputs(start, samples)
        self.check_record(samples, values, std)
        return values, std

    def _values(self, start: Array | None, samples: Samples, at: Array | None) -> Array:
        return self.as_track(*self._estimate(start, samples), self.x if at is None else at, samples).values

    def check_record(self, samples: Samples, values: Array, std: Array) -> None:
        """Warn where it leaves the conditions."""
        self._check_drives(self.channels.driving(samples.U, samples.times), samples.times)
        self._check_readings(samples.Y, values[:, self.channels.carried :], std[:, self.channels.carried :])

    def rejecting(self, reject: float | None) -> Self:
        return self._bound(self.given_plant, reject)

    def _for_plant(self, plant: Plant) -> Self:
        return self._bound(in_order_of(self.given_plant, plant._arguments), self.reject)

    def _check_drives(self, drives: Array, times: Array) -> None:
        stated = [self.channels.conditions.inputs[name].range for name in self.plant.inputs]
        names = [*self.plant.inputs, *["A formula of the inputs or of t"] * len(self.channels.formulas)]
        for name, values, (low, high) in zip(
            names, drives.T, [*stated, *self._drive_range.T[len(stated) :]], strict=True
        ):
            if (rows := np.flatnonzero(np.abs(values - values.clip(low, high)) > SLACK * (high - low))).size:
                warnings.warn(
                    f"{name} is outside the model's conditions, [{low:.4g}, {high:.4g}], at {len(rows):,} sample(s), "
                    f"from t = {times[rows[0]]:g} on. {_remedy(self.plant)}",
                    OutsideFamilyWarning,
                    stacklevel=5,
                )

    def _check_readings(self, Y: Array, expected: Array, std: Array) -> None:
        residuals = (Y - expected) / np.hypot(std, list(self.channels.conditions.noise.values()))
        if (
            self.channels.has_spikes or self.channels.conditions.stuck or self.reject
        ):  # then a few are meant to be outliers
            residuals = residuals.clip(-1.5 * CONTRADICTION, 1.5 * CONTRADICTION)
        for name, column in zip(self.plant.measurements, residuals.T, strict=True):
            if (known := column[~np.isnan(column)]).size and (size := np.sqrt(np.mean(known**2))) > CONTRADICTION:
                warnings.warn(
                    f"The readings of {name} contradict the model's own bands, by {size:.3g} standard deviations. "
                    "The log is outside its conditions: check the units, the parameters and their `noise`.",
                    OutsideFamilyWarning,
                    stacklevel=5,
                )

    def _on_own_steps(self, samples: Samples) -> Samples:
        """Readings are joined by straight lines, but not across a gap."""
        usual = float(np.median(np.diff(samples.times)))
        span = samples.times[-1]
        if not FINEST <= usual / self.dt <= COARSEST:
            raise ValueError(
                f"The record's step is {usual:g}, too far from the model's, {self.dt:g}, to resample. Check the unit "
                "of time, or learn a model at that step."
            )
        steps = int(np.ceil(span / self.dt - 1e-6))
        require_size(steps, self.dt, len(samples), self.channels.outputs)
        grid = self.dt * np.arange(steps + 1)
        place = np.interp(grid, samples.times, np.arange(len(samples))).round(3)
        before = np.floor(place).astype(int)
        after = np.ceil(place).astype(int)
        Y = samples.Y[before] + (place - before)[:, None] * (samples.Y[after] - samples.Y[before])
        Y[samples.times[after] - samples.times[before] > 1.9 * usual] = np.nan
        what = "uneven steps" if isclose(usual, self.dt, rel_tol=1e-3) else f"a step of {usual:g}"
        warnings.warn(
            f"Resampled the record from {what} to the model's step, {self.dt:g}.", AccuracyWarning, stacklevel=3
        )
        if self.channels.conditions.held:
            return Samples(grid, Y, samples.U[after])
        return Samples(grid, Y, columns([resample(samples.times, column, grid) for column in samples.U.T], len(grid)))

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
        """`run` with the model's own error bars, and the unknowns. Other `times` are resampled. It gives no flux."""
        refuse_left(left)
        refuse_smoothing(smooth)
        samples = read_samples(self.plant, Y, U, times, self.dt)
        first = self._optional_start(start)
        where = self.x if at is None else positions("at", at, self.plant.length)
        if np.abs(samples.times - self.dt * np.arange(len(samples))).max(initial=0) <= 0.01 * self.dt:
            values, std = self._estimate(first, samples)
        else:
            even = self._on_own_steps(samples)
            to_rows = interpolation_matrix(len(even), samples.times / even.times[-1], 2)
            values, std = (to_rows @ part for part in self._estimate(first, even))
        return self.as_track(values, std, where, samples)
