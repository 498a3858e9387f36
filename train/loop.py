"""The one training loop."""

import logging
import math
import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from copy import deepcopy
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from ..common import as_found, remove_partial_files
from ..common.progress import progress_bar
from ..data_gen import Dataset, RecordSettings
from ..data_gen.recordings.stacks import sample_of
from ..data_gen.settings import RecordingSettings, Settings
from ..models import FNO, DeepONet, Green, LinearFNO, Problem, RecordProblem, save
from ..models.base import Arrays, Batch, Operator
from ..models.problem import RecordingProblem
from ..models.storage import fill_tensors, stored_tensors
from ..plants.order import require_same_order
from . import processes
from .batches import Batches, read_labelled
from .checkpoints import Checkpoint, write_checkpoint
from .metrics_log import MetricsLog
from .optimizers import ResumableSOAP, build_optimizers, schedule
from .run_files import RunFiles, describe_run
from .settings import LoggerSettings, OptimizerSettings, TrainSettings
from .stretches import Stretches
from .threads import Pair, choose_threads, helper, in_turn, loss_in_halves, torch_threads, wants_helper

log = logging.getLogger(__name__)

Model = TypeVar("Model", bound=Operator)
# Normalisation and the trunk are fitted on at most this many plants and bytes, and the encoder on this many plants.
SAMPLE_PLANTS = 4096
SAMPLE_BYTES = 500e6
ENCODER_PLANTS = 32768
PREPARING_SAMPLES = 40_000  # likewise, of recordings
VALIDATING_SAMPLES = 4000
# Their losses are plain means that draw no random numbers, so two threads can take half a batch each.
HALVED = (Green, DeepONet, FNO, LinearFNO)


def problem_of(data: Settings) -> Any:
    """The `problem` for a model's constructor, from the `settings` of the dataset that it will train on."""
    if isinstance(data, RecordingSettings):
        return RecordingProblem(data.plant, data.points, positions=data.positions, known_samples=data.known_samples)
    if isinstance(data, RecordSettings):
        return RecordProblem(data.plant, data.points)
    return Problem(data.kind, data.horizon, data.points, data.samples, data.decay, data.held)


def train(
    model: Model,
    dataset: Dataset,
    out: str | Path,
    name: str,
    settings: TrainSettings | None = None,
    optimizer: OptimizerSettings | None = None,
    logger: LoggerSettings | None = None,
) -> Model:
    """Train `model` on a `Dataset`, and return it with the weights that did best on the validation plants.

    The last three arguments are a `TrainSettings`, an `OptimizerSettings` and a `LoggerSettings`. The model is saved as
    `out/models/<name>.safetensors`. A finished model there is returned as it is, and an unfinished run resumes from its
    checkpoint. Seed torch before building `model` if its initial weights must repeat. A loss that is not finite raises
    FloatingPointError.
    """
    settings = settings or TrainSettings(target=model.targets[0])
    optimizer = optimizer or OptimizerSettings()
    if model.problem != problem_of(dataset.settings):
        raise ValueError(f"The model is for {model.problem}, but the data are for {problem_of(dataset.settings)}.")
    require_same_order(dataset.folder, dataset.description["data"].get("plant"), getattr(model.problem, "plant", None))
    if settings.batch_size % processes.world_size():
        raise ValueError(f"batch_size = {settings.batch_size} must divide among {processes.world_size()} processes.")
    files = RunFiles(Path(out), name, describe_run(model, dataset.description, settings, optimizer))
    is_first = processes.rank() == 0
    if (finished := files.finished_model(quiet=not is_first)) is not None:
        if is_first:
            log.info("Keeping the model in %s", files.model)
        return cast(Model, finished)

    model.target = settings.target
    resumed = files.last_checkpoint(quiet=not is_first)
    with as_found(), torch_threads(choose_threads(settings, resumed, files.checkpoint)):
        if resumed is None and is_first:
            files.log.with_suffix(".wandb-id").unlink(missing_ok=True)  # a run that starts anew gets new curves
        run = _Run(model, dataset, files, settings, optimizer, resumed)
        with (
            MetricsLog(files.log, logger or LoggerSettings(), files.description)
            if is_first
            else nullcontext() as metrics
        ):
            run.take_steps(name, metrics)
            if metrics is not None:
                run.save_best()
                metrics.record_model(files.model)
    processes.wait_for_all()
    processes.copy_from_first(list(_all_tensors(model).values()))
    return model.cpu().eval()


