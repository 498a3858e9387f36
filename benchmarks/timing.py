"""What the benchmarks share."""

from collections.abc import Callable

import numpy as np

from neural_mhe.estimators import Estimator
from neural_mhe.evaluate.measures import seconds_per_call

ROUNDS = 7
Call = Callable[[], object]


def best_times(calls: dict[str, Call]) -> dict[str, float]:
    """Timed in turn, round after round, so that a slow spell of the machine falls on all alike."""
    rounds = [{name: seconds_per_call(call, 0.05) for name, call in calls.items()} for _ in range(ROUNDS)]
    return {name: min(times[name] for times in rounds) for name in calls}


def stepper(estimator: Estimator) -> Call:
    stream = estimator.stream(np.ones(estimator.points))
    for _ in range(estimator.samples):
        stream.step(0.5, 0.25)
    return lambda: stream.step(0.5, 0.25)
