"""Each filter's settings, chosen on validation plants, one setting after another."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from ...plants import Plant
from .ensembles import Tuning
from .filters import EKF, ENSEMBLE, MHE, OPTIMAL, PARTICLES, SIMULATION

GATES = (2.0, 2.5, 3.0, 4.0, 6.0, None)
USUAL_GATE, BURSTS = 3.0, (1, 2, 3, 4)
WALKS = (0.03, 0.1, 0.2, 0.35, 0.6, 1.0, 1.6, 2.5, 4.0)
DISTURBANCES = (0.5, 0.85, 1.0, 1.25, 2.0, 4.0, 8.0, 16.0)
INFLATIONS = (1.0, 1.01, 1.03, 1.1, 1.2)
NOISES = (1.0, 2.0, 4.0, 8.0)
JITTERS, GAUSSIAN_STARTS = (0.0, 0.05, 0.2, 0.5), (0, 20)


def _descend(error: Callable[[Tuning], float], best: Tuning, options: Mapping[str, Sequence[Any]]) -> Tuning:
    """Each setting moves along its options, in either direction, for as long as the error falls."""
    error = cache(error)
    for name, values in options.items():
        for direction in (1, -1):
            while 0 <= (place := values.index(getattr(best, name)) + direction) < len(values):
                trial = best._replace(**{name: values[place]})
                if not error(trial) < error(best):
                    break
                best = trial
    return best


def _tune_cloud(error: Callable[[Tuning], float], first: Tuning, options: Mapping[str, Sequence[Any]]) -> Tuning:
    """Every noise factor is tried first: lost tracks make a cloud's error uneven, so a descent would stop early."""
    error = cache(error)
    return _descend(error, min((first._replace(noise=factor) for factor in NOISES), key=error), options)


def tune_filters(plant: Plant, error: Callable[[str, Tuning], float], with_particles: bool) -> dict[str, Tuning]:
    """By name. The MHEs share the EKF's model, and so its settings."""
    conditions = plant.require_conditions()
    options: dict[str, Sequence[Any]] = {"walk": WALKS} if conditions.jumps else {}
    options |= {"burst": BURSTS, "reject": GATES} if conditions.spikes else {}
    options |= {"disturbance": DISTURBANCES} if plant.by_group(conditions.disturbance).any() else {}
    gaussian = Tuning(reject=USUAL_GATE, burst=2) if conditions.spikes else Tuning()
    of_ekf = cache(lambda tuning: error(EKF, tuning))
    for _ in range(2):  # it is cheap, and its gate and its levels depend on each other
        gaussian = _descend(of_ekf, gaussian, options)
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
