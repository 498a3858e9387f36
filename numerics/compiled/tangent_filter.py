"""The Kalman filter of a plant that has been linearised along a record."""

import math

from ...common import Array
from ..layout import Tangent, TangentLevels
from .interpreter import add_scaled, copy, dot
from .jit import entry, inner, multiply


@inner
def _predict(tangent: Tangent, levels: TangentLevels, row: int, mean: Array, covariance: Array, room: Array) -> None:
    transition = room[0]
    product = room[1]
    size = tangent.transitions.shape[1]
    decay = math.exp(-tangent.steps[row] / levels.bias_time)
    for i in range(size):
        copy(tangent.transitions[row, i], transition[i])
        mean[i] -= tangent.corrections[row - 1, i]
    for i in range(size, len(mean)):
        transition[i, i] = decay
    copy(mean, product[0])
    for i in range(len(mean)):
        mean[i] = dot(transition[i], product[0])
    multiply(transition, covariance, product)
    multiply(product, transition.T, covariance)
    for i in range(len(mean)):
        for j in range(i):
            covariance[j, i] = covariance[i, j] = (covariance[i, j] + covariance[j, i]) / 2
    for source in range(len(levels.variances)):
        for i in range(size):
            add_scaled(covariance[i, :size], levels.variances[source], levels.spreads[source, row, i])
    for i in range(size, len(mean)):
        covariance[i, i] += 1 - decay**2


@entry
def filter_tangent(
    tangent: Tangent, levels: TangentLevels, mean: Array, covariance: Array, room: Array, found: Array
) -> None:
    """`found` is (3, row, measurement): the whitened innovations, their variances, and the residuals after them.

    `room` is (3, state, state), and zero. A measurement whose noise is infinite is not read.
    """
    size = tangent.transitions.shape[1]
    output = room[2, 0]
    cross = room[1, 0]
    for row in range(len(tangent.steps)):
        if row:
            _predict(tangent, levels, row, mean, covariance, room)
        for sensor in range(len(levels.noise)):
            if math.isnan(tangent.residuals[row, sensor]) or math.isinf(levels.noise[sensor]):
                continue
            copy(tangent.outputs[row, sensor], output)
            copy(levels.bias_sensors[sensor], output[size:])
            for i in range(len(mean)):
                cross[i] = dot(covariance[i], output)
            variance = levels.noise[sensor] ** 2 + max(dot(cross, output), 0.0)
            innovation = tangent.residuals[row, sensor] - dot(output, mean)
            add_scaled(mean, innovation / variance, cross)
            for i in range(len(mean)):
                add_scaled(covariance[i], -cross[i] / variance, cross)
            found[0, row, sensor] = innovation / math.sqrt(variance)
            found[1, row, sensor] = variance
        for sensor in range(len(levels.noise)):
            expected = dot(tangent.outputs[row, sensor], mean) + dot(levels.bias_sensors[sensor], mean[size:])
            found[2, row, sensor] = tangent.residuals[row, sensor] - expected
