"""An estimator that weighs the start against Y by how far each can be trusted."""

import numpy as np
import torch
from torch import Tensor, nn

from ...common import checks
from ..base import Arrays, Batch, NeuralOperator, relative_error
from ..problem import Problem
from .fresh_windows import draw_records
from .solutions import cornered_solutions, exponential_solutions

# Of each plant in a batch: stored windows, then fresh records that are followed for one, two and three horizons.
STORED = 4
FOLLOWED = (4, 2, 2)
PROBES = 16
QUIET = 1e-7  # a squared size below this, against the window's, counts as zero


def _polynomials(size: int, count: int) -> Tensor:
    """The first polynomials on a uniform grid, orthonormal, as columns."""
    count = min(count, size)
    return torch.from_numpy(np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, size), count - 1))[0]).to(
        torch.get_default_dtype()
    )


def _loudness(squares: Tensor) -> Tensor:
    return torch.log(squares + QUIET) / 6 + 1


class _Block(nn.Module):
    def __init__(self, width: int, context: int, listens: bool) -> None:
        super().__init__()
        self.gate = nn.Linear(context, width)
        self.value = nn.Linear(width, width, bias=False)
        self.mix = nn.Linear(width, width, bias=False)
        self.probe = nn.Linear(width, 2 * PROBES, bias=False) if listens else None
        self.hear = nn.Linear(PROBES + context, context) if listens else None

    def forward(self, hidden: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        if self.probe is not None and self.hear is not None:
            heard = _loudness(self.probe(hidden).square().unflatten(-1, (2, PROBES)).sum(-2))
            context = context + nn.functional.silu(self.hear(torch.cat([heard, context], dim=-1)))
        return hidden + self.mix(self.gate(context) * self.value(hidden)), context


class Adaptive(NeuralOperator):
    """û = M(plant, context) @ (start, Y, U), where the context measures the noise and how well the start fits Y.

    The network has two paths. The main path is linear in the window. The context path reads the plant, and the
    logarithms of the signals' sizes in the main path, and scales that path's channels. So multiplying the window by a
    constant multiplies the estimate by the same constant, as it does the true state.

    It is meant for `trainer.target=state`. There it also trains on newly drawn signals, and on its own estimates as
    starts. A batch size counts plants.

    Args:
        width, context: the widths of the main path and of the context path.
        depth: the number of gated blocks. The context of the first two holds only the plant.
        terms: the number of polynomials on which the start, Y, U and the estimate are projected.
        features: how many principal components of the plant's `encoding` it reads.
    """

    trained_on = "windows, stored and fresh"
    in_space: Tensor
    in_time: Tensor

    def __init__(
        self, problem: Problem, width: int = 112, context: int = 96, depth: int = 5, terms: int = 26, features: int = 20
    ) -> None:
        super().__init__(problem, features)
        if problem.held:
            raise ValueError("adaptive draws its own smooth windows; with data.inputs=held, use green or linear_fno.")
        for name, value in {"width": width, "context": context, "depth": depth, "terms": terms}.items():
            checks.count(name, value, most=1024)
        self.register_buffer("in_space", _polynomials(problem.points, min(terms, 2 * problem.points // 3)))
        self.register_buffer("in_time", _polynomials(problem.samples, min(terms, 2 * problem.samples // 3)))
        in_space = self.in_space.shape[1]
        in_time = self.in_time.shape[1]
        self.plant = nn.Sequential(nn.Linear(self.encoder.features, context), nn.SiLU(), nn.Linear(context, context))
        self.roughness = nn.Sequential(nn.Linear(8, context // 2 + 1), nn.SiLU(), nn.Linear(context // 2 + 1, context))
        self.first = nn.Linear(in_space + 2 * in_time, width, bias=False)
        self.early = nn.ModuleList(_Block(width, context, listens=False) for _ in range(min(2, depth - 1)))
        self.late = nn.ModuleList(_Block(width, context, listens=True) for _ in range(depth - len(self.early)))
        self.last = nn.Linear(width, in_space, bias=False)

    def predict(self, features: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        smooth = [start @ self.in_space, Y @ self.in_time, U @ self.in_time]
        rough_start = start - smooth[0] @ self.in_space.T
        rough_y = Y - smooth[1] @ self.in_time.T
        # A true start may ring early in the window, and a corner in U puts a cusp in Y. Neither is noise.
        parts = (rough_start, rough_y, rough_y[..., Y.shape[-1] // 3 :], U - smooth[2] @ self.in_time.T, start, Y, U)
        typical_jump = (rough_y.diff().abs() + 1e-12).sqrt().mean(-1) ** 4
        sizes = _loudness(torch.stack([*(part.square().mean(-1) for part in parts), typical_jump], dim=-1))
        hidden = self.first(torch.cat(smooth, dim=-1)) / 3
        context = self.plant(features)
        for block in self.early:
            hidden, _ = block(hidden, context)
        context = context + self.roughness(sizes)
        for block in self.late:
            hidden, context = block(hidden, context)
        return 3 * self.last(hidden) @ self.in_space.T

    @torch.no_grad()
    def examples(self, shard: Arrays) -> Batch:
        plant, start, Y, U, label = (torch.from_numpy(shard[name]).float() for name in self.training_fields)
        features = self.encoder(plant.to(self.input_scale.device)).cpu()
        batch = {"features": features[:, None], "inputs": torch.cat([start, Y, U], dim=-1), "label": label}
        if self.target == "state":
            plants = list(map(self.problem.plant_class.from_sensors, shard["plant"]))
            solutions = np.array([exponential_solutions(each, self.problem) for each in plants])
            batch["solutions"] = torch.view_as_real(torch.from_numpy(solutions)).float()
            cornered = np.array([cornered_solutions(each, self.problem, len(FOLLOWED)) for each in plants])
            batch["cornered"] = torch.from_numpy(cornered).float()
        return batch

    def loss(self, batch: Batch) -> Tensor:
        features = batch["features"]
        (plants, stored, _) = batch["label"].shape
        chosen = torch.arange(plants)[:, None], torch.randint(stored, (plants, STORED))
        inputs = batch["inputs"][chosen]
        label = batch["label"][chosen]
        if "solutions" not in batch:
            return relative_error(self.from_features(features, inputs), label).mean()
        fresh = draw_records(batch["solutions"], batch["cornered"], self.problem, FOLLOWED[0], len(FOLLOWED))
        start = fresh["start"]
        errors = []
        for horizon, count in enumerate(FOLLOWED):
            Y, U, state = (fresh[name][:, :count, horizon + (name == "state")] for name in ("Y", "U", "state"))
            inputs = torch.cat([inputs, torch.cat([start[:, :count], Y, U], dim=-1)], dim=1)
            estimate = self.from_features(features, inputs)
            label = torch.cat([label, state], dim=1)
            errors.append(_tame(relative_error(estimate, label)))
            start = estimate[:, -count:].detach()
            inputs = inputs[:, :0]
            label = label[:, :0]
        return torch.cat(errors, dim=1).mean()


def _tame(errors: Tensor) -> Tensor:
    """A fresh state can decay to almost nothing, and its relative error must not swamp the batch."""
    return torch.log1p(errors)
