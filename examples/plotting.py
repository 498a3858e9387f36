"""The figure that the estimation examples share."""

import numpy as np
from matplotlib.figure import Figure


def l2_error(estimate: np.ndarray, state: np.ndarray | float) -> np.ndarray:
    return np.sqrt(np.trapezoid((estimate - state) ** 2, dx=1 / (estimate.shape[-1] - 1)))


def estimation_figure(t: np.ndarray, state: np.ndarray, estimates: dict[str, np.ndarray], horizon: float) -> Figure:
    """The plant, the first of the estimates, and every estimate's L2 error."""
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    top, middle, bottom = figure.subplots(3, sharex=True)
    first = next(iter(estimates))
    limit = np.abs(state).max()
    for axes, title, values in ((top, "plant", state), (middle, f"estimate: {first}", estimates[first])):
        image = axes.imshow(
            values.T, "RdBu_r", vmin=-limit, vmax=limit, origin="lower", aspect="auto", extent=(0, t[-1], 0, 1)
        )
        axes.set(title=title, ylabel="x")
    figure.colorbar(image, ax=[top, middle], label="u")
    for (name, estimate), style in zip(estimates.items(), ("-", "--", ":"), strict=False):
        bottom.semilogy(t, l2_error(estimate, state), style, label=name)
    bottom.axvline(horizon, color="grey", linestyle=":", linewidth=1)
    bottom.set(xlabel="t", ylabel="L2 error")
    bottom.legend(ncols=3)
    return figure
