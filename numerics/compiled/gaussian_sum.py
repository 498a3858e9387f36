"""A sum of Gaussians: merging them, beginning one for a jump, and correcting them by readings that may be spikes.

The filter is that of Alspach and Sorenson (1972). It knows no plant.
"""

import math

from ...common import Array
from ..layout import Faults, Mixture
from .interpreter import add_scaled, copy, dot, fill
from .jit import inner

BEYOND_SPIKES, LONGEST_ABSURD_RUN = 6.0, 4  # standard deviations; readings in a row
LEAST_WEIGHT = 1e-200
LEAST_VARIANCE = 1e-6  # of the whole mixture's, in the cost of a merger
LOG_LIKELIHOOD, LOG_VOLUME, IMPORTANCE, FIRST_SPIKE_CHANCE = range(4)  # the columns of `Mixture.table`


@inner
def _add_outer(matrix: Array, factor: float, left: Array, right: Array) -> None:
    for row in range(len(left)):
        scaled = factor * left[row]
        for column in range(len(right)):
            matrix[row, column] += scaled * right[column]


@inner
def _blend(target: Array, kept: float, source: Array, share: float) -> None:
    into = target.flat
    added = source.flat
    if kept == 0:  # whatever it held, even NaN
        for index in range(target.size):
            into[index] = share * added[index]
    else:
        for index in range(target.size):
            into[index] = kept * into[index] + share * added[index]


@inner
def take_moments(mixture: Mixture) -> None:
    """The mean and the covariance of the whole mixture."""
    mean = mixture.mean
    deviation = mixture.vectors[0]
    fill(mean, 0.0)
    for each in range(mixture.used[0]):
        add_scaled(mean, mixture.weights[each], mixture.offsets[each])
    for each in range(mixture.used[0]):
        weight = mixture.weights[each]
        _blend(mixture.covariance, 1.0 if each else 0.0, mixture.covariances[each], weight)
        for index in range(len(mean)):
            deviation[index] = mixture.offsets[each, index] - mean[index]
        _add_outer(mixture.covariance, weight, deviation, deviation)


@inner
def recentre(mixture: Mixture) -> None:
    """Once the caller has moved the centre to the mean."""
    for each in range(mixture.used[0]):
        add_scaled(mixture.offsets[each], -1.0, mixture.mean)


@inner
def _log_volume(mixture: Mixture, first: int, second: int, scales: Array) -> float:
    """The sum of the logarithms of the variances that these two would have as one."""
    share = mixture.table[second, IMPORTANCE] / (mixture.table[first, IMPORTANCE] + mixture.table[second, IMPORTANCE])
    total = 0.0
    product = 1.0
    for index in range(len(scales)):
        gap = mixture.offsets[first, index] - mixture.offsets[second, index]
        variance = (1 - share) * (mixture.covariances[first, index, index] + share * gap * gap)
        variance += share * mixture.covariances[second, index, index]
        product *= abs(variance) * scales[index] + LEAST_VARIANCE
        if not 1e-100 < product < 1e100:
            total += math.log(product)
            product = 1.0
    return total + math.log(product)


@inner
def _cheapest_pair(mixture: Mixture) -> tuple[int, int]:
    """By Runnalls' bound (2007) on what a merger loses, from the variances alone.

    A power below 1 on the weights spares a hypothesis that is unlikely but unlike the others.
    """
    count = mixture.used[0]
    weights = mixture.table[:, IMPORTANCE]
    for each in range(count):
        weight = mixture.weights[each]
        weights[each] = weight if mixture.tempering == 1 else weight**mixture.tempering
    scales = mixture.vectors[1]
    for index in range(len(scales)):
        variance = mixture.covariance[index, index]
        scales[index] = 1 / variance if variance > 1e-200 else 0.0
    for each in range(count):
        mixture.table[each, LOG_VOLUME] = weights[each] * _log_volume(mixture, each, each, scales)
    least = math.inf
    pair = (0, 1)
    for first in range(count):
        for second in range(first + 1, count):
            cost = (weights[first] + weights[second]) * _log_volume(mixture, first, second, scales)
            cost -= mixture.table[first, LOG_VOLUME] + mixture.table[second, LOG_VOLUME]
            if cost < least:
                least = cost
                pair = (first, second)
    return pair