def _all_tensors(model: Operator) -> dict[str, Tensor]:
    return dict(chain(model.named_parameters(), model.named_buffers()))


def _prepare(model: Operator, dataset: Dataset) -> None:
    """Fit what is not learned by gradients, on training plants alone."""
    if isinstance(dataset.settings, RecordingSettings):
        model.prepare(np.zeros(0), sample_of(dataset, "train", PREPARING_SAMPLES))
        return

    def first_plants(fields: tuple[str, ...], most: int) -> dict[str, np.ndarray]:
        count = min(max(1, most // dataset.settings.shard_plants), dataset.settings.shard_count("train"))
        shards = [read_labelled(dataset, "train", shard, fields, model.target) for shard in range(count)]
        return {name: np.concatenate([shard.pop(name) for shard in shards]) for name in fields}

    fields = tuple(dict.fromkeys(model.validation_fields + model.training_fields))
    plant_bytes = sum(array[0].nbytes for array in first_plants(fields, 1).values())
    sensors = first_plants(("plant",), ENCODER_PLANTS)["plant"]
    model.prepare(sensors, first_plants(fields, min(SAMPLE_PLANTS, int(SAMPLE_BYTES / plant_bytes))))


class _Run:
    """A model on its way from its initial weights, or a checkpoint, to the last step."""

    def __init__(
        self,
        model: Operator,
        dataset: Dataset,
        files: RunFiles,
        settings: TrainSettings,
        optimizer: OptimizerSettings,
        resumed: Checkpoint | None,
    ) -> None:
        self.model = model
        self.dataset = dataset
        self.files = files
        self.settings = settings
        self.peak_rate = optimizer.learning_rate
        self.is_first = processes.rank() == 0
        self.state = resumed or Checkpoint(files.description)
        self.state.threads = torch.get_num_threads()
        if not resumed:
            self.state.in_halves = type(model) in HALVED and wants_helper(model, settings) and settings.batch_size > 1
        self.began = time.monotonic() - self.state.seconds
        if resumed:
            fill_tensors(_all_tensors(model), resumed.weights, files.checkpoint)
        if self.is_first:
            for path in (files.model, files.checkpoint, files.log):
                remove_partial_files(path.parent)
            if resumed:
                log.info("Resuming %s at step %d", files.checkpoint, resumed.step)
            else:
                _prepare(model.cpu(), dataset)
        model.to(settings.device)
        processes.copy_from_first(list(_all_tensors(model).values()))
        self.optimizers = build_optimizers(model.parameters(), optimizer)
        for each, stored in zip(self.optimizers, self.state.optimizers, strict=False):
            each.load_state_dict(stored)

    def take_steps(self, name: str, metrics: MetricsLog | None) -> None:
        settings = self.settings
        state = self.state
        batches = (Stretches if self.model.stretch else Batches)(self.model, self.dataset, settings)
        loss_of = processes.shared_loss(self.model)
        share = slice(processes.rank(), None, processes.world_size())
        seed = torch.default_generator.manual_seed if settings.device == "cpu" else torch.manual_seed
        validate_every = -(-settings.steps // settings.validations)
        saved_at = time.monotonic()
        steps = range(state.step, settings.steps)
        self.model.train()
        bar = progress_bar(name, self.is_first, iterable=steps, total=settings.steps, initial=state.step, mininterval=1)
        with bar as progress, helper(wants_helper(self.model, settings)) as both:
            for step in progress:
                seed(hash((settings.seed, step, processes.rank())) % 2**32)
                self._descend(loss_of, {key: t[share].to(settings.device) for key, t in batches.at(step).items()}, both)
                if metrics is None:
                    continue
                if state.step % validate_every == 0 or state.step == settings.steps:
                    progress.set_postfix_str(f"validation error {self._validate():.2e}", refresh=False)
                    metrics.record(state.history)
                is_due = time.monotonic() - saved_at >= settings.checkpoint_seconds
                if (is_due and state.step % batches.period == 0) or state.step == settings.steps:
                    self._checkpoint()
                    saved_at = time.monotonic()

    def _descend(self, loss_of: Callable[[Batch], Tensor], batch: Batch, both: Pair) -> None:
        self.model.zero_grad()
        if self.state.in_halves and processes.world_size() == 1:
            loss = loss_in_halves(self.model, batch, both)
        else:
            (loss := loss_of(batch)).backward()
        value = self._require_finite("loss", processes.average(loss))
        for optimizer in self.optimizers:
            for group in optimizer.param_groups:
                group["lr"] = self.peak_rate * schedule(self.settings, self.state.step)
            try:
                if isinstance(optimizer, ResumableSOAP) and both is not in_turn:
                    optimizer.step_in_halves(both)
                else:
                    optimizer.step()
            except torch.linalg.LinAlgError:  # pyright: ignore[reportPrivateImportUsage]
                self._require_finite("gradient", math.nan)
        total, count = self.state.recent_losses
        self.state.step = self.state.step + 1
        self.state.recent_losses = [total + value, count + 1]
        if self.model.averaging:
            self._average_weights()

    @torch.no_grad()
    def _average_weights(self) -> None:
        rate = 1 / max(min(self.state.step, self.model.averaging * self.settings.steps), 1)
        averaged = self.state.averaged_weights
        for name, parameter in self.model.named_parameters():
            averaged[name] = averaged.get(name, parameter).to(parameter).lerp(parameter, rate)

    def _require_finite(self, what: str, value: float) -> float:
        if not math.isfinite(value):
            raise FloatingPointError(
                f"Training of {self.files.model.stem} stopped at step {self.state.step}: the {what} is NaN or "
                "infinite. Lower optimizer.learning_rate, and train into a new out=."
            )
        return value

    @cached_property
    def _validation_sample(self) -> Arrays:
        return sample_of(self.dataset, "validation", VALIDATING_SAMPLES)

    def _validation_shards(self) -> Iterable[Arrays]:
        if isinstance(self.dataset.settings, RecordingSettings):
            return [self._validation_sample]
        fields = self.model.validation_fields
        numbers = range(self.dataset.settings.shard_count("validation"))
        return (read_labelled(self.dataset, "validation", number, fields, self.settings.target) for number in numbers)

    def _validate(self) -> float:
        judged = self.model
        if averaged := self.state.averaged_weights:
            judged = deepcopy(self.model)
            fill_tensors(dict(judged.named_parameters()), averaged, self.files.checkpoint)
        judged.eval()
        errors = [judged.validation_errors(shard) for shard in self._validation_shards()]
        self.model.train()
        error = self._require_finite("validation error", float(torch.cat(errors).mean()))
        state = self.state
        if all(error < entry["validation_error"] for entry in state.history):
            state.best_weights = {name: p.detach().cpu().clone() for name, p in stored_tensors(judged).items()}
        (total, count) = state.recent_losses
        state.recent_losses = [0.0, 0]
        seconds = time.monotonic() - self.began
        state.history.append({"step": state.step, "seconds": seconds, "loss": total / count, "validation_error": error})
        return error

    def _checkpoint(self) -> None:
        self.state.seconds = time.monotonic() - self.began
        self.state.weights = _all_tensors(self.model)
        self.state.optimizers = [optimizer.state_dict() for optimizer in self.optimizers]
        write_checkpoint(self.files.checkpoint, self.state)

    def save_best(self) -> None:
        fill_tensors(stored_tensors(self.model), self.state.best_weights, self.files.checkpoint)
        self.model.eval().calibrate(self._validation_shards())
        best = min(self.state.history, key=lambda entry: entry["validation_error"])
        self.model.provenance = {
            "settings": self.files.description,
            "step": best["step"],
            "validation_error": best["validation_error"],
            "training_seconds": self.state.seconds,
            "threads": torch.get_num_threads() * processes.world_size(),
            "history": self.state.history,
        }
        save(self.model, self.files.model)
