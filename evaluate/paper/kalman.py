"""The Kalman filter on the discretised plant, as a baseline."""

import numpy as np
from scipy.linalg import expm

from ...common import Array
from ...estimators import ExactMHE
from ...numerics import (
    chebyshev_interpolation,
    discretise,
    gauss_rule,
    gaussian_covariance,
    interpolate,
    interpolation_matrix,
    uniform,
)
from ...plants.one_field import OneFieldPlant
from .observer_baselines import Baseline

NODES = 41
ORDER = 6
PRIOR_LENGTH = 0.2
# The model is exact but for its discretisation, so the process noise only has to cover that and keep P positive.
MODEL_ERROR = 1e-6


class ChebyshevSteps:
    """The paper's plant on the free nodes `x`, exact in time for an input that polynomials join."""

    def __init__(self, plant: OneFieldPlant, dt: float, points: int, samples: int) -> None:
        model = plant.unit_collocation(NODES)
        free = model.free
        inlet = model.driven[0]
        self.x = model.x[free]
        self.generator = model.generator[np.ix_(free, free)]
        self.transition, weights = discretise(self.generator, model.generator[free][:, [inlet]], dt, ORDER)
        self.drive = weights[..., 0].T  # (Gauss node, node)
        times = (np.arange(samples - 1)[:, None] + gauss_rule(ORDER)[0]).ravel() / (samples - 1)
        self.to_gauss_nodes = interpolation_matrix(samples, times)
        self.output = model.output[free]
        self.feedthrough = model.output[inlet]
        self.to_estimate = chebyshev_interpolation(NODES, uniform(points))[:, [*free, inlet]]


class KalmanFilter(Baseline):
    """A time-varying filter on `ChebyshevSteps`, given the levels that `OptimalMHE` takes.

    Its prior is the first guess, plus a smooth random error of that guess's size.
    """

    def __init__(self, mhe: ExactMHE, deviation: float, disturbance: float = 0.0) -> None:
        self._steps = steps = ChebyshevSteps(mhe.plant, mhe.dt, mhe.points, mhe.samples)
        self._deviation = deviation
        source = gaussian_covariance(steps.x, PRIOR_LENGTH)
        self._correlation = source + 1e-3 * np.eye(len(source))
        self._disturbed = 0.0
        for node, weight in zip(*gauss_rule(ORDER), strict=True) if disturbance else ():
            carried = np.asarray(expm(mhe.dt * node * steps.generator))
            self._disturbed += disturbance**2 * mhe.dt * weight * carried @ source @ carried.T
        self.reset(np.zeros(mhe.points))

    def reset(self, start: Array) -> None:
        size = max(float(np.abs(start).max()), 1.0)
        self._mean = interpolate(start, self._steps.x)
        self._covariance = size**2 * self._correlation
        self._process_noise = (MODEL_ERROR * size) ** 2 * self._correlation + self._disturbed
        self._variance = self._deviation**2 + (MODEL_ERROR * size) ** 2

    def advance(self, Y: Array, U: Array) -> Array:
        mean = self._mean
        covariance = self._covariance
        steps = self._steps
        transition = steps.transition
        output = steps.output
        forcings = (steps.to_gauss_nodes @ U).reshape(-1, ORDER) @ steps.drive
        for forcing, measured in zip(forcings, (Y - steps.feedthrough * U)[1:], strict=True):
            mean = transition @ mean + forcing
            covariance = transition @ covariance @ transition.T
            covariance = (covariance + covariance.T) / 2 + self._process_noise
            cross = covariance @ output
            gain = cross / (output @ cross + self._variance)
            mean += gain * (measured - output @ mean)
            covariance -= gain[:, None] * cross
        self._mean = mean
        self._covariance = covariance
        return steps.to_estimate @ np.append(mean, U[-1])
