"""The Kalman filter at one sample. Each measurement has been divided by its noise, so that all have unit variance."""

from dataclasses import dataclass
from math import log
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri  # pyright: ignore[reportAttributeAccessIssue]

from ...common import Array
from ..gate import is_skipped, runs_after

LONGEST_SETTLING = 20_000  # regular rows
CHECK_EVERY, UNCHANGED = 16, 1e-9  # a variance that changes by less than this share in so many rows has settled


def too_precise() -> ValueError:
    return ValueError(
        "noise is too small beside the state's uncertainty to resolve in float64. Raise it or lower the disturbance; "
        "for an unstable plant, also cut out any long gap in the readings."
    )


class Update(NamedTuple):
    """The estimate gains (whitening @ residual) @ cross, and its covariance loses crossᵀ cross."""

    whitening: Array
    cross: Array
    log_spread: float  # the sum of the logarithms of the innovations' standard deviations


def update_for(prior: Array, outputs: Array) -> Update:
    if not len(outputs):
        return Update(np.zeros((0, 0)), outputs, 0.0)
    cross = outputs.dot(prior)
    innovation_covariance = cross.dot(outputs.T)
    innovation_covariance.flat[:: len(outputs) + 1] += 1
    root, failed = dpotrf(innovation_covariance, 1)
    if failed:
        raise too_precise()
    whitening = dtrtri(root, 1)[0]
    return Update(whitening, whitening.dot(cross), sum(map(log, root.diagonal().tolist())))


def innovation_stds(prior: Array, outputs: Array) -> Array:
    """Of each reading from its prediction."""
    return np.sqrt(1 + np.maximum(np.einsum("ms,ms->m", outputs.dot(prior), outputs), 0))


class SteadyGain:
    """Once the covariance has stopped changing. `transition` carries the estimate's error from sample to sample."""

    def __init__(self, prior: Array, outputs: Array, transition: Array) -> None:
        self.prior = prior
        self.deviations = innovation_stds(prior, outputs)
        self.whitening, self.cross, self.log_spread = update_for(prior, outputs)
        self.gain = self.cross.T @ self.whitening
        self.kept = np.eye(len(prior)) - self.gain @ outputs
        self.covariance = self.kept @ prior @ self.kept.T + self.gain @ self.gain.T
        self.transition = self.kept @ transition


@dataclass
class KalmanState:
    """The estimate at one sample. Its arrays are replaced and never changed, so a shallow copy keeps its place.

    Attributes:
        steady: the gain to which regular rows lead, once that is known.
        tolerance: how near its variances must come to the steady ones to be taken for them.
        runs: of each sensor's readings outside the gate.
    """

    outputs: Array
    state: Array
    covariance: Array
    is_steady: bool
    steady: SteadyGain | None
    tolerance: Array
    runs: np.ndarray
    regular_rows: int = 0
    log_spread: float = 0.0
    earlier_variances: Array | None = None

    def gated(
        self, predicted: Array, prior: Array, measured: Array, present: np.ndarray, reject: float, burst: int
    ) -> np.ndarray:
        """Which readings are present and pass the gate."""
        innovations = (measured - self.outputs.dot(predicted)) / innovation_stds(prior, self.outputs)
        self.runs = runs_after(self.runs, np.where(present, innovations, np.nan), reject, burst)
        return present & ~is_skipped(self.runs, burst)

    def correct_steadily(self, steady: SteadyGain, predicted: Array, measured: Array) -> Array:
        residual = measured - self.outputs.dot(predicted)
        self.state = predicted + steady.gain.dot(residual)
        self.log_spread += steady.log_spread
        return steady.whitening.dot(residual)

    def correct(self, predicted: Array, prior: Array, measured: Array, outputs: Array) -> tuple[Array, Update]:
        """The rows of `outputs`, and `measured`, are zero where a reading is missing. Returns the innovation too."""
        update = update_for(prior, outputs)
        innovation = update.whitening.dot(measured - outputs.dot(predicted))
        self.state = predicted + innovation.dot(update.cross)
        self.covariance = prior - update.cross.T.dot(update.cross)
        self.is_steady = False
        self.log_spread += update.log_spread
        return innovation, update

    def settle(self, prior: Array, transition: Array) -> None:
        """After a regular row, go over to the steady gain if the covariance has reached it."""
        self.regular_rows += 1
        variances = self.covariance.diagonal()
        if self.steady is not None:
            is_near = (np.abs(variances - self.steady.covariance.diagonal()) <= self.tolerance).all()
            if is_near or self.regular_rows > LONGEST_SETTLING:
                self.covariance = self.steady.covariance
                self.is_steady = True
        elif self.regular_rows % CHECK_EVERY == 0:
            earlier = self.earlier_variances
            self.earlier_variances = variances
            if earlier is not None and np.allclose(variances, earlier, rtol=UNCHANGED, atol=0):
                self.steady = SteadyGain(prior, self.outputs, transition)
                self.is_steady = True
                self.tolerance = 100 * UNCHANGED * variances