@inner
def move(mixture: Mixture, source: int, target: int) -> None:
    mixture.weights[target] = mixture.weights[source]
    copy(mixture.offsets[source], mixture.offsets[target])
    _blend(mixture.covariances[target], 0.0, mixture.covariances[source], 1.0)


@inner
def merge_surplus(mixture: Mixture) -> None:
    """Two at a time, by their moments, until `kept` are left. It needs those of the whole mixture."""
    gap = mixture.vectors[0]
    while mixture.used[0] > mixture.kept:
        first, second = _cheapest_pair(mixture)
        weight = mixture.weights[first] + mixture.weights[second]
        share = mixture.weights[second] / weight
        for index in range(len(gap)):
            gap[index] = mixture.offsets[second, index] - mixture.offsets[first, index]
        mixture.weights[first] = weight
        add_scaled(mixture.offsets[first], share, gap)
        _blend(mixture.covariances[first], 1 - share, mixture.covariances[second], share)
        _add_outer(mixture.covariances[first], share * (1 - share), gap, gap)
        mixture.used[0] -= 1
        move(mixture, mixture.used[0], second)


@inner
def add_jumps(mixture: Mixture, faults: Faults, dt: float, on_rises: Array) -> None:
    """After a step: for each unknown, the hypotheses that it ramped into each part of its range during that step.

    They begin from the whole mixture. `on_rises` holds what a ramp of unit height adds to the state.
    """
    unknowns = len(faults.jump_rates)
    with_unknown = mixture.vectors[1]
    for unknown in range(unknowns):
        chance = min(faults.jump_rates[unknown] * dt, 1.0)
        if chance == 0:
            continue
        take_moments(mixture)
        for each in range(mixture.used[0]):
            mixture.weights[each] = max(mixture.weights[each] * (1 - chance), LEAST_WEIGHT)
        own = len(mixture.mean) - unknowns + unknown
        value = mixture.centre[len(mixture.centre) - unknowns + unknown] + mixture.mean[own]
        low = faults.ranges[0, unknown]
        span = faults.ranges[1, unknown] - low
        ramp = on_rises[unknown]
        for part in range(len(mixture.edges) - 1):
            share = mixture.edges[part + 1] - mixture.edges[part]
            new = mixture.used[0]
            mixture.weights[new] = chance * share
            copy(mixture.mean, mixture.offsets[new])
            add_scaled(mixture.offsets[new], low + (mixture.edges[part] + share / 2) * span - value, ramp)
            covariance = mixture.covariances[new]
            _blend(covariance, 0.0, mixture.covariance, 1.0)
            copy(covariance[own], with_unknown)
            add_scaled(with_unknown, -(covariance[own, own] + (share * span) ** 2 / 12) / 2, ramp)
            _add_outer(covariance, -1.0, ramp, with_unknown)
            _add_outer(covariance, -1.0, with_unknown, ramp)
            mixture.used[0] = new + 1


