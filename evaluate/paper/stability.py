"""What can be proved of a linear model on one plant.

Let the model's matrix be M + Δ, with start-to-end block A. Its distance e from the exact MHE obeys
e' = A e + Δ v, where v joins the exact MHE's start, Y and U. So from a common start, at every horizon,

    rms(e) ≤ gain · max ‖v‖,    gain = Σ_j ‖A^j Δ‖,    ‖v‖² = rms(start)² + rms(Y)² + rms(U)².
"""

from typing import NamedTuple

import numpy as np

from ...common import Array

MAX_POWERS = 2000


class Certificate(NamedTuple):
    spectral_radius: float
    operator_error: float  # ‖Δ‖, from the norm of v to the RMS of the estimate
    relative_operator_error: float  # ‖Δ‖ / ‖M‖
    rollout_gain: float  # infinite if the model is unstable


def _norm(matrix: Array) -> float:
    return float(np.sqrt(max(0.0, np.linalg.eigvalsh(matrix @ matrix.T)[-1])))


def certify(learned: np.ndarray, exact: np.ndarray) -> Certificate:
    points, columns = exact.shape
    samples = (columns - points) // 2
    to_rms = np.sqrt(np.repeat([1, samples / points], [points, 2 * samples]))
    on_start = learned[:, :points].astype(float)
    error = (learned.astype(float) - exact) * to_rms
    radius = float(np.abs(np.linalg.eigvals(on_start)).max())
    gain = np.inf
    power = np.eye(points)
    partial_sum = 0.0
    for _ in range(MAX_POWERS if radius < 1 else 0):
        partial_sum += _norm(power @ error)
        power = power @ on_start
        # The rest of the series is this partial sum again, shrunk by the power's norm each time round.
        if (shrink := float(np.linalg.norm(power))) < 0.05:
            gain = partial_sum / (1 - shrink)
            break
    return Certificate(radius, _norm(error), _norm(error) / _norm(exact * to_rms), gain)
