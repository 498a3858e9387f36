"""A network for the kernels, inside the explicit formula."""

import warnings

import numpy as np
import torch
from torch import Tensor, nn

from ....common import checks
from ....estimators import LinearEstimator
from ....estimators.estimator import checked_horizon
from ....estimators.exact import ExplicitEstimator
from ....plants import Plant
from ....plants.one_field import as_paper_plant
from ...base import Arrays, Batch
from ...binding import OutsideFamilyWarning, admit, check_contraction, overflow
from ...layers import array, gated_mlp, polynomial_in_numpy
from ...problem import Problem
from ..linear import MatrixOperator
from .formula import Formula
from .hyperbolic import HyperbolicFormula
from .parabolic import ParabolicFormula
from .series import Series

FORMULAS = {"parabolic": ParabolicFormula, "hyperbolic": HyperbolicFormula}
POINTS = (33, 257)
SAMPLES = (21, 401)
BASIS_KERNELS = 4096
EVENNESS = 0.35  # as in Green's trunk


class Flex(MatrixOperator):
    """The paper's formula with learned kernels: one model for every horizon, grid and decay rate.

    The backstepping kernels are written in a basis from a proper orthogonal decomposition (POD) of the training plants'
    kernels. A power series in the plant's features gives their coefficients, and is fitted by least squares. A small
    trained network corrects that series, but gains little. The explicit formula then turns the kernels into the matrix
    of any window.

    Args:
        modes: the size of the kernels' basis.
        features: how many principal components of the plant's `encoding` it reads.
        gates, carried, terms: the size of the power series. Each of its `terms` comes from products of the first
            `gates` features with the first `carried` coefficients of the term before.
        width, depth: the width and the number of the blocks in the correcting network.
    """

    trained_on = "exact kernels, given the formula"
    training_fields = ("plant",)
    targets = ("estimate",)
    scale: Tensor

    def __init__(
        self,
        problem: Problem,
        modes: int = 128,
        features: int = 32,
        gates: int = 24,
        carried: int = 40,
        terms: int = 12,
        width: int = 48,
        depth: int = 2,
    ) -> None:
        super().__init__(problem, features)
        if problem.held:
            raise ValueError("flex learns kernels, which serve both kinds of input; train it with data.inputs=smooth.")
        for name, value in {"modes": modes, "gates": gates, "carried": carried, "terms": terms}.items():
            checks.count(name, value, 2, 1024)
        self.formula: Formula = FORMULAS[problem.kind](problem, modes)
        for name in self.formula.taken_exactly:
            self.encoder.ignore(name)
        self._series = [Series(self.encoder.features, size, gates, carried, terms) for size in self.formula.block_modes]
        self.series = nn.ModuleList(self._series)
        self.branch = gated_mlp(self.encoder.features, width, depth, modes, activation=nn.Identity)
        for parameter in self.branch[-1].parameters():
            nn.init.zeros_(parameter)
        self.register_buffer("scale", torch.zeros(modes))

    @property
    def horizons(self) -> tuple[float, float]:
        """The range of horizons that it is meant for, in scaled time."""
        shortest, longest = self.formula.horizons
        return min(shortest, self.problem.horizon), max(longest, self.problem.horizon)

    def _summed(self, features: Tensor) -> Tensor:
        return torch.cat([series(features) for series in self._series], dim=1)

    def coefficients(self, features: Tensor) -> Tensor:
        return self._summed(features) + self.branch(features) * self.scale

    def _one_plant(self, sensors: np.ndarray) -> np.ndarray:
        """`coefficients` for one plant, in NumPy."""
        features = self.encoder.one_plant(sensors)
        summed = np.concatenate([series.one_plant(features) for series in self._series])
        return summed + polynomial_in_numpy(self.branch, features) * array(self.scale)

    def _decay(self, decay: float | None, time_scale: float) -> float:
        scaled = self.problem.decay if decay is None else checks.non_negative("decay", decay) * time_scale
        self.problem.plant_class.check_decay(scaled)
        return scaled

    def _grids(self, points: int | None, samples: int | None) -> tuple[int, int]:
        own = self.problem
        return checks.grid(own.points if points is None else points, own.samples if samples is None else samples)

    def matrices(
        self,
        plant: Tensor,
        horizon: float | None = None,
        points: int | None = None,
        samples: int | None = None,
        decay: float | None = None,
    ) -> Tensor:
        """The estimator's matrix for each plant, of the shape (plants, points, points + 2 × samples).

        `plant` is a tensor with one plant's `encoding` in each row. The result is differentiable with respect to it.
        The horizon and the decay are in scaled time.
        """
        self._require_sensors(plant)
        horizon = checks.positive("horizon", self.problem.horizon if horizon is None else horizon)
        decay = self._decay(decay, 1.0)
        coefficients = self.coefficients(self.encoder(plant + decay))
        return self.formula.matrices(coefficients, plant, horizon, *self._grids(points, samples), decay)

    def predict(self, features: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        raise ValueError("flex needs more of the plant than its features; call the model, `matrices` or `for_plant`.")

    def for_plant(
        self,
        plant: Plant,
        points: int | None = None,
        samples: int | None = None,
        horizon: float | None = None,
        decay: float | None = None,
        *,
        inputs: str | None = None,
    ) -> LinearEstimator:
        """Build the estimator for one plant, in that plant's own units. The result does all that `ExactMHE` does.

        The defaults are the training settings. Warns with `OutsideFamilyWarning` outside the model's plants, horizons
        or grids, and with `StabilityWarning` if the estimator would diverge when fed its own estimates. `inputs` is as
        for `ExactMHE`. For held inputs, this method also runs a simulation of the plant.
        """
        scale = getattr(plant, "time_scale", 1.0)
        decay = self._decay(decay, scale)
        sensors, points, samples = admit(self, plant, points, samples, decay)
        horizon = checked_horizon(plant, self.problem.horizon * scale if horizon is None else horizon)
        self._check_range(horizon / scale, points, samples)
        with np.errstate(all="ignore"):
            coefficients = self._one_plant(sensors + decay)
            if not np.abs(coefficients).max() < 1e30:
                raise overflow()
            factors = self.formula.factors(coefficients, sensors, points, decay)
            estimator = ExplicitEstimator(as_paper_plant(plant), factors, horizon, samples, inputs)
        check_contraction(estimator)
        return estimator

    def _check_range(self, horizon: float, points: int, samples: int) -> None:
        settings = {
            "the scaled horizon": (horizon, self.problem.horizon, self.horizons),
            "points": (points, self.problem.points, POINTS),
            "samples": (samples, self.problem.samples, SAMPLES),
        }
        outside = [
            f"{name} is {value:.4g}, not {least:g} to {most:g}"
            for name, (value, own, (least, most)) in settings.items()
            if value != own and not least * (1 - 1e-9) <= value <= most * (1 + 1e-9)
        ]
        if outside:
            message = f"The window is outside the model's range: {'; '.join(outside)}. Use ExactMHE."
            warnings.warn(message, OutsideFamilyWarning, stacklevel=3)

    @torch.no_grad()
    def prepare(self, sensors: np.ndarray, sample: Arrays) -> None:
        super().prepare(sensors + self.problem.decay, sample)
        kin, kernels = self.formula.solved(sample["plant"] + self.problem.decay)
        self.formula.fit(kernels[:BASIS_KERNELS])
        coefficients = self.formula.project(kernels)[0]
        features = self.encoder(torch.from_numpy(kin).float())
        for series, block in zip(self._series, coefficients.split(self.formula.block_modes, dim=1), strict=True):
            series.fit(features, block, self.formula.ridge)
        spread = (coefficients - self._summed(features)).abs().median(dim=0).values
        self.scale.copy_(3 * spread**EVENNESS * spread.max() ** (1 - EVENNESS))

    @torch.no_grad()
    def examples(self, shard: Arrays) -> Batch:
        kin, kernels = self.formula.solved(shard["plant"] + self.problem.decay)
        (coefficients, missed) = self.formula.project(kernels)
        features = self.encoder(torch.tensor(kin).to(self.scale))
        return {"features": features.cpu(), "rest": coefficients - self._summed(features).cpu(), "missed": missed}

    def loss(self, batch: Batch) -> Tensor:
        """The weighted error of the kernels."""
        error = self.branch(batch["features"]) * self.scale - batch["rest"]
        return torch.column_stack([error, batch["missed"]]).norm(dim=-1).mean()
