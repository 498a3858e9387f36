"""The local operator, and how it is trained along records."""

from collections.abc import Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from ...common import Array, checks
from ...plants import Plant
from ...plants.parts.faults import draw_gaps, without_repeats
from ..base import Arrays, Batch
from ..problem import RecordProblem
from ..records.episodes import EpisodeMaker
from ..records.losses import FORECAST_WEIGHT, partial_loss
from ..records.plant_operator import PlantOperator
from ..records.rollout import in_units
from ..records.targets import cubic_weights
from ..threads import threads_for
from .estimator import LocalEstimator, Trained
from .first_guess import best_guess
from .network import Carried, Frame, LocalNetwork

LOSING_SHARE = 0.25  # of the runs, which lose some sensors for good, and others now and then
MOST_LOST = 0.55
FORECAST_SHARE = 0.04  # of the runs, in which all readings stop and return in turn
FORECAST_SAMPLES = 32
SETTLING_SAMPLES = 6
USUAL, LOSING, SETTLING, FORECAST = range(4)
CASE_WEIGHTS = (1.0, 0.4, 0.1, FORECAST_WEIGHT)

OWN_PENALTY = 10.0  # on the mean square of what is not alike at every x
SCARCE = 2000  # samples. With no more than these, the next four act in full; with more, they fade in proportion.
WEIGHT_PENALTY = 3e-4
DROPOUT = 0.1
DISTORTION = 0.15  # of the signals and the state together: the spread of a factor's logarithm, and of an offset
SHIFT = 1.0  # cells, by which the sensors and the state move against the grid
FITTED_SAMPLES = 60_000
VALIDATED_RECORDS = 64
CHUNK_VALUES = 2_000_000


class _Run(NamedTuple):
    """What is drawn once for a run of stretches, and again from its seed for each of them."""

    case: int
    is_dead: np.ndarray
    lost_share: float
    phase: int
    shift: float
    factor: float
    offset: float
    kept: Array


