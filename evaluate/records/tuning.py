"""Each filter's settings, chosen on validation plants, one setting after another."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

from ...estimators.gate import NARROWEST, USUAL_BURST, USUAL_GATE
from ...plants import Plant
from ..searches import DOUBLINGS, LEAST_GAIN, descend, open_ended
from .filters import EKF, ENSEMBLE, MHE, MIXTURE, OPTIMAL, PARTICLES, SIMULATION, Tuning

# Each runs on until the setting can go no further.
GATES = (NARROWEST, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0, 10.0, None)
BURSTS = (1, 2, 3, *(4 * 2**power for power in range(16)))
WALKS = open_ended(0.03, 0.1, 0.2, 0.35, 0.6, 1.0, 1.6, 2.5, 4.0)
DISTURBANCES = open_ended(0.5, 0.85, 1.0, 1.25, 2.0)
NOISES = tuple(2.0**power for power in range(DOUBLINGS))  # from the true noise up, to cover a filter's own errors
INFLATIONS = (1.0, 1.01, 1.03, *(1 + 0.1 * 2**power for power in range(DOUBLINGS)))
JITTERS = (0.0, 0.05, 0.2, 0.5, 0.8, 1.0)
HYPOTHESES = (8, 16, 32, 64, 128, 256)

WORTH_THE_COST = 0.01  # the share of the error that a move must gain, where a trial is slow
PATIENCE = 3  # doublings of the noise that may gain nothing, before its search ends


def _tune(
    error: Callable[[Tuning], float],
    first: Tuning,
    options: Mapping[str, Sequence[Any]],
    least_gain: float = LEAST_GAIN,
) -> Tuning:
    """Lost tracks make the error uneven, so one descent may stop early. A second begins at the best of many noises."""
    error = cache(error)
    best = first
    for factor in NOISES:
        trial = first._replace(noise=factor)
        if error(trial) < (1 - least_gain) * error(best):
            best = trial
        elif factor >= 2**PATIENCE * best.noise:
            break
    ends = [descend(error, each, {**options, "noise": NOISES}, least_gain) for each in (first, best)]
    return min(ends, key=error)


def tune_filters(plant: Plant, error: Callable[[str, Tuning], float], with_particles: bool) -> dict[str, Tuning]:
    """By name. The MHEs share the EKF's model, and so its settings."""
    conditions = plant.require_conditions()
    options: dict[str, Sequence[Any]] = {"walk": WALKS} if conditions.jumps else {}
    options |= {"burst": BURSTS, "reject": GATES} if conditions.spikes else {}
    options |= {"disturbance": DISTURBANCES} if plant.by_group(conditions.disturbance).any() else {}
    gaussian = Tuning(reject=USUAL_GATE, burst=USUAL_BURST) if conditions.spikes else Tuning()
    gaussian = _tune(partial(error, EKF), gaussian, options)
    found = {MHE: gaussian, EKF: gaussian, MIXTURE: gaussian}

    if conditions.jumps or conditions.spikes:
        options = {"hypotheses": HYPOTHESES} if conditions.jumps else {}
        found[MIXTURE] = _tune(partial(error, MIXTURE), Tuning(), options, WORTH_THE_COST)

    options = {"smooth_jumps": (False, True), "walk": WALKS} if conditions.jumps else {}
    options |= {"inflation": INFLATIONS} | ({"reject": GATES} if conditions.spikes else {})
    found[ENSEMBLE] = _tune(partial(error, ENSEMBLE), Tuning(reject=gaussian.reject, burst=gaussian.burst), options)
    if with_particles:
        found[PARTICLES] = _tune(partial(error, PARTICLES), Tuning(jitter=0.05), {"jitter": JITTERS}, WORTH_THE_COST)
    return found | {SIMULATION: Tuning()} | ({} if plant.needs_nonlinear else {OPTIMAL: gaussian})
