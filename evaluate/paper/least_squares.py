"""Two baselines that need no training, and that doubt the start as much as the windows deserve."""

import numpy as np
from scipy.special import softmax

from ...common import Array
from ...data_gen import DataSettings
from ...data_gen.paper.dynamics import HeldModel, response, to_points
from ...numerics import gaussian_covariance, interpolation_matrix, uniform
from ...plants.one_field import OneFieldPlant
from .kalman import ORDER, ChebyshevSteps

ONE_MATRIX = "least squares, one matrix"
BAYESIAN = "Bayesian least squares"
LENGTHS = (0.1, 0.2, 0.4, 1.0)
SHAPES = [*((length, is_pinned) for is_pinned in (False, True) for length in LENGTHS), (0.0, False)]  # 0 is white
# Both are shares of the window's size. The smallest stand for a clean Y, and for a true start.
NOISES = np.geomspace(1e-6, 1, 27)
SIZES = np.append(np.geomspace(1e-7, 1e-4, 4), np.geomspace(1e-3, 10, 12))
LEAST_BEND = 0.05  # no state is nearer than this size to a straight line


def start_errors(points: int, length: float, is_pinned: bool) -> Array:
    """The covariance of a start's error of unit size."""
    x = uniform(points)
    if not length:
        return np.eye(points)
    envelope = np.sin(np.pi * x) if is_pinned else np.ones(points)
    return np.outer(envelope, envelope) * gaussian_covariance(x, length)


class WindowModel:
    """What the plant does over a window: Y is `to_readings @ (start, U)`, and the last state `to_end @ (start, U)`."""

    def __init__(self, plant: OneFieldPlant, data: DataSettings) -> None:
        self.points = data.points
        self.samples = data.samples
        self.kind = data.kind
        if data.held:
            self._add_held(HeldModel(plant, data.horizon / (data.samples - 1)))
        else:
            self._add_smooth(ChebyshevSteps(plant, data.horizon / (data.samples - 1), data.points, data.samples))

    def _add_smooth(self, steps: ChebyshevSteps) -> None:
        forcings = steps.drive.T @ steps.to_gauss_nodes.toarray().reshape(-1, ORDER, self.samples)
        state = np.pad(interpolation_matrix(self.points, steps.x).toarray(), ((0, 0), (0, self.samples)))
        readings = [steps.output @ state]
        for forcing in forcings:
            state = steps.transition @ state
            state[:, self.points :] += forcing
            readings.append(steps.output @ state)
        inputs = np.eye(self.samples, self.points + self.samples, self.points)
        self.to_readings = np.array(readings) + steps.feedthrough * inputs
        self.to_end = steps.to_estimate @ np.vstack([state, inputs[-1]])

    def _add_held(self, model: HeldModel) -> None:
        starts = np.pad(interpolation_matrix(self.points, model.x).toarray().T, ((0, self.samples), (0, 0)))
        states = response(model, starts, np.eye(self.samples, self.points + self.samples, self.points), model.step)
        self.to_readings = states @ model.output
        self.to_end = (states[-1] @ to_points(model, self.points)).T


class _Shape:
    """A shape of the start's error, along the axes in which the readings that it causes are independent."""

    def __init__(self, model: WindowModel, length: float, is_pinned: bool) -> None:
        on_readings = model.to_readings[:, : model.points]
        on_end = model.to_end[:, : model.points]
        variances, directions = np.linalg.eigh(start_errors(model.points, length, is_pinned))
        root = directions * np.sqrt(np.maximum(variances, 0))
        self.axes, gains, sources = np.linalg.svd(on_readings @ root)
        self.variances = np.pad(gains**2, (0, model.samples - len(gains)))
        self.to_end = np.zeros((model.points, model.samples))
        self.to_end[:, : len(gains)] = on_end @ root @ sources[: len(gains)].T * gains
        self.is_pinned = is_pinned


def least_squares_matrices(model: WindowModel, shape: tuple[float, bool], ratios: list[float]) -> list[Array]:
    """On (start, Y, U); one for each ratio of the start's error to the noise."""
    prior = _Shape(model, *shape)
    matrices = []
    for ratio in ratios:
        gain = (prior.to_end / (prior.variances + ratio**-2)) @ prior.axes.T
        on_start, on_inputs = np.hsplit(model.to_end - gain @ model.to_readings, [model.points])
        matrices.append(np.hstack([on_start, gain, on_inputs]))
    return matrices


class BayesianLeastSquares:
    """The mean of Gaussian estimates, each weighted by the likelihood of Y under its prior.

    They span `NOISES`, `SIZES` and `SHAPES`. A pinned shape also tries a straight line in place of the start.
    """

    def __init__(self, model: WindowModel) -> None:
        self._model = model
        self._shapes = [_Shape(model, *shape) for shape in SHAPES]
        noises, self._sizes = (each.ravel() ** 2 for each in np.meshgrid(NOISES, SIZES))
        spreads = [np.outer(self._sizes, shape.variances) + noises[:, None] for shape in self._shapes]
        self._precisions = [1 / spread for spread in spreads]
        self._log_spreads = [np.log(spread).sum(axis=1) for spread in spreads]

    def __call__(self, start: Array, Y: Array, U: Array) -> Array:
        """(window, point) and (window, sample) → (window, point)."""
        model = self._model
        x = uniform(self._model.points)
        size = np.sqrt(sum(np.mean(np.square(each, dtype=float), axis=1, keepdims=True) for each in (start, Y, U)))
        start, Y, U = (each / (size + 1e-300) for each in (start, Y, U))
        line = U[:, :1] * x + (Y[:, :1] * (1 - x) if model.kind == "hyperbolic" else 0)
        known = [np.hstack([guess, U]) for guess in (start, line)]
        log_priors = 0.0, np.where(self._sizes > LEAST_BEND**2, 0, -np.inf)
        guesses = [
            (Y - each @ model.to_readings.T, each @ model.to_end.T, log_prior)
            for each, log_prior in zip(known, log_priors, strict=True)
        ]

        evidence = []
        parts = []
        for shape, precisions, log_spread in zip(self._shapes, self._precisions, self._log_spreads, strict=True):
            for residuals, end, log_prior in guesses if shape.is_pinned else guesses[:1]:
                along = residuals @ shape.axes
                evidence.append(log_prior - (along**2 @ precisions.T + log_spread) / 2)
                parts.append((shape, precisions, along, end))
        estimate = np.zeros(start.shape)
        for weights, (shape, precisions, along, end) in zip(softmax(evidence, axis=(0, 2)), parts, strict=True):
            correction = ((weights * self._sizes) @ precisions * along) @ shape.to_end.T
            estimate += weights.sum(axis=1, keepdims=True) * end + correction
        return size * estimate
