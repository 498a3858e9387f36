"""The base class of the models of a plant file, and how they are trained on their own estimates."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from ...common import Array, checks
from ...numerics import gaussian_covariance, uniform
from ...plants import Plant
from ...plants.files.documents import build_plant
from ...plants.parts.conditions import draw_gaps
from ..base import Arrays, Batch, Operator
from ..problem import RecordProblem
from ..threads import threads_for
from .channels import GIVEN_START, LOG_STD_RANGE, NO_START, START_LIMIT, Channels, Scaling, own_start
from .estimator import RecordEstimator
from .rollout import estimate_records

GIVEN_SHARE = 0.25  # of the training records, which begin from a start that is given and more or less wrong
COMPLETE_SHARE, MOST_MISSING = 0.5, 0.35  # the others lose up to this share of their readings, or twice the usual
BAND_WEIGHT, UNKNOWN_WEIGHT, READING_WEIGHT = 0.2, 0.25, 0.05


class RecordOperator(Operator):
    """A learned map (parameters, start, Y, U) → û(t) and its standard deviation, for the family of one plant file.

    To add a model, subclass this, call `super().__init__(problem, unroll)` and write `forward`. It is trained on the
    true state, over `unroll` windows that each start from its own last estimate.

    Attributes:
        plant: the plant file that it was learned for.
        channels: the sizes of its inputs and outputs.
    """

    name: ClassVar[str] = "learned"
    trained_on: ClassVar[str] = "records"
    training_fields: ClassVar[tuple[str, ...]] = ("plant", "t", "U", "clean", "state", "unknown")
    validation_fields: ClassVar[tuple[str, ...]] = ("plant", "t", "Y", "U", "state")
    targets: ClassVar[tuple[str, ...]] = ("state",)
    target = "state"
    problem: RecordProblem
    output_scaling: Tensor
    drive_scaling: Tensor
    drive_range: Tensor

    def __init__(self, problem: RecordProblem, unroll: int = 5) -> None:
        super().__init__()
        self.problem, self.unroll = problem, checks.count("unroll", unroll, 2, 1000)
        self.plant = build_plant(problem.plant)
        self.channels = channels = Channels(self.plant, problem.points)
        for name, size in (
            ("output_scaling", channels.outputs),
            ("drive_scaling", channels.drives),
            ("drive_range", channels.drives),
        ):
            self.register_buffer(name, torch.stack([torch.zeros(size), torch.ones(size)]))

    @abstractmethod
    def forward(self, inputs: Tensor) -> Tensor:
        """(batch, channels.size) → (batch, 2 × channels.outputs): the means, and the logarithms of their `std`."""

    def in_numpy(self) -> Callable[[Array], Array]:
        """`forward` on arrays."""

        def forward(inputs: Array) -> Array:
            with torch.inference_mode(), threads_for(len(inputs)):
                return self(torch.from_numpy(inputs).to(self.output_scaling)).numpy(force=True).astype(float)

        return forward

    def for_plant(self, plant: Plant, points: int | None = None, samples: int | None = None) -> RecordEstimator:
        """Bind the model to a plant that differs from its own in the drawn parameters at most.

        Warns with `OutsideFamilyWarning` if one is outside its range. `samples` is the model's own.
        """
        if samples not in (None, self.channels.samples):
            raise ValueError(f"This model's windows have {self.channels.samples} samples, not {samples}; leave it out.")
        limits = self.drive_range.numpy(force=True).astype(float)
        return RecordEstimator(self.channels, self.in_numpy(), *self.scalings(), limits, plant, points)

    def scalings(self) -> tuple[Scaling, Scaling]:
        """Of the outputs, and of the drives."""
        outputs, drives = (each.numpy(force=True).astype(float) for each in (self.output_scaling, self.drive_scaling))
        return Scaling(*outputs), Scaling(*drives)

    def _labels(self, shard: Arrays) -> Array:
        return np.concatenate([shard["state"], shard["unknown"], shard["clean"]], axis=-1, dtype=np.float32)

    def prepare(self, sensors: np.ndarray, sample: Arrays) -> None:
        """Fit the scalings. The whole profile shares one scale, so that errors count alike at every x."""
        labels, drives = self._labels(sample), self.channels.driving(sample["U"], sample["t"])
        for values, buffer in ((labels, self.output_scaling), (drives, self.drive_scaling)):
            centre, scale = values.mean(axis=(0, 1), dtype=float), values[:, ::4].std(axis=(0, 1), dtype=float)
            if values is labels:
                scale[: self.problem.points] = np.sqrt(np.mean(scale[: self.problem.points] ** 2))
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

    def _fresh_readings(self, clean: Array, rng: np.random.Generator) -> Array:
        """With new noise and new gaps at every visit, so that neither can be learned by heart."""
        conditions, records = self.channels.conditions, (len(clean), 1, 1)
        noise = np.array(list(conditions.noise.values())) / self.scalings()[0].scale[self.channels.carried :]
        share = rng.uniform(0, min(max(MOST_MISSING, 2 * conditions.missing), 0.95), records)
        is_lost = draw_gaps(rng, clean.shape, share * (rng.random(records) > COMPLETE_SHARE))
        is_lost |= rng.random((len(clean), 1, clean.shape[-1])) < 0.01  # a sensor that is dead throughout
        return np.where(is_lost, np.nan, clean + noise * rng.normal(size=clean.shape)).astype(np.float32)

    def _first_starts(self, truth: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The starts and their kinds."""
        points, count = self.problem.points, len(truth)
        variances, shapes = np.linalg.eigh(gaussian_covariance(uniform(points), 0.2))
        errors = rng.normal(size=(count, points)) * np.sqrt(np.maximum(variances, 0)) @ shapes.T
        starts = np.zeros((count, self.channels.carried))
        starts[:, :points] = truth[:, :points] + 10 ** rng.uniform(-2.5, 0, (count, 1)) * errors
        is_flat, is_given = rng.random(count) < 0.1, rng.random((count, 1)) < GIVEN_SHARE
        outputs = self.scalings()[0].part(slice(points))
        levels = outputs.centre.mean() + 1.5 * outputs.scale * rng.normal(size=(int(is_flat.sum()), 1))
        starts[is_flat, :points] = outputs.to_unit(levels)
        return starts * is_given, np.where(is_given, GIVEN_START, NO_START)

    def loss(self, batch: Batch) -> Tensor:
        """Each record is entered at a random sample, with a first window of a random length."""
        channels, lag, rng = (
            self.channels,
            self.channels.samples - 1,
            np.random.default_rng(int(torch.randint(2**62, ()))),
        )
        labels, drives = batch["labels"].numpy(force=True), batch["drives"].numpy(force=True)
        count, unroll = len(labels), min(self.unroll, (labels.shape[1] - 1) // lag)
        records = np.arange(count)[:, None]
        # Half are entered at their first sample, which is how a record starts when nothing came before it.
        first = rng.integers(labels.shape[1] - unroll * lag, size=(count, 1)) * (rng.random((count, 1)) < 0.5)
        rows, ends = (
            first + np.arange(unroll * lag + 1),
            rng.integers(lag + 1, size=(count, 1)) + lag * np.arange(unroll),
        )
        readings = self._fresh_readings(labels[..., channels.carried :][records, rows], rng)
        arrays = (
            channels.windows(readings, drives[records, rows], ends),
            labels[records, first + ends],
            own_start(ends, lag),
            *self._first_starts(labels[records[:, 0], first[:, 0]], rng),
        )
        windows, truth, kinds, start, kind = (torch.from_numpy(each).to(self.output_scaling) for each in arrays)
        outputs = []
        for window in range(unroll):
            start = start.clamp(-START_LIMIT, START_LIMIT)
            outputs.append(self(torch.cat([start, kind, batch["parameters"].to(start), windows[:, window]], dim=1)))
            start, kind = outputs[-1][:, : channels.carried], kinds[:, window]
        return self._objective(torch.stack(outputs, dim=1), truth)

    def _objective(self, outputs: Tensor, truth: Tensor) -> Tensor:
        """The logarithm of each window's mean square error, so that the first, which errs most, does not rule."""
        (mean, log_std), channels = outputs.chunk(2, dim=-1), self.channels
        squares, log_std = (mean - truth) ** 2, log_std.clamp(*LOG_STD_RANGE)
        scaled = squares.detach() * torch.exp(-2 * log_std)
        # A Gaussian's likelihood, made linear in the far tail so that one outlier does not throw a step.
        total = (
            BAND_WEIGHT * (log_std + torch.where(scaled < 36, scaled / 2, 6 * scaled.clamp_min(36).sqrt() - 18)).mean()
        )
        parts = squares.split([channels.points, channels.carried - channels.points, channels.measurements], dim=-1)
        for part, weight in zip(parts, (1.0, UNKNOWN_WEIGHT, READING_WEIGHT), strict=True):
            if part.numel():
                total = total + weight * (part.mean(dim=(0, 2)) + 1e-12).log().mean() / 2
        return total

    def estimate_records(self, arrays: Arrays) -> tuple[Array, Array]:
        """From no start: the outputs (plant, sample, output), and their standard deviations."""
        channels = self.channels
        signals = arrays["Y"], channels.driving(arrays["U"], arrays["t"]), channels.shown_parameters(arrays["plant"])
        return estimate_records(channels, self.in_numpy(), *self.scalings(), None, *signals)

    def validation_errors(self, shard: Arrays) -> Tensor:
        """Each record's RMS error, over the training states' standard deviation."""
        errors = self.estimate_records(shard)[0][..., : self.problem.points] - shard["state"]
        return torch.from_numpy(np.sqrt(np.mean(errors**2, axis=(1, 2))) / self.scalings()[0].scale[0])