@inner
def _correct_one(mixture: Mixture, faults: Faults, each: int, sensor: int) -> float:
    """Two Kalman updates, as a sound reading and as a spike, merged by their moments. Returns the log-likelihood."""
    slopes = mixture.slopes[each % len(mixture.slopes)]
    covariance = mixture.covariances[each]
    cross = mixture.vectors[0]
    for row in range(len(cross)):
        cross[row] = dot(covariance[row], slopes[sensor])
    residual = mixture.residuals[each, sensor]
    as_sound = 1 / (max(dot(cross, slopes[sensor]), 0.0) + faults.noise_variances[sensor])
    as_spike = 1 / (1 / as_sound + faults.spike_variances[sensor])
    if faults.spike_share > 0 and as_spike < as_sound:
        odds_of_sound = (1 - faults.spike_share) / faults.spike_share * math.sqrt(as_sound / as_spike)
        odds_of_sound *= math.exp(-residual * residual * (as_sound - as_spike) / 2)
        spike_chance = 1 / (1 + odds_of_sound)
        log_likelihood = math.log(math.sqrt(as_spike) * (1 + odds_of_sound)) - residual * residual * as_spike / 2
    else:
        spike_chance = 0.0
        log_likelihood = (math.log(as_sound) - residual * residual * as_sound) / 2
    precision = as_sound + spike_chance * (as_spike - as_sound)
    between = spike_chance * (1 - spike_chance) * (residual * (as_sound - as_spike)) ** 2
    add_scaled(mixture.offsets[each], precision * residual, cross)
    _add_outer(covariance, between - precision, cross, cross)
    for later in range(sensor + 1, len(slopes)):
        mixture.residuals[each, later] -= precision * residual * dot(slopes[later], cross)
    mixture.table[each, FIRST_SPIKE_CHANCE + sensor] = spike_chance
    return log_likelihood


@inner
def _is_beyond_spikes(mixture: Mixture, faults: Faults, sensor: int) -> bool:
    """Whether no hypothesis could explain its reading even as a spike."""
    widest = faults.noise_variances[sensor] + faults.spike_variances[sensor]
    for each in range(mixture.used[0]):
        if mixture.residuals[each, sensor] ** 2 < BEYOND_SPIKES**2 * widest:
            return False
    for each in range(mixture.used[0]):
        slopes = mixture.slopes[each % len(mixture.slopes), sensor]
        variance = widest
        for row in range(len(slopes)):
            variance += slopes[row] * dot(mixture.covariances[each, row], slopes)
        if mixture.residuals[each, sensor] ** 2 < BEYOND_SPIKES**2 * variance:
            return False
    return True


@inner
def _drop_absurd_readings(mixture: Mixture, faults: Faults) -> None:
    """A Gaussian spike would let a logger's code of -9999 move the estimate. A sensor that stays so is believed."""
    fill(mixture.spike_chances, 0.0)
    for sensor in range(len(mixture.runs) if faults.spike_share > 0 else 0):
        if math.isnan(mixture.residuals[0, sensor]):
            continue
        mixture.runs[sensor] = mixture.runs[sensor] + 1 if _is_beyond_spikes(mixture, faults, sensor) else 0
        if 0 < mixture.runs[sensor] <= LONGEST_ABSURD_RUN:
            mixture.spike_chances[sensor] = 1.0
            for each in range(mixture.used[0]):
                mixture.residuals[each, sensor] = math.nan


@inner
def correct(mixture: Mixture, faults: Faults) -> None:
    """By the `residuals` and `slopes` of each hypothesis. A residual is NaN where no reading came."""
    _drop_absurd_readings(mixture, faults)
    count = mixture.used[0]
    weights = mixture.weights
    table = mixture.table
    best = -math.inf
    for each in range(count):
        fill(table[each], 0.0)
        for sensor in range(mixture.residuals.shape[1]):
            if not math.isnan(mixture.residuals[each, sensor]):
                table[each, LOG_LIKELIHOOD] += _correct_one(mixture, faults, each, sensor)
        best = max(best, table[each, LOG_LIKELIHOOD])
    total = 0.0
    for each in range(count):
        weights[each] *= math.exp(table[each, LOG_LIKELIHOOD] - best)
        total += weights[each]
    for each in range(count):
        weights[each] = max(weights[each] / total, LEAST_WEIGHT)
        add_scaled(mixture.spike_chances, weights[each], table[each, FIRST_SPIKE_CHANCE:])
