"""The base class of the models of a plant file, and how they are trained on their own estimates."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ...common import Array, checks
from ...plants import Plant
from ...plants.files.documents import build_plant
from ..base import Arrays, Batch, Operator
from ..problem import RecordProblem
from ..threads import threads_for
from .channels import LOG_STD_RANGE, START_LIMIT, Channels, Scaling
from .episodes import EpisodeMaker
from .estimator import RecordEstimator
from .rollout import estimate_records

BAND_WEIGHT = 0.2
UNKNOWN_WEIGHT = 0.25
READING_WEIGHT = 0.05
FORECAST_WEIGHT = 0.05
FAR = 6.0  # standard deviations


class RecordOperator(Operator):
    """A learned map (parameters, start, Y, U) → û(t) and its standard deviation, for the family of one plant file.

    To add a model, subclass this, call `super().__init__(problem, unroll)` and write `forward`. It is trained on the
    true state, over `unroll` windows that each start from its own last estimate. A window has `samples`, by default
    those of the plant's conditions, and hands `memory` further numbers to the next.

    Attributes:
        plant: the plant file that it was learned for.
        channels: the sizes of its inputs and outputs.
    """

    name: ClassVar[str] = "learned"
    trained_on: ClassVar[str] = "records"
    training_fields: ClassVar[tuple[str, ...]] = ("plant", "t", "U", "clean", "state", "unknown")
    validation_fields: ClassVar[tuple[str, ...]] = ("plant", "t", "Y", "U", "state")
    targets: ClassVar[tuple[str, ...]] = ("state",)
    later_arguments: ClassVar[dict[str, Any]] = {"memory": 0, "samples": None, "skip": "dense"}
    target = "state"
    problem: RecordProblem
    output_scaling: Tensor
    drive_scaling: Tensor
    drive_range: Tensor

    def __init__(self, problem: RecordProblem, unroll: int = 5, memory: int = 0, samples: int | None = None) -> None:
        super().__init__()
        self.problem = problem
        self.unroll = checks.count("unroll", unroll, 2, 1000)
        self.plant = build_plant(problem.plant)
        self.channels = channels = Channels(self.plant, problem.points, samples, memory)
        for name, size in (
            ("output_scaling", channels.outputs),
            ("drive_scaling", channels.drives),
            ("drive_range", channels.drives),
        ):
            self.register_buffer(name, torch.stack([torch.zeros(size), torch.ones(size)]))

    @abstractmethod
    def forward(self, inputs: Tensor) -> Tensor:
        """(batch, channels.size) → (batch, 2 × channels.outputs + channels.memory).

        Those are the means, the logarithms of their `std`, and the memory before its tanh.
        """

    def in_numpy(self) -> Callable[[Array], Array]:
        """`forward` on arrays."""

        def forward(inputs: Array) -> Array:
            with torch.inference_mode(), threads_for(len(inputs)):
                return self(torch.from_numpy(inputs).to(self.output_scaling)).numpy(force=True).astype(float)

        return forward

    def for_plant(
        self, plant: Plant, points: int | None = None, samples: int | None = None, reject: float | None = None
    ) -> RecordEstimator:
        """Bind the model to a plant that differs from its own in the drawn parameters at most.

        Warns with `OutsideFamilyWarning` if one is outside its range. `samples` is the model's own. `reject` is as
        for `OptimalMHE`, and doubles the cost.
        """
        if samples not in (None, self.channels.samples):
            raise ValueError(f"This model's windows have {self.channels.samples} samples, not {samples}; leave it out.")
        limits = self.drive_range.numpy(force=True).astype(float)
        return RecordEstimator(self.channels, self.in_numpy(), *self.scalings(), limits, plant, points, reject)

    def scalings(self) -> tuple[Scaling, Scaling]:
        """Of the outputs, and of the drives."""
        outputs, drives = (each.numpy(force=True).astype(float) for each in (self.output_scaling, self.drive_scaling))
        return Scaling(*outputs), Scaling(*drives)

    def _labels(self, shard: Arrays) -> Array:
        return np.concatenate([shard["state"], shard["unknown"], shard["clean"]], axis=-1, dtype=np.float32)

    def prepare(self, sensors: np.ndarray, sample: Arrays) -> None:
        """Fit the scalings. A whole field shares one scale, so that errors count alike at every x."""
        if (samples := sample["t"].shape[1]) < 2 * self.channels.samples - 1:
            raise ValueError(
                f"A record has {samples} samples, too few for two of this model's windows of {self.channels.samples}. "
                "Raise data.windows or the plant's `horizon`, or lower model.samples."
            )
        labels = self._labels(sample)
        drives = self.channels.driving(sample["U"], sample["t"])
        for values, buffer in ((labels, self.output_scaling), (drives, self.drive_scaling)):
            centre = values.mean(axis=(0, 1), dtype=float)
            scale = values[:, ::4].std(axis=(0, 1), dtype=float)
            for group in self.channels.groups if values is labels else ():
                scale[group] = np.sqrt(np.mean(scale[group] ** 2))
            buffer.copy_(torch.from_numpy(np.array([centre, np.where(scale > 1e-7 * np.abs(centre), scale, 1.0)])))
        self.drive_range.copy_(torch.from_numpy(np.array([drives.min(axis=(0, 1)), drives.max(axis=(0, 1))])))

    def examples(self, shard: Arrays) -> Batch:
        outputs, drives = self.scalings()
        arrays = {
            "labels": outputs.to_unit(self._labels(shard)),
            "drives": drives.to_unit(self.channels.driving(shard["U"], shard["t"])),
            "parameters": self.channels.shown_parameters(shard["plant"]),
        }
        return {name: torch.from_numpy(values).float() for name, values in arrays.items()}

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
        labels, drives, parameters = (batch[name].numpy(force=True) for name in ("labels", "drives", "parameters"))
        maker = EpisodeMaker(self.channels, self.scalings()[0])
        *arrays, forecasts = maker.draw(labels, drives, parameters, self.unroll, rng)
        handed, rest, truth = (torch.from_numpy(each).to(self.output_scaling) for each in arrays)
        mean, log_std = self.unrolled(handed, rest).chunk(2, dim=-1)
        squares = (mean - truth) ** 2
        by_part, weights = self._parts
        errors = squares @ by_part.to(squares)
        costs = (errors[forecasts:].mean(dim=0) + 1e-12).log()
        if forecasts:
            costs = costs + FORECAST_WEIGHT * (errors[:forecasts].mean(dim=0) + 1e-12).log()
        return costs.mean(dim=0) @ weights.to(costs) / 2 + BAND_WEIGHT * _band_loss(squares.detach(), log_std)

    @cached_property
    def _parts(self) -> tuple[Tensor, Tensor]:
        """A matrix that takes the mean over each field, each lump, the unknowns and the readings; and their weights."""
        channels = self.channels
        parts = [(group, 1 / len(channels.groups)) for group in channels.groups]
        parts.append((slice(channels.states, channels.carried), UNKNOWN_WEIGHT))
        parts.append((slice(channels.carried, channels.outputs), READING_WEIGHT))
        parts = [(part, weight) for part, weight in parts if part.stop > part.start]
        means = torch.zeros(channels.outputs, len(parts))
        for column, (part, _) in enumerate(parts):
            means[part, column] = 1 / (part.stop - part.start)
        return means, torch.tensor([weight for _, weight in parts])

    def estimate_records(self, arrays: Arrays) -> tuple[Array, Array]:
        """From no start: the outputs (plant, sample, output), and their standard deviations."""
        channels = self.channels
        signals = arrays["Y"], channels.driving(arrays["U"], arrays["t"]), channels.shown_parameters(arrays["plant"])
        return estimate_records(channels, self.in_numpy(), *self.scalings(), None, *signals)

    def validation_errors(self, shard: Arrays) -> Tensor:
        """Each record's RMS error, over the training states' standard deviation."""
        states = slice(self.channels.states)
        errors = (self.estimate_records(shard)[0][..., states] - shard["state"]) / self.scalings()[0].scale[states]
        return torch.from_numpy(np.sqrt(np.mean(errors**2, axis=(1, 2))))


def _band_loss(squares: Tensor, log_std: Tensor) -> Tensor:
    """Minus a Gaussian's log-likelihood, made linear beyond FAR deviations so that one outlier does not throw a step.

    Only its gradient is needed, and that is quicker written out.
    """
    with torch.no_grad():
        limited = log_std.clamp(*LOG_STD_RANGE)
        scaled = squares * torch.exp(-2 * limited)
        slopes = 1 - torch.minimum(scaled, FAR * scaled.sqrt())
        slopes = torch.where(slopes * (log_std - limited) < 0, 0, slopes)  # it goes no further out of its range
    change = (slopes * log_std).mean()
    return change - change.detach() + (limited + scaled.clamp_max(FAR**2) / 2).mean()
