"""A power series in the plant's features, as one gated layer that is applied again and again."""

import numpy as np
import torch
from torch import Tensor, nn

from ...layers import array

SAMPLES_A_WEIGHT = 2.5
LEAST_RIDGE = 1e-11


class Series(nn.Module):
    """c ← features @ first + Σ_ij features_i c_j next_ij, `terms` times.

    A kernel's next term is bilinear in the plant and the term before, so one layer serves for all of them. Its weights
    are a least-squares fit to solved kernels: it is told nothing of their equation. Only the leading `gates` features
    and `carried` coefficients enter the product.
    """

    first: Tensor
    next: Tensor

    def __init__(self, features: int, modes: int, gates: int, carried: int, terms: int) -> None:
        super().__init__()
        self.terms = terms
        self.register_buffer("first", torch.zeros(features, modes))
        self.register_buffer("next", torch.zeros(min(gates, features), min(carried, modes), modes))

    def forward(self, features: Tensor) -> Tensor:
        gates, carried, _ = self.next.shape
        first = (features @ self.first)[:, None]
        step = torch.tensordot(features[:, :gates], self.next, 1)
        leading = first[..., :carried]
        for _ in range(self.terms - 2):
            leading = first[..., :carried] + leading @ step[..., :carried]
        return (first + leading @ step)[:, 0]

    def one_plant(self, features: np.ndarray) -> np.ndarray:
        """`forward` in NumPy."""
        gates, carried, modes = (weights := array(self.next)).shape
        first = features.dot(array(self.first))
        step = features[:gates].dot(weights.reshape(gates, -1)).reshape(-1, modes)
        leading = first[:carried]
        start = first[:carried]
        square = np.ascontiguousarray(step[:, :carried])
        for _ in range(self.terms - 2):
            leading = start + leading.dot(square)
        return first + leading.dot(step)

    def fit(self, features: Tensor, coefficients: Tensor, ridge: float) -> None:
        """With few plants it uses fewer products, since a loose fit could diverge on other plants."""
        features = features.double()
        coefficients = coefficients.double()
        share = min(1.0, max(len(features) / SAMPLES_A_WEIGHT - len(self.first), 0) / self.next[..., 0].numel()) ** 0.5
        gates, carried = (int(share * size) for size in self.next.shape[:2])
        sizes = coefficients.norm(dim=1, keepdim=True)
        products = (features[:, :gates, None] * coefficients[:, None, :carried]).flatten(1)
        design = torch.cat([features, products], dim=1).div_(sizes + sizes.median() + 1e-30)
        moment = design.T @ design
        damping = torch.where(torch.arange(len(moment)) < len(self.first), LEAST_RIDGE, ridge)
        moment.diagonal().add_(damping * moment.diagonal().mean() + 1e-30)
        weights = torch.linalg.solve(moment, design.T @ (coefficients / (sizes + sizes.median() + 1e-30)))
        self.first.copy_(weights[: len(self.first)])
        self.next.zero_()[:gates, :carried] = weights[len(self.first) :].reshape(gates, carried, coefficients.shape[1])
