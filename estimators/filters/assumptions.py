"""What a filter assumes of the noise, the unknowns and the sensors: from its arguments, or the plant's `conditions`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...common import Array
from ...numerics.layout import Faults
from ...plants import Plant
from ...plants.parts.conditions import Conditions, noise_by_name, read_jumps, read_spikes, read_time, widened

BEYOND_RANGE = 0.25  # the share of its range by which an unknown may leave it, before a nonlinear plant is stepped


class Assumptions(NamedTuple):
    """The arrays are by unknown."""

    step: float
    noise: dict[str, float]
    disturbance: Any
    correlation: float | None
    walks: Array  # the levels of their random walks
    jump_rates: Array
    ranges: Array  # (low or high, unknown); 0 for one that has none
    limits: Array  # likewise, a little wider; infinite for one that has none
    spike_share: float
    spike_sizes: Array  # by measurement
    sticks: bool  # whether a reading that repeats the one before it counts as lost

    def equivalent_walks(self, factor: float = 1.0) -> Array:
        """The levels of the random walks that gain variance as fast as the unknowns do with their jumps."""
        return np.hypot(self.walks, factor * np.ptp(self.ranges, axis=0) * np.sqrt(self.jump_rates / 6))

    def faults(self) -> Faults:
        return Faults(
            jump_rates=self.jump_rates,
            ranges=self.ranges,
            noise_variances=np.array(list(self.noise.values()), float) ** 2,
            spike_share=self.spike_share,
            spike_variances=self.spike_sizes**2,
        )

    @property
    def is_gaussian(self) -> bool:
        return not self.jump_rates.any() and not (self.spike_share and self.spike_sizes.any())


def _walks(plant: Plant, conditions: Conditions | None) -> Array:
    for name, level in plant.unknown.items():
        if level is None and not (conditions and name in conditions.parameters):
            raise ValueError(
                f"unknown: the level of {name} is `auto`, and it has no range under `conditions` to take one from. "
                "Give a number, such as the one that `neural-mhe estimate` finds."
            )
    return conditions.walks(plant.unknown) if conditions else np.array(list(plant.unknown.values()), float)


def _require_enough(plant: Plant, given: Mapping[str, Any]) -> None:
    needed = ["step", *(["noise"] if plant.measurements else []), "disturbance"]
    if plant.conditions is None and (lacking := [name for name in needed if given.get(name) is None]):
        raise ValueError(
            f"The plant has no `conditions`, so nothing gives the {' or the '.join(lacking)}. Pass "
            f"{', '.join(f'{name}=' for name in lacking)}, or write the conditions from a log with "
            "`neural-mhe estimate ... --save-conditions FILE`."
        )


def read_assumptions(plant: Plant, given: Mapping[str, Any]) -> Assumptions:
    """`given` are a filter's arguments, with None or nothing for those that are left to the conditions."""
    _require_enough(plant, given)
    conditions = plant.conditions
    measurements = list(plant.measurements)

    def chosen(name: str) -> Any:
        return getattr(conditions, name, None) if given.get(name) is None else given[name]

    step = read_time("step", chosen("step"))
    noise = (conditions.noise if conditions else {}) | noise_by_name(measurements, given.get("noise"))
    if lacking := [name for name in measurements if name not in noise]:
        raise ValueError(f"noise lacks {', '.join(lacking)}; give a level for every measurement, or one number.")
    ranges = conditions.parameters if conditions else {}
    jumps = conditions.jumps if conditions else {}
    if given.get("jumps") is not None:
        jumps = read_jumps("jumps", given["jumps"], plant.resolver, ranges, step)
    spikes = conditions.spikes if conditions else None
    if given.get("spikes") is not None:
        spikes = None if given["spikes"] == {} else read_spikes("spikes", given["spikes"], measurements)
    limits = [widened(ranges[name], BEYOND_RANGE) if name in ranges else (-np.inf, np.inf) for name in plant.unknown]
    return Assumptions(
        step=step,
        noise={name: noise[name] for name in measurements},
        disturbance=chosen("disturbance"),
        correlation=chosen("correlation"),
        walks=_walks(plant, conditions),
        jump_rates=np.array([1 / jumps.get(name, np.inf) for name in plant.unknown], float),
        ranges=np.reshape([ranges.get(name, (0.0, 0.0)) for name in plant.unknown], (-1, 2)).T.copy(),
        limits=np.reshape(limits, (-1, 2)).T.copy(),
        spike_share=spikes.share if spikes else 0.0,
        spike_sizes=np.array([spikes.size[name] if spikes else 0.0 for name in measurements], float),
        sticks=bool(conditions and conditions.stuck),
    )
