"""The base class of the models that go window by window, and how they are trained on their own estimates."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ...common import Array, checks
from ...plants import Plant
from ..base import Arrays, Batch
from ..problem import RecordProblem
from ..threads import threads_for
from .channels import START_LIMIT
from .episodes import EpisodeMaker
from .estimator import RecordEstimator
from .losses import BAND_WEIGHT, FORECAST_WEIGHT, band_loss, partial_loss
from .plant_operator import PlantOperator
from .rollout import estimate_records


class RecordOperator(PlantOperator):
    """A learned map (parameters, start, Y, U) → û(t) and its standard deviation, for the plants of one plant file.

    To add a model, subclass this, call `super().__init__(problem, unroll)` and write `forward`. The attribute
    `channels` gives the sizes of its input and its result.

    Args:
        problem: a `RecordProblem`.
        unroll: the number of windows in a training rollout. Each starts from the model's own previous estimate, and is
            scored against the true state.
        memory: the size of a hidden state that each window passes to the next.
        samples: the number of samples in a window; by default as many as the horizon of the plant's `conditions` has.
    """

    later_arguments: ClassVar[dict[str, Any]] = {"memory": 0, "samples": None, "skip": "dense"}

    def __init__(self, problem: RecordProblem, unroll: int = 5, memory: int = 0, samples: int | None = None) -> None:
        super().__init__(problem, samples, memory)
        self.unroll = checks.count("unroll", unroll, 2, 1000)
        if self.is_recorded:
            self.stretch = self.unroll * (self.channels.samples - 1) + 1

    @abstractmethod
    def forward(self, inputs: Tensor) -> Tensor:
        """(batch, channels.size) → (batch, 2 × channels.outputs + channels.memory).

        The result holds the normalised estimates, then the logarithms of their standard deviations, and then the memory
        before its tanh.
        """

    def in_numpy(self) -> Callable[[Array], Array]:
        """`forward` on arrays."""

        def forward(inputs: Array) -> Array:
            with torch.inference_mode(), threads_for(len(inputs)):
                found = self(torch.from_numpy(inputs).to(self.output_scaling)).numpy(force=True).astype(float)
            self.shift_bands(found)
            return found

        return forward

    def shift_bands(self, found: Array) -> None:
        """Add the calibration to what `forward` gave, or to a bias that goes into that."""
        if self.is_calibrated:
            found[..., self.channels.outputs : 2 * self.channels.outputs] += self.band_shift.numpy(force=True)

    def for_plant(
        self, plant: Plant, points: int | None = None, samples: int | None = None, reject: float | None = None
    ) -> RecordEstimator:
        """Build the estimator for a plant. It may differ from the model's only in the parameters that training varied.

        Warns with `OutsideFamilyWarning` if one of those is outside its range. `samples`, if given, must equal the
        model's own. `reject` is as for `OptimalMHE`, and doubles the cost.
        """
        if samples not in (None, self.channels.samples):
            raise ValueError(f"This model's windows have {self.channels.samples} samples, not {samples}; leave it out.")
        return RecordEstimator(self.channels, self.in_numpy(), *self._binding(), plant, points, reject)

    def prepare(self, sensors: np.ndarray, sample: Arrays) -> None:
        if (samples := sample["t"].shape[1]) < 2 * self.channels.samples - 1:
            raise ValueError(
                f"A record has {samples} samples, too few for two of this model's windows of {self.channels.samples}. "
                "Raise data.windows or the plant's `horizon`, or lower model.samples."
            )
        super().prepare(sensors, sample)

    def unrolled(self, handed: Tensor, rest: Tensor) -> Tensor:
        """The means and their log `std` (episode, window, 2 × output), where each window hands on to the next."""
        channels = self.channels
        found = []
        for inputs in rest.unbind(1):
            outputs, memory = self(torch.cat([handed, inputs], dim=1)).tensor_split([2 * channels.outputs], dim=1)
            handed = torch.cat([outputs[:, : channels.carried].clamp(-START_LIMIT, START_LIMIT), memory.tanh()], dim=1)
            found.append(outputs)
        return torch.stack(found, dim=1)

    def loss(self, batch: Batch) -> Tensor:
        """Each window counts by the logarithm of its mean square error, so that the first, which errs most, does not
        rule. Forecasts, which err most of all, count apart."""
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        maker = EpisodeMaker(self.channels, self.scalings()[0])
        if self.is_recorded:
            return self._loss_on_recordings(batch, maker, rng)
        labels, drives, parameters = (batch[name].numpy(force=True) for name in ("labels", "drives", "parameters"))
        *arrays, forecasts = maker.draw(labels, drives, parameters, self.unroll, rng)
        handed, rest, truth = (torch.from_numpy(each).to(self.output_scaling) for each in arrays)
        mean, log_std = self.unrolled(handed, rest).chunk(2, dim=-1)
        squares = (mean - truth) ** 2
        by_part, weights = self._parts
        errors = squares @ by_part.to(squares)
        costs = (errors[forecasts:].mean(dim=0) + 1e-12).log()
        if forecasts:
            costs = costs + FORECAST_WEIGHT * (errors[:forecasts].mean(dim=0) + 1e-12).log()
        return costs.mean(dim=0) @ weights.to(costs) / 2 + BAND_WEIGHT * band_loss(squares.detach(), log_std)

    def _loss_on_recordings(self, batch: Batch, maker: EpisodeMaker, rng: np.random.Generator) -> Tensor:
        channels = self.channels
        labels = torch.cat([batch["labels"], batch["truth"]], dim=-1).numpy(force=True)
        drives, parameters, noise = (batch[name].numpy(force=True) for name in ("drives", "parameters", "noise"))
        *arrays, forecasts = maker.draw(labels, drives, parameters, self.unroll, rng, noise)
        handed, rest, labelled = (torch.from_numpy(each).to(self.output_scaling) for each in arrays)
        found = self.unrolled(handed, rest).unflatten(-1, (2, -1))
        states, readings = found.tensor_split([channels.states], dim=-1)
        mean, log_std = torch.cat([states @ self._to_targets.to(found), readings], dim=-1).unbind(-2)
        cases = torch.zeros(mean.shape[:2], dtype=torch.long, device=mean.device)
        cases[:, 0] = 1
        cases[:forecasts] = 2
        weights = torch.tensor([1, 1 / self.unroll, FORECAST_WEIGHT])
        truth = labelled[..., channels.outputs :]
        return partial_loss(mean, log_std, truth, self._parts, channels.measurements, cases, weights)

    @cached_property
    def _to_targets(self) -> Tensor:
        return torch.from_numpy(self._targets.from_grid.toarray().T).float()

    def estimate_records(self, arrays: Arrays) -> tuple[Array, Array]:
        """From no start: the outputs (plant, sample, output), and their standard deviations."""
        signals = arrays["Y"], self.channels.driving(arrays["U"], arrays["t"]), self._parameters_of(arrays)
        return estimate_records(self.channels, self.in_numpy(), *self.scalings(), None, *signals)
