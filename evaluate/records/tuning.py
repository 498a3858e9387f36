"""Each filter's settings, chosen on validation plants, one setting after another."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from ...estimators.gate import NARROWEST
from ...plants import Plant
from ..searches import DOUBLINGS, descend, open_ended
from .ensembles import Tuning
from .filters import EKF, ENSEMBLE, MHE, OPTIMAL, PARTICLES, SIMULATION

# Each runs on until the setting can go no further.
GATES = (NARROWEST, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0, 10.0, None)
BURSTS = (1, 2, 3, *(4 * 2**power for power in range(DOUBLINGS)))
WALKS = open_ended(0.03, 0.1, 0.2, 0.35, 0.6, 1.0, 1.6, 2.5, 4.0)
DISTURBANCES = open_ended(0.5, 0.85, 1.0, 1.25, 2.0)
NOISES = tuple(2.0**power for power in range(DOUBLINGS))  # from the true noise up, to cover a filter's own errors
INFLATIONS = (1.0, 1.01, 1.03, *(1 + 0.1 * 2**power for power in range(DOUBLINGS)))
JITTERS = (0.0, 0.05, 0.2, 0.5, 0.8, 1.0)
GAUSSIAN_STARTS = (0, *(20 * 2**power for power in range(DOUBLINGS)))

USUAL_GATE = 3.0
FIRST_NOISES = (1.0, 2.0, 4.0, 8.0)


def _tune_cloud(error: Callable[[Tuning], float], first: Tuning, options: Mapping[str, Sequence[Any]]) -> Tuning:
    """Several noise factors come first: lost tracks make a cloud's error uneven, so a descent would stop early."""
    error = cache(error)
    best = min((first._replace(noise=factor) for factor in FIRST_NOISES), key=error)
    return descend(error, best, {"noise": NOISES, **options})


def tune_filters(plant: Plant, error: Callable[[str, Tuning], float], with_particles: bool) -> dict[str, Tuning]:
    """By name. The MHEs share the EKF's model, and so its settings."""
    conditions = plant.require_conditions()
    options: dict[str, Sequence[Any]] = {"walk": WALKS} if conditions.jumps else {}
    options |= {"burst": BURSTS, "reject": GATES} if conditions.spikes else {}
    options |= {"disturbance": DISTURBANCES} if plant.by_group(conditions.disturbance).any() else {}
    gaussian = Tuning(reject=USUAL_GATE, burst=2) if conditions.spikes else Tuning()
    options["noise"] = NOISES
    gaussian = descend(lambda tuning: error(EKF, tuning), gaussian, options)
    gated = Tuning(reject=gaussian.reject, burst=gaussian.burst)

    options = {"smooth_jumps": (False, True)} if conditions.jumps else {}
    options |= {"inflation": INFLATIONS} | ({"reject": GATES} if conditions.spikes else {})
    found = {MHE: gaussian, EKF: gaussian}
    found[ENSEMBLE] = _tune_cloud(lambda tuning: error(ENSEMBLE, tuning), gated, options)
    if with_particles:
        first = gated._replace(jitter=0.05, real_starts=True)
        options = {"gaussian_start": GAUSSIAN_STARTS, "jitter": JITTERS}
        found[PARTICLES] = _tune_cloud(lambda tuning: error(PARTICLES, tuning), first, options)
    return found | {SIMULATION: Tuning()} | ({} if plant.needs_nonlinear else {OPTIMAL: gaussian})