class Local(PlantOperator):
    """A convolutional recurrent network. Like a PDE, it acts on each point and its neighbours, and alike at every x.

    Its memory is a hidden state at each grid point. At each sample it spreads the readings onto the grid, convolves
    them with the memory, and updates the memory through a gate. Its output corrects a linear estimate, which is either
    linear interpolation between the sensors or a regression. It needs far less data than the other models, and a plant
    may leave out some of its sensors. It exports as C. docs/recordings.md describes it.

    Args:
        width, memory: the numbers of channels at each point: within one step, and carried to the next.
        reach: how many points to each side the first convolution reads.
        dilations: the dilations of the gated convolutions that follow, each of width 3.
        unroll: the number of samples through which a gradient flows in training. The memory is carried much further.
        regression: whether the linear estimate may be a regression. That is used only where it is far better than
            interpolation.
    """

    name = "local"
    averaging = 0.1  # on few recordings the weights wander, and validation would choose among them by luck
    carries_state = True

    def __init__(
        self,
        problem: RecordProblem,
        width: int = 24,
        memory: int = 24,
        reach: int = 2,
        dilations: Sequence[int] = (1, 3),
        unroll: int = 12,
        regression: bool = True,
    ) -> None:
        super().__init__(problem, samples=2, memory=0)
        if not isinstance(dilations, list | tuple) or len(dilations) > 16:
            raise ValueError(f"dilations must list at most 16 whole numbers, as in [2,5]; got {dilations!r}.")
        if not isinstance(regression, bool):
            raise ValueError(f"regression must be true or false, got {regression!r}.")
        self.stretch = checks.count("unroll", unroll, 2, 1000)
        self.network = LocalNetwork(
            self.channels,
            checks.count("width", width, most=512),
            checks.count("memory", memory, most=512),
            [checks.count("a dilation", each, 0, 256) for each in dilations],
            2 * checks.count("reach", reach, 0, 16) + 1,
        )
        self._may_regress = regression
        self._scarcity = min(SCARCE / getattr(problem, "known_samples", {}).get("train", np.inf), 1.0)
        self._carried: Carried | None = None

    def for_plant(
        self, plant: Plant, points: int | None = None, samples: int | None = None, reject: float | None = None
    ) -> LocalEstimator:
        """Build the estimator for its plant, which may leave out some sensors. `reject` is as for `OptimalMHE`."""
        if samples not in (None, 2):
            raise ValueError("This model goes from one sample to the next, and has no window; leave `samples` out.")
        network = deepcopy(self.network).cpu().requires_grad_(requires_grad=False)
        trained = Trained(self.channels, network, self.band_shift.cpu().clone(), *self._binding())
        return LocalEstimator(trained, plant, points, reject)

    @torch.no_grad()
    def prepare(self, sensors: np.ndarray, sample: Arrays) -> None:
        """Fit the normalisation and the linear estimate. Sensors of the same quantity share one scale."""
        super().prepare(sensors, sample)
        channels = self.channels
        layout = self.network.layout
        centre, scale = self.output_scaling
        for quantity in set(layout.quantity.tolist()):
            own = channels.carried + np.flatnonzero(layout.quantity == quantity)
            is_state = quantity < len(channels.groups)
            scale[own] = scale[channels.groups[quantity]].mean() if is_state else scale[own].square().mean().sqrt()
        for field, group in enumerate(channels.groups[: layout.fields]):
            profile = centre[group] - centre[group].mean()
            self.network.landmarks[:, field] = profile / profile.std().hypot(scale[group.start])
        self.network.landmarks[:, -2:] = self.network.tensor(layout.near_ends())

        records = slice(max(FITTED_SAMPLES // sample["t"].shape[1], 1))
        examples = self.examples({name: values[records] for name, values in sample.items()})
        truth = examples.get("truth", examples["labels"]).numpy()
        signals = np.concatenate([self._scaled_readings(sample["Y"][records]), examples["drives"]], axis=-1)
        guess = best_guess(channels, layout, self._targets, signals, truth, self._may_regress)
        self.network.first_guess.copy_(self.network.tensor(guess))

    def _scaled_readings(self, Y: Array) -> Array:
        scaling = self.scalings()[0].part(slice(self.channels.carried, None))
        return scaling.to_unit(without_repeats(self.channels.conditions, Y))

    def _draw_run(self, seed: int) -> _Run:
        rng = np.random.default_rng(seed)
        usual_share = 1 - LOSING_SHARE - FORECAST_SHARE
        case = int(rng.choice([USUAL, LOSING, FORECAST], p=[usual_share, LOSING_SHARE, FORECAST_SHARE]))
        dead_share, lost_share = (case == LOSING) * MOST_LOST * rng.random(2)
        dropout = DROPOUT * self._scarcity
        return _Run(
            case=case,
            is_dead=rng.random(self.channels.measurements) < dead_share,
            lost_share=lost_share * (rng.random() < 0.5),
            phase=int(rng.integers(2 * FORECAST_SAMPLES)),
            shift=SHIFT * self._scarcity * rng.uniform(-1, 1),
            factor=np.exp(DISTORTION * self._scarcity * rng.normal()),
            offset=DISTORTION * self._scarcity * rng.normal(),
            kept=(rng.random((1, self.network.own.shape[1])) >= dropout) / (1 - dropout),
        )

    def _losses(self, runs: _Run, ages: np.ndarray, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        """Which readings are lost, and the case of each sample. `ages` are (run, sample)."""
        shape = *ages.shape, self.channels.measurements
        share = np.minimum(self.channels.conditions.missing + np.reshape(runs.lost_share, (-1, 1, 1)), 0.95)
        cases = np.reshape(runs.case, (-1, 1)) + 0 * ages
        is_forecast = (cases == FORECAST) & ((ages + np.reshape(runs.phase, (-1, 1))) // FORECAST_SAMPLES % 2 == 1)
        cases[(cases == FORECAST) & ~is_forecast] = LOSING
        cases[(ages < SETTLING_SAMPLES) & ~is_forecast] = SETTLING
        return draw_gaps(rng, shape, share) | runs.is_dead[:, None] | is_forecast[..., None], cases

    def loss(self, batch: Batch) -> Tensor:
        """On the next stretch of each run. One whose age is 0 begins anew, and the others go on from their state."""
        channels = self.channels
        network = self.network
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        arrays = {name: tensor.numpy(force=True) for name, tensor in batch.items()}
        runs = _Run._make(map(np.array, zip(*map(self._draw_run, arrays["seed"].tolist()), strict=True)))
        factor, offset = (np.reshape(each, (-1, 1, 1)) for each in (runs.factor, runs.offset))
        labels = factor * arrays["labels"] + offset
        truth = factor * arrays.get("truth", arrays["labels"]) + offset
        truth[..., truth.shape[-1] - channels.measurements :][..., network.layout.quantity < len(channels.groups)] = (
            np.nan
        )

        maker = EpisodeMaker(channels, self.scalings()[0])
        is_lost, cases = self._losses(runs, arrays["age"][:, None] + np.arange(labels.shape[1]), rng)
        readings = maker.readings(labels[..., channels.carried :], rng, arrays.get("noise"))
        signals = (
            network.tensor(np.where(is_lost, np.nan, readings)),
            network.tensor(factor * arrays["drives"] + offset),
        )
        shifts = np.asarray(runs.shift)
        frame = network.frame(batch["parameters"], shifts)._replace(kept=network.tensor(runs.kept))
        start, kinds = maker.starts(labels[:, 0], rng)
        first = network.tensor(start), network.tensor(kinds[:, 1]), signals[0][:, 0], signals[1][:, 0]
        carried = self._going_on(network.begin(*first, frame), batch["age"] == 0)

        carried, guess, found = network.along(carried, *signals, frame)
        self._carried = Carried._make(each.detach() for each in carried)
        mean, log_std = self._at_targets(guess, found, frame, shifts)
        known = network.tensor(truth), self._parts, channels.measurements
        loss = partial_loss(mean, log_std, *known, torch.from_numpy(cases).to(mean.device), torch.tensor(CASE_WEIGHTS))
        weights = sum(each.square().sum() for name, each in network.named_parameters() if name.endswith("weight"))
        return loss + OWN_PENALTY * network.own.square().mean() + WEIGHT_PENALTY * self._scarcity * weights

    def _going_on(self, begun: Carried, is_new: Tensor) -> Carried:
        if self._carried is None or is_new.all():
            return begun
        pairs = zip(begun, self._carried, strict=True)
        return Carried._make(torch.where(is_new.view(-1, *[1] * (new.ndim - 1)), new, old) for new, old in pairs)

    def _at_targets(self, guess: Tensor, found: Tensor, frame: Frame, shifts: Array) -> tuple[Tensor, Tensor]:
        """The means and their log `std`. Only the network's grid has moved, and not that of the first guess."""
        layout = self.network.layout
        count, samples = guess.shape[:2]
        at = self._targets.at + layout.cell * np.append(0, shifts)[:, None]
        weights = self.network.tensor(cubic_weights(self.plant, layout.points, at))
        by_point = found.view(count, samples, layout.points, layout.quantities, 2).permute(0, 1, 4, 3, 2)
        fields = by_point[..., : layout.fields, :].reshape(count, -1, layout.points) @ weights[1:].mT
        numbers = by_point[..., layout.fields : layout.fields + layout.numbers, :].mean(dim=-1)
        readings = found.mT.reshape(count, 2 * samples, -1) @ frame.reading.mT
        parts = [fields.view(count, samples, 2, -1), numbers, readings.unflatten(1, (samples, 2))]
        correction, log_std = torch.cat(parts, dim=-1).unbind(2)
        on_grid, rest = guess.tensor_split([layout.fields * layout.points], dim=-1)
        guessed = (on_grid.unflatten(-1, (layout.fields, -1)) @ weights[0].T).flatten(2)
        return torch.cat([guessed, rest], dim=-1) + correction, log_std

    def validation_errors(self, shard: Arrays) -> Tensor:
        """A simulated shard's first records are enough, and all of them would take as long as the training."""
        records = slice(None if self.is_recorded else VALIDATED_RECORDS)
        return super().validation_errors({name: values[records] for name, values in shard.items()})

    @torch.no_grad()
    def estimate_records(self, arrays: Arrays) -> tuple[Array, Array]:
        channels = self.channels
        network = self.network
        outputs, drive_scaling = self.scalings()
        readings = network.tensor(self._scaled_readings(arrays["Y"]))
        drives = network.tensor(drive_scaling.to_unit(channels.driving(arrays["U"], arrays["t"])))
        count = len(readings)
        frame = network.frame(network.tensor(self._parameters_of(arrays)))
        no_start = readings.new_zeros(count, channels.carried), readings.new_zeros(count)
        carried = network.begin(*no_start, readings[:, 0], drives[:, 0], frame)
        parts = []
        chunk = max(CHUNK_VALUES // (count * network.to_outputs.shape[1]), 1)
        with threads_for(count):
            for signals in zip(readings.split(chunk, dim=1), drives.split(chunk, dim=1), strict=True):
                carried, guess, found = network.along(carried, *signals, frame)
                parts.append(network.outputs(guess, found, self.band_shift).numpy(force=True))
        return in_units(channels, outputs, np.concatenate(parts, axis=1))
