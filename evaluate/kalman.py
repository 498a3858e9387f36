"""The Kalman filter on the discretised plant, as a baseline."""

import numpy as np
from scipy.linalg import expm

from ..common import Array
from ..estimators import ExactMHE
from ..numerics import chebyshev_interpolation, discretise, gauss_rule, interpolate, interpolation_matrix, uniform
from .observer_baselines import Baseline

NODES = 41
ORDER = 6
PRIOR_LENGTH = 0.2
# The model is exact but for its discretisation, so the process noise only has to cover that and keep P positive.
MODEL_ERROR = 1e-6


class KalmanFilter(Baseline):
    """A time-varying filter on a Chebyshev model that is exact in time, given the levels that `OptimalMHE` takes.

    Its prior is the first guess, plus a smooth random error of that guess's size.
    """

    def __init__(self, mhe: ExactMHE, deviation: float, disturbance: float = 0.0) -> None:
        model = mhe.plant.unit_collocation(NODES)
        free, inlet = model.free, model.driven[0]
        self._x, self._deviation = model.x[free], deviation
        self._transition, weights = discretise(
            model.generator[np.ix_(free, free)], model.generator[free][:, [inlet]], mhe.dt, ORDER
        )
        self._drive = weights[..., 0].T
        times = (np.arange(mhe.samples - 1)[:, None] + gauss_rule(ORDER)[0]).ravel() / (mhe.samples - 1)
        self._to_gauss_nodes = interpolation_matrix(mhe.samples, times)
        self._output, self._feedthrough = model.output[free], model.output[inlet]
        self._to_estimate = chebyshev_interpolation(NODES, uniform(mhe.points))[:, [*free, inlet]]
        self._correlation = np.exp(-0.5 * ((self._x[:, None] - self._x) / PRIOR_LENGTH) ** 2) + 1e-3 * np.eye(len(free))
        source, self._disturbed = np.exp(-0.5 * ((self._x[:, None] - self._x) / PRIOR_LENGTH) ** 2), 0.0
        for node, weight in zip(*gauss_rule(ORDER), strict=True) if disturbance else ():
            carried = np.asarray(expm(mhe.dt * node * model.generator[np.ix_(free, free)]))
            self._disturbed += disturbance**2 * mhe.dt * weight * carried @ source @ carried.T
        self.reset(np.zeros(mhe.points))

    def reset(self, start: Array) -> None:
        size = max(float(np.abs(start).max()), 1.0)
        self._mean, self._covariance = interpolate(start, self._x), size**2 * self._correlation
        self._process_noise = (MODEL_ERROR * size) ** 2 * self._correlation + self._disturbed
        self._variance = self._deviation**2 + (MODEL_ERROR * size) ** 2

    def advance(self, Y: Array, U: Array) -> Array:
        mean, covariance, transition, output = self._mean, self._covariance, self._transition, self._output
        forcings = (self._to_gauss_nodes @ U).reshape(-1, ORDER) @ self._drive
        for forcing, measured in zip(forcings, (Y - self._feedthrough * U)[1:], strict=True):
            mean = transition @ mean + forcing
            covariance = transition @ covariance @ transition.T
            covariance = (covariance + covariance.T) / 2 + self._process_noise
            cross = covariance @ output
            gain = cross / (output @ cross + self._variance)
            mean += gain * (measured - output @ mean)
            covariance -= gain[:, None] * cross
        self._mean, self._covariance = mean, covariance
        return self._to_estimate @ np.append(mean, U[-1])
