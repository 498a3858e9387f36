"""What the models of a plant minimise: the logarithms of their mean square errors, and the misfit of their bands."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .channels import LOG_STD_RANGE

BAND_WEIGHT = 0.2
UNKNOWN_WEIGHT = 0.25
READING_WEIGHT = 0.05
FORECAST_WEIGHT = 0.05
FAR = 6.0  # standard deviations
LEAST_SQUARE = 1e-8
LEAST_SQUARE_OF_READINGS = 1e-2  # one that is given can be copied, and no error at all would rule the logarithm


def weighted_parts(groups: Sequence[slice], unknowns: int, measurements: int) -> tuple[Tensor, Tensor]:
    """A matrix that takes the mean over each field, each lump, the unknowns and the readings; and their weights."""
    carried = groups[-1].stop + unknowns
    parts = [(group, 1 / len(groups)) for group in groups]
    parts.append((slice(groups[-1].stop, carried), UNKNOWN_WEIGHT))
    parts.append((slice(carried, carried + measurements), READING_WEIGHT))
    parts = [(part, weight) for part, weight in parts if part.stop > part.start]
    means = torch.zeros(carried + measurements, len(parts))
    for column, (part, _) in enumerate(parts):
        means[part, column] = 1 / (part.stop - part.start)
    return means, torch.tensor([weight for _, weight in parts])


def partial_loss(
    mean: Tensor,
    log_std: Tensor,
    truth: Tensor,
    parts: tuple[Tensor, Tensor],
    measurements: int,
    cases: Tensor,
    case_weights: Tensor,
) -> Tensor:
    """Against a truth (episode, sample, output) that is NaN where it is unknown.

    `cases` (episode, sample) number kinds of samples, such as those with lost sensors. Each kind has its own
    logarithm, so that the hard ones do not rule.
    """
    is_known = ~truth.isnan()
    squares = torch.where(is_known, mean - truth.nan_to_num(), 0).square()
    by_part, weights = (each.to(mean) for each in parts)
    membership = torch.nn.functional.one_hot(cases.flatten(), len(case_weights)).T.to(mean)
    sums = membership @ (squares @ by_part).flatten(0, 1)
    counts = membership @ (is_known.to(mean) @ by_part).flatten(0, 1)
    floors = torch.full_like(weights, LEAST_SQUARE)
    if measurements:
        floors[-1] = LEAST_SQUARE_OF_READINGS
    costs = (sums / counts.clamp_min(1e-9) + floors).log() * (counts > 0)
    shares = case_weights.to(mean) / case_weights.sum()
    bands = band_loss(squares.detach()[is_known], log_std[is_known]) if is_known.any() else 0 * log_std.sum()
    return shares @ costs @ weights / 2 + BAND_WEIGHT * bands


def band_loss(squares: Tensor, log_std: Tensor) -> Tensor:
    """Minus a Gaussian's log-likelihood, made linear beyond FAR deviations so that no outlier throws a step."""
    limited = log_std.clamp(*LOG_STD_RANGE)
    deviations = squares.sqrt() * torch.exp(-limited)
    misfit = torch.nn.functional.huber_loss(deviations, torch.zeros_like(deviations), delta=FAR)
    beyond_range = (log_std - limited).abs().mean()
    return limited.mean() + misfit + beyond_range
