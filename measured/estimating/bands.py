"""Bands that hold on a real log. Leaving each measurement out shows how wrong the plant's model is."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...common import Array
from ...estimators.priors import smooth_errors
from ...estimators.tracks import BAND, Track
from ...plants import Plant, Reading

END_POWER = 0.3  # chosen over 20 placings of the measurements, on two probes
LEAST_OF_MODEL = 0.01
UNREAD_FACTOR = 1.5  # errors grow away from the sensors; chosen on simulated walls with a room


@dataclass(frozen=True)
class LeftOut:
    """How the other measurements predict one. The band includes its noise, and is not yet calibrated."""

    name: str
    rms: float
    bias: float
    held: float  # the share of its readings within the 95% band
    count: int
    claimed: float = 0.0  # the RMS error that the band stands for
    of_model: float = 1.0  # the share of the band's variance that is not the unknowns'

    @property
    def tests_the_model(self) -> bool:
        """An error that is nearly all an unknown's says nothing of the plant's equation."""
        return bool(np.isfinite(self.claimed)) and self.of_model >= LEAST_OF_MODEL

    def line(self) -> str:
        if self.of_model < LEAST_OF_MODEL:
            return (
                f"Left out {self.name}: the unknowns or the start cannot be estimated without it, so it cannot check "
                "the bands"
            )
        return (
            f"Left out {self.name}, and predicted it without its own readings: RMS error {self.rms:.3g}, mean error "
            f"{self.bias:+.3g}; the 95% band held {self.held:.0%} of {self.count:,} readings before calibration"
        )


def left_out(name: str, errors: Array, std: Array, std_if_known: Array | None = None) -> LeftOut | None:
    """`std_if_known` is the band that the plant would have, were its unknowns and its start known."""
    is_read = ~np.isnan(errors)
    errors = errors[is_read]
    std = std[is_read]
    if not errors.size:
        return None
    rms = float(np.sqrt(np.mean(errors**2)))
    held = float(np.mean(np.abs(errors) <= BAND * std))
    claimed = rms / np.sqrt(np.mean((errors / std) ** 2) + 1e-300) if np.isfinite(std).all() else np.inf
    of_model = 1.0
    if std_if_known is not None and np.isfinite(std).all():
        of_model = min(float(np.sum(std_if_known[is_read] ** 2) / np.sum(std**2)), 1.0)
    return LeftOut(name, rms, float(errors.mean()), held, count=errors.size, claimed=claimed, of_model=of_model)


@dataclass(frozen=True)
class Calibration:
    """Values gain the `flat` error that the bands missed, and fluxes' bands grow by `factor`.

    In a coupled plant, a field or a lump that was checked gains its own error, `by_group`. The others' bands grow.
    """

    flat: float
    factor: float
    by_group: Mapping[str, float] | None = None

    def _widened(self, std: Array, group: str | None) -> Array:
        """Of the values of this field or lump; None stands for anything else."""
        flat = None
        if group is not None:
            flat = self.flat if self.by_group is None else self.by_group.get(group)
        if flat is None:
            return self.factor * std
        is_dirichlet = std.max(axis=0, initial=0) <= 1e-9 * std.max(initial=0)  # an end that an input gives
        return np.hypot(std, np.where(is_dirichlet, 0, flat) if std.any() else flat)

    def _of_output(self, std: Array, plant: Plant, name: str) -> Array:
        """A linear one gains the errors of what it reads, as if they all added up. Any other's band grows."""
        if name not in plant.outputs.linear:
            return self.factor * std
        readings, weights = plant.outputs.as_sum(name, np.array([0, plant.length]))
        flats = {"u": self.flat} if self.by_group is None else self.by_group
        groups = [str(_group_read(plant, each)) for each in readings]
        if not std.any() or not set(groups) <= set(flats):
            return self.factor * std
        return np.hypot(std, np.abs(weights) @ [flats[group] for group in groups])

    def applied(self, track: Track, plant: Plant | None = None) -> Track:
        """With the `plant`, which a coupled one needs, the bands of what its measurements should read grow too."""
        if track.std is None or track.flux_std is None:
            return track
        values = track.std
        fluxes = track.flux_std
        if plant is not None and track.expected_std is not None:
            groups = {name: _group_read(plant, reading) for name, reading in plant.measurements.items()}
            expected = {name: self._widened(std, groups.get(name)) for name, std in track.expected_std.items()}
            outputs = {name: self._of_output(std, plant, name) for name, std in (track.outputs_std or {}).items()}
            track = replace(track, expected_std=expected, outputs_std=outputs)
        if self.by_group is None or plant is None:
            return replace(track, std=self._widened(values, "u"), flux_std=self.factor * fluxes)
        fields = [self._widened(std, name) for name, std in zip(plant.fields, values.swapaxes(0, 1), strict=True)]
        lumps = {name: self._widened(std, name) for name, std in (track.lumps_std or {}).items()}
        return replace(track, std=np.stack(fields, 1), lumps_std=lumps)

    def line(self) -> str:
        flats = {"the values": self.flat} if self.by_group is None else self.by_group
        changes = [f"added a standard deviation of {flat:.3g} to {name}" for name, flat in flats.items() if flat]
        if round(self.factor, 2) != 1:
            others = "the fluxes" if self.by_group is None else "the rest"
            changes.append(f"made the bands of {others} {self.factor:.3g} times as wide")
        if not changes:
            return (
                "The bands were wide enough for the measurements that were left out, so calibration leaves them as "
                "they are."
            )
        return (
            f"Calibrated the bands on the measurements that were left out: {'; '.join(changes)}. A run that is given "
            "--disturbance does not calibrate."
        )


