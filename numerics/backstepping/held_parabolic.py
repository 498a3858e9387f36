"""The explicit parabolic MHE under a held input. docs/mathematics.md derives it.

After each step of U, the gradient Y has a singularity that no polynomial through its samples holds. But the observer is
linear. Its estimate is a simulation from the start under the held U, plus its answer to what Y has beyond that
simulation. That rest is smooth, so the usual weights serve for it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from ...common import Array
from .. import STENCIL, powers_applied
from .weights import Factors, ModalForm, WindowWeights

EDGE = 40  # the newest steps of U, whose weights the plant's fast modes still reach
FEWEST_RECURSIVE = 200  # samples; a shorter window costs less than the recursion
FITTED_LAGS = 12
MODAL_TOLERANCE = 1e-8  # of the largest weight


@dataclass(frozen=True)
class HeldDiffusion:
    """One step of the plant is z' = transition @ z + drive U. The rows `output` and `to_points` act on (z, U)."""

    smooth: Factors
    transition: Array
    drive: Array
    output: Array
    to_points: Array
    from_points: Array

    def weights(self, horizon: float, samples: int) -> WindowWeights:
        smooth = self.smooth.weights(horizon, samples)
        steps = samples - 1
        on_y = _without_first_sample(smooth.signals[0])
        on_state = self.to_points[:, :-1]
        on_latest = self.to_points[:, -1]
        seen = powers_applied(self.transition.T, self.output[:-1, None], samples)[..., 0]
        on_start = (on_state @ np.linalg.matrix_power(self.transition, steps) - on_y @ seen) @ self.from_points

        # By lag: what a pulse of one step leaves in the state, and what it makes Y read.
        of_state = on_state @ powers_applied(self.transition, self.drive[:, None], steps)[..., 0].T
        of_state[:, 0] += on_latest
        of_y = seen[:steps] @ self.drive
        of_y[0] += self.output[-1]
        by_lag = of_state - fftconvolve(on_y[:, ::-1], of_y[None], axes=1)[:, :steps]
        on_u = np.pad(by_lag[:, ::-1], ((0, 0), (1, 0)))  # the first U stood before the window
        modal = _modal_form(smooth.modal, by_lag) if smooth.modal and samples > FEWEST_RECURSIVE else None
        return WindowWeights(on_start, [on_y, on_u, smooth.signals[2]], modal)


def _without_first_sample(on_y: Array) -> Array:
    """A start on a grid says nothing exact of its own gradient, so the first rest is extrapolated from the next."""
    weights = on_y.copy()
    shares = [2.0, -1.0] if on_y.shape[1] > 2 else [1.0]
    weights[:, 1 : 1 + len(shares)] += np.outer(on_y[:, 0], shares)
    weights[:, 0] = 0
    return weights


def _modal_form(smooth: ModalForm, by_lag: Array) -> ModalForm | None:
    """Beyond the edge, the weights of U fall as the observer's modes do. None if they do not, to the tolerance."""
    inner = by_lag[:, EDGE : 1 - STENCIL]
    lags = np.unique(np.geomspace(1, inner.shape[1], FITTED_LAGS).astype(int) - 1)
    design = np.vstack([smooth.shapes * smooth.ratio**lag for lag in lags])
    of_u = np.linalg.lstsq(design, inner[:, lags].T.ravel(), rcond=1e-11)[0]
    fitted = (smooth.shapes * of_u) @ smooth.ratio[:, None] ** np.arange(inner.shape[1])
    if np.abs(fitted - inner).max() > MODAL_TOLERANCE * np.abs(by_lag).max():
        return None
    entering = smooth.entering * smooth.ratio[:, None] ** (EDGE - smooth.edge)
    entering[:, 1] = of_u
    return ModalForm(smooth.shapes, smooth.ratio, entering, EDGE)
