"""What the models of a plant file share: their scalings, their examples, their validation and their bands."""

from abc import abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ...common import Array
from ...estimators.tracks import BAND
from ...plants.files.documents import build_plant
from ..base import Arrays, Batch, Operator
from ..problem import RecordingProblem, RecordProblem
from .channels import Channels, Scaling
from .losses import weighted_parts
from .targets import Targets, along_last_axis, to_positions

HELD_SHARE = 0.95


def known_mean(values: Array) -> Array:
    """Over the records and the samples; 0 where nothing is known."""
    counts = np.sum(~np.isnan(values), axis=(0, 1))
    return np.nansum(values, axis=(0, 1), dtype=float) / np.maximum(counts, 1)


class PlantOperator(Operator):
    """A model of one plant file, which learns the true state: from its simulations, or from its recordings.

    Attributes:
        plant: the plant that it was learned for. From recordings, that is a `RecordedPlant`.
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
    band_shift: Tensor  # which calibration adds to the logarithm of each output's standard deviation

    def __init__(self, problem: RecordProblem, samples: int | None, memory: int) -> None:
        super().__init__()
        self.problem = problem
        self.plant = build_plant(problem.plant)
        self.channels = channels = Channels(self.plant, problem.points, samples, memory)
        self.is_recorded = isinstance(problem, RecordingProblem)
        self.is_calibrated = self.is_recorded or self.carries_state
        for name, size in (
            ("output_scaling", channels.outputs),
            ("drive_scaling", channels.drives),
            ("drive_range", channels.drives),
        ):
            self.register_buffer(name, torch.stack([torch.zeros(size), torch.ones(size)]))
        if self.is_calibrated:
            self.register_buffer("band_shift", torch.zeros(channels.outputs))

    @abstractmethod
    def estimate_records(self, arrays: Arrays) -> tuple[Array, Array]:
        """From no start: the outputs (plant, sample, output), and their standard deviations."""

    @cached_property
    def _positions(self) -> Array:
        """Those of a dataset's `state`."""
        grid = np.linspace(0, self.plant.length, self.problem.points)
        return np.array(getattr(self.problem, "positions", grid))

    @cached_property
    def _targets(self) -> Targets:
        return Targets(self.plant, self.problem.points, self._positions)

    @cached_property
    def _parts(self) -> tuple[Tensor, Tensor]:
        return weighted_parts(self._targets.groups, len(self.plant.unknown), self.channels.measurements)

    def scalings(self) -> tuple[Scaling, Scaling]:
        """The normalisation of the network's outputs, and that of the signals that drive the plant."""
        outputs, drives = (each.numpy(force=True).astype(float) for each in (self.output_scaling, self.drive_scaling))
        return Scaling(*outputs), Scaling(*drives)

    def _binding(self) -> tuple[Scaling, Scaling, Array]:
        return *self.scalings(), self.drive_range.numpy(force=True).astype(float)

    def _labels(self, shard: Arrays) -> Array:
        return np.concatenate([shard["state"], shard["unknown"], shard["clean"]], axis=-1, dtype=np.float32)

    def _parameters_of(self, arrays: Arrays) -> Array:
        return self.channels.shown_parameters(np.zeros((len(arrays["t"]), 0)) if self.is_recorded else arrays["plant"])

    def prepare(self, sensors: np.ndarray, sample: Arrays) -> None:
        """Fit the scalings. A whole field shares one scale, so that errors count alike at every x."""
        drives = self.channels.driving(sample["U"], sample["t"])
        outputs = self._recorded_scaling(sample) if self.is_recorded else _scaling_of(self._labels(sample))
        for group in self.channels.groups:
            outputs.scale[group] = np.sqrt(np.mean(outputs.scale[group] ** 2))
        for (centre, scale), buffer in ((outputs, self.output_scaling), (_scaling_of(drives), self.drive_scaling)):
            buffer.copy_(torch.from_numpy(np.array([centre, np.where(scale > 1e-7 * np.abs(centre), scale, 1.0)])))
        self.drive_range.copy_(torch.from_numpy(np.array([drives.min(axis=(0, 1)), drives.max(axis=(0, 1))])))

    def _recorded_scaling(self, sample: Arrays) -> Scaling:
        targets = self._targets
        is_scored = ~np.isnan(sample["state"]).all(axis=-1, keepdims=True)
        truth = np.where(is_scored, targets.of(sample["state"], sample["clean"]), np.nan)
        centre = targets.to_grid(np.mean(~np.isnan(truth), axis=(0, 1))) @ known_mean(truth)
        scale = np.empty_like(centre)
        for own, group in zip(self.channels.groups, targets.groups, strict=True):
            deviations = truth[..., group] - (targets.from_grid @ centre)[group]
            scale[own] = np.sqrt(known_mean(deviations.reshape(1, -1, 1) ** 2))
        readings = sample["Y"]
        is_paired = is_scored & ~np.isnan(readings)
        means = known_mean(np.where(is_paired | ~is_paired.any(axis=(0, 1)), readings, np.nan))
        return Scaling(np.append(centre, means), np.append(scale, np.sqrt(known_mean((readings - means) ** 2))))

    def examples(self, shard: Arrays) -> Batch:
        """Scaled. The `labels` are on the grid. From recordings they are a guess, and the `truth` is at the targets."""
        outputs, drives = self.scalings()
        arrays = {
            "drives": drives.to_unit(self.channels.driving(shard["U"], shard["t"])),
            "parameters": self._parameters_of(shard),
        }
        if self.is_recorded:
            arrays |= self._recorded_examples(shard, outputs)
        else:
            arrays["labels"] = outputs.to_unit(self._labels(shard))
        return {name: torch.from_numpy(values).float() for name, values in arrays.items()}

    @cached_property
    def _to_grid(self) -> Array:
        return self._targets.to_grid(np.ones(self._targets.groups[-1].stop)).astype(np.float32)

    def _recorded_examples(self, shard: Arrays, outputs: Scaling) -> dict[str, Any]:
        targets = self._targets
        of_readings = outputs.part(slice(self.channels.carried, None))
        state = targets.of(shard["state"], shard["clean"])
        state -= targets.from_grid @ outputs.centre[: self.channels.states]
        for own, group in zip(self.channels.groups, targets.groups, strict=True):
            state[..., group] /= outputs.scale[own.start]
        readings = of_readings.to_unit(shard["clean"])
        return {
            "labels": np.concatenate([np.nan_to_num(state) @ self._to_grid.T, readings], axis=-1, dtype=np.float32),
            "truth": np.concatenate([state, readings], axis=-1, dtype=np.float32),
            "noise": shard["noise"] / of_readings.scale,
        }

    def estimate_states(self, arrays: Arrays) -> tuple[Array, Array]:
        """From no start: the state where a dataset holds it, and its standard deviation."""
        values, std = (each[..., : self.channels.states] for each in self.estimate_records(arrays))
        if not self.is_recorded:
            return values, std
        readout = to_positions(self.plant, self.problem.points, self._positions)
        bounds = self.plant.bounds_of(self.plant.state_readings(self._positions))
        return along_last_axis(readout, values).clip(*bounds), np.abs(along_last_axis(readout, std))

    def validation_errors(self, shard: Arrays) -> Tensor:
        """Each record's RMS error, over the training states' standard deviation. Recordings count as one record."""
        errors = self.estimate_states(shard)[0] - shard["state"]
        scale = self.scalings()[0].scale
        if not self.is_recorded:
            return torch.from_numpy(np.sqrt(np.mean((errors / scale[: self.channels.states]) ** 2, axis=(1, 2))))
        squares = []
        for own, group in zip(self.channels.groups, self.plant.state_groups(len(self._positions)), strict=True):
            if (is_known := ~np.isnan(shard["state"][..., group])).any():
                squares.append(np.mean((errors[..., group][is_known] / scale[own.start]) ** 2))
        return torch.tensor([np.sqrt(np.mean(squares))])

    def calibrate(self, shards: Iterable[Arrays]) -> None:
        """Widen or narrow the bands of each field and lump, so that they hold 95% of the validation states."""
        if not self.is_calibrated:
            return
        ratios = []
        for shard in shards:
            values, std = self.estimate_states(shard)
            ratios.append((np.abs(values - shard["state"]) / (BAND * std)).reshape(-1, std.shape[-1]))
        for own, group in zip(self.channels.groups, self.plant.state_groups(len(self._positions)), strict=True):
            known = np.concatenate([each[:, group].ravel() for each in ratios])
            if (known := known[~np.isnan(known)]).any():
                self.band_shift[own] += float(np.log(np.quantile(known, HELD_SHARE) + 1e-6))


def _scaling_of(values: Array) -> Scaling:
    return Scaling(values.mean(axis=(0, 1), dtype=float), values[:, ::4].std(axis=(0, 1), dtype=float))