def _group_read(plant: Plant, reading: Reading) -> str | None:
    group = plant.group_of(reading)
    return None if group is None else plant.system.groups[group].name


def whiteness(residuals: Iterable[Array]) -> float:
    """One, less the correlation of neighbouring residuals beyond what chance gives. A right model's are white."""
    correlations = []
    for series in residuals:
        if len(known := series[~np.isnan(series)]) > 2 and (centred := known - known.mean()).any():
            correlations.append(max(abs(centred[1:] @ centred[:-1]) / (centred @ centred) - 2 / len(known) ** 0.5, 0))
    return 1 - float(np.mean(correlations or [0]))


def _geometric_mean(values: list[float]) -> float:
    return float(np.exp(np.mean(np.log(np.maximum(values, 1e-300)))))


def _variances(plant: Plant, group: int, checks: Mapping[str, LeftOut]) -> tuple[float, float]:
    """Of the errors in this field or lump: what the checks found, and what their bands claimed."""
    ends = list(plant.system.fields[group].set) if group < len(plant.fields) else []
    found = []
    claimed = []
    for name, check in checks.items():
        # Near an end that is set, any model is nearly right, so a sensor there shows too little of its error.
        freedom = smooth_errors(np.array([plant.measurements[name].position]), plant.length, ends).item()
        weight = check.of_model / max(freedom, 0.01) ** END_POWER
        found.append(weight * check.rms**2)
        claimed.append(weight * check.claimed**2)
    # With all n sensors, the gaps between them are n / (n + 1) as wide as in a check.
    share = len(checks) / (len(checks) + 1) if len(checks) > 1 else 1
    return share * _geometric_mean(found), share * _geometric_mean(claimed)


def calibrate(
    plant: Plant, checks: Mapping[str, LeftOut], typical_std: Mapping[str, float], trust: float | None
) -> Calibration | None:
    """None if no check has a finite band. Without a check on a value, the values' bands grow as the fluxes' do.

    `typical_std` is the estimator's own, by field and lump. `trust` is the share of a check's claimed variance that
    its bands are taken to cover elsewhere. With None they cover just their typical variance: a bias is the same error
    that the checks measure.
    """
    usable = {name: check for name, check in checks.items() if check.tests_the_model}
    if not usable:
        return None
    ratios = [check.rms / check.claimed if check.rms else 0.0 for check in usable.values()]
    factor = max(float(np.sqrt(np.mean(np.square(ratios)))), 1.0)
    flats = {}
    for group, name in enumerate((*plant.fields, *plant.lumps)):
        if own := {key: check for key, check in usable.items() if plant.group_of(plant.measurements[key]) == group}:
            found, claimed = _variances(plant, group, own)
            covered = typical_std[name] ** 2 if trust is None else trust * claimed
            flats[name] = max(found - covered, 0) ** 0.5
    if plant.is_coupled:
        return Calibration(max(flats.values(), default=0.0), factor, flats)
    (field,) = plant.fields
    return Calibration(flats.get(field, (factor**2 - 1) ** 0.5 * typical_std[field]), factor)


def with_unread_groups(
    calibration: Calibration, biases: Mapping[str, float], spreads: Mapping[str, float]
) -> Calibration:
    """A bias reaches only what a sensor reads. The other fields and lumps are taken to be about as wrong.

    Both mappings are by field and lump; `spreads` are their standard deviations over time.
    """
    share = max((size / spreads[name] for name, size in biases.items() if spreads[name]), default=0.0)
    unread = {
        name: min(UNREAD_FACTOR * share, 1.0) * spread for name, spread in spreads.items() if not biases.get(name)
    }
    return replace(calibration, by_group=unread | dict(calibration.by_group or {}))
