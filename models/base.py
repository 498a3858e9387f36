"""The base class of the neural operators."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from ..common import RecordsArguments, checks
from ..estimators import Estimator
from ..plants import Plant
from .binding import bind_network, require_own_inputs
from .encoder import PlantEncoder
from .problem import Problem

Arrays = Mapping[str, np.ndarray]
Batch = dict[str, Tensor]

# A model file names its class. Only classes that are already imported can be named, so loading runs no foreign code.
MODEL_CLASSES: dict[str, type["Operator"]] = {}


def relative_error(estimate: Tensor, truth: Tensor) -> Tensor:
    return (estimate - truth).norm(dim=-1) / truth.norm(dim=-1).clamp_min(1e-30)


class Operator(RecordsArguments, nn.Module, ABC):
    """What training and storage need of a model.

    Attributes:
        provenance: the dataset, plant family and training settings, once trained.
        target: what the labels were in training: the exact MHE's "estimate", or the true "state".
    """

    trained_on: ClassVar[str]
    training_fields: ClassVar[tuple[str, ...]]
    validation_fields: ClassVar[tuple[str, ...]]
    targets: ClassVar[tuple[str, ...]]
    # Arguments that are newer than some stored runs, with the values that those runs had. Files leave those out.
    later_arguments: ClassVar[dict[str, Any]] = {}
    target: str
    problem: Any
    stretch: int | None = None  # the samples of an example, for a model that trains on parts of records
    averaging: float = 0.0  # the share of the steps over which a moving average of its weights stands for them
    carries_state: bool = False  # whether its loss goes on from where that of the batch before ended

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        MODEL_CLASSES[cls.__name__] = cls

    def __init__(self) -> None:
        super().__init__()
        self.provenance: dict[str, Any] = {}

    @abstractmethod
    def for_plant(self, plant: Plant, points: int | None = None, samples: int | None = None) -> Estimator: ...

    @abstractmethod
    def prepare(self, sensors: np.ndarray, sample: Arrays) -> None: ...

    @abstractmethod
    def examples(self, shard: Arrays) -> Batch: ...

    @abstractmethod
    def loss(self, batch: Batch) -> Tensor: ...

    @abstractmethod
    def validation_errors(self, shard: Arrays) -> Tensor:
        """Their mean chooses the checkpoint."""

    def calibrate(self, shards: Iterable[Arrays]) -> None:
        """Fit what the validation data decide, once the weights are chosen."""


class NeuralOperator(Operator):
    """A learned map (plant, start, Y, U) → û(t) on the unit domain.

    To add a model, subclass this, call `super().__init__(problem)` and write `predict`. The constructor's other
    arguments must be numbers, text or lists: the model's file stores them.

    Attributes:
        problem: its `Problem`, which gives the PDE class, the horizon and the grids.
        encoder: maps `Plant.encoding()` to `encoder.features` numbers.
    """

    trained_on: ClassVar[str] = "windows"
    validation_fields: ClassVar[tuple[str, ...]] = ("plant", "start", "Y", "U", "label")
    training_fields: ClassVar[tuple[str, ...]] = ("plant", "start", "Y", "U", "label")
    targets: ClassVar[tuple[str, ...]] = ("estimate", "state")
    target = "estimate"
    input_scale: Tensor
    problem: Problem

    def __init__(self, problem: Problem, features: int = 32) -> None:
        super().__init__()
        self.problem = problem
        self.encoder = PlantEncoder(problem.plant_class, checks.count("features", features, most=1024))
        self.register_buffer("input_scale", torch.ones(problem.inputs))

    @abstractmethod
    def predict(self, features: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        """The network itself: a batch of estimates, of the shape (batch, points).

        `features` is (batch, encoder.features), `start` is (batch, points), and `Y` and `U` are (batch, samples). All
        are normalised, so that their values are of about unit size.
        """

    def forward(self, plant: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        """Estimate for a batch of plants. `plant` is a tensor with one plant's `encoding` in each row.

        `start` is (plants, points) or (plants, windows, points). `Y` and `U` have samples in place of points.
        """
        inputs = self.join(plant, start, Y, U)
        features = self.encoder(plant)
        if inputs.ndim == 3:
            features = features.repeat_interleave(inputs.shape[1], dim=0)
        return self.from_features(features, inputs.flatten(end_dim=-2)).reshape(start.shape)

    def for_plant(
        self, plant: Plant, points: int | None = None, samples: int | None = None, *, inputs: str | None = None
    ) -> Estimator:
        """Build the estimator for one plant, in that plant's own units, on the training grids or on others.

        Warns with `OutsideFamilyWarning` if the plant's coefficients are larger or rougher than in training, and with
        `StabilityWarning` if the estimator would diverge when fed its own estimates. `inputs` is "smooth" or "held",
        and must be the kind that the model was trained on.
        """
        require_own_inputs(self.problem, plant, inputs, samples)
        return bind_network(self, plant, points, samples)

    def join(self, plant: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        """Check the shapes, and join start, Y and U along their last axis."""
        points = self.problem.points
        samples = self.problem.samples
        sensors = self.encoder.axes.shape[0]
        batch = start.shape[:-1]
        if not (
            len(batch) in (1, 2)
            and plant.shape == (batch[0], sensors)
            and start.shape[-1] == points
            and Y.shape == U.shape == (*batch, samples)
        ):
            raise ValueError(
                f"Expected plant (B, {sensors}), start (B, [W,] {points}), and Y and U (B, [W,] {samples}); got "
                f"{', '.join(str(tuple(tensor.shape)) for tensor in (plant, start, Y, U))}."
            )
        return torch.cat([start, Y, U], dim=-1)

    def normalise(self, inputs: Tensor) -> tuple[list[Tensor], Tensor]:
        """Start, Y and U at unit size, and that size. The exact map is homogeneous, so the size can be put back."""
        scaled = inputs * self.input_scale
        size = scaled.norm(dim=-1, keepdim=True) / self.problem.inputs**0.5
        parts = (scaled / size.clamp_min(1e-30)).split([self.problem.points, *2 * [self.problem.samples]], dim=-1)
        return list(parts), size

    def from_features(self, features: Tensor, inputs: Tensor) -> Tensor:
        parts, size = self.normalise(inputs)
        return size * self.predict(features, *parts)

    def prepare(self, sensors: np.ndarray, sample: Arrays) -> None:
        """Fit the normalisation, from the training plants' sensors and the arrays of some of those plants."""
        self.encoder.fit(sensors)
        sizes = [float(np.sqrt(np.mean(np.square(sample[name], dtype=float)))) or 1.0 for name in ("start", "Y", "U")]
        lengths = [self.problem.points, self.problem.samples, self.problem.samples]
        self.input_scale.copy_(torch.from_numpy(np.repeat(1 / np.array(sizes), lengths)))

    @torch.no_grad()
    def examples(self, shard: Arrays) -> Batch:
        """A shard's `training_fields` as training examples, on the CPU, along the first axis."""
        plant, start, Y, U, label = (torch.from_numpy(shard[name]).float() for name in self.training_fields)
        features = self.encoder(plant.to(self.input_scale.device)).cpu()
        return {
            "features": features.repeat_interleave(start.shape[1], dim=0),
            "inputs": torch.cat([start, Y, U], dim=-1).flatten(end_dim=1),
            "label": label.flatten(end_dim=1),
        }

    def loss(self, batch: Batch) -> Tensor:
        """The mean relative L2 error of a batch of examples."""
        return relative_error(self.from_features(batch["features"], batch["inputs"]), batch["label"]).mean()

    @torch.no_grad()
    def estimate_windows(self, arrays: Arrays) -> np.ndarray:
        """The estimates for a dataset's windows, (plants, windows, points)."""
        tensors = [torch.from_numpy(arrays[name]).to(self.input_scale) for name in ("plant", "start", "Y", "U")]
        chunks = zip(*(tensor.split(16) for tensor in tensors), strict=True)
        return torch.cat([self(*chunk) for chunk in chunks]).numpy(force=True)

    def validation_errors(self, shard: Arrays) -> Tensor:
        return relative_error(*map(torch.from_numpy, (self.estimate_windows(shard), shard["label"])))
