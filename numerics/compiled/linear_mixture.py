"""The Gaussian-sum filter of a linear plant. Its centre is the whole state, and its offsets are in a small basis."""

from ...common import Array
from ..layout import Faults, LinearStep, Mixture
from .gaussian_sum import add_jumps, correct, merge_surplus, recentre, take_moments
from .interpreter import add_scaled, copy, dot
from .jit import entry, inner, multiply
from .references import by_reference


@inner
def _predict(mixture: Mixture, step: LinearStep) -> None:
    """All the covariances lie in one matrix, so that two calls of BLAS carry them."""
    count = mixture.used[0]
    size = len(step.transition)
    stacked = mixture.products[0, : count * size]
    product = mixture.products[1, : count * size]
    for each in range(count):
        copy(mixture.offsets[each], mixture.vectors[0])
        for row in range(size):
            mixture.offsets[each, row] = dot(step.transition[row], mixture.vectors[0])
            for column in range(size):
                stacked[each * size + row, column] = mixture.covariances[each, row, column]
    multiply(stacked, step.transition.T, product)
    for each in range(count):
        for row in range(size):
            for column in range(size):
                stacked[each * size + row, column] = product[each * size + column, row]
    multiply(stacked, step.transition.T, product)
    for each in range(count):
        for row in range(size):
            for column in range(row + 1):  # rounding must not make it drift from symmetry
                value = product[each * size + row, column] + step.process_noise[row, column]
                mixture.covariances[each, row, column] = value
                mixture.covariances[each, column, row] = value


@entry
def filter_linear(
    whole_mixture: Mixture,
    whole_faults: Faults,
    whole_step: LinearStep,
    forcing: Array,
    readings: Array,
    centres: Array,
    covariances: Array,
) -> None:
    """Take the samples in turn, and leave the mixture's mean and covariance at each. A step of 0 only corrects."""
    mixture = by_reference(whole_mixture)
    faults = by_reference(whole_faults)
    step = by_reference(whole_step)
    for sample in range(len(readings)):
        centre = centres[sample]
        copy(mixture.centre, centre)
        if step.dt > 0:
            for row in range(len(centre)):
                mixture.centre[row] = dot(step.whole_transition[row], centre) + forcing[sample, row]
            _predict(mixture, step)
            add_jumps(mixture, faults, step.dt, step.on_rises)
        for sensor in range(readings.shape[1]):
            residual = readings[sample, sensor] - dot(step.whole_outputs[sensor], mixture.centre)
            for each in range(mixture.used[0]):
                mixture.residuals[each, sensor] = residual - dot(mixture.slopes[0, sensor], mixture.offsets[each])
        correct(mixture, faults)
        take_moments(mixture)
        merge_surplus(mixture)
        for coordinate in range(len(step.basis)):
            add_scaled(mixture.centre, mixture.mean[coordinate], step.basis[coordinate])
            copy(mixture.covariance[coordinate], covariances[sample, coordinate])
        recentre(mixture)
        copy(mixture.centre, centre)
