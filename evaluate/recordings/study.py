"""The models and their rivals on the same test recordings."""

import logging
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ...common import Array
from ...data_gen import Dataset
from ...data_gen.recordings.stacks import sample_of, whole_recordings
from ...data_gen.settings import RecordingSettings
from ...models.base import Arrays
from ...models.records.plant_operator import PlantOperator, known_mean
from ...plants import Plant
from ...plants.files.documents import build_plant
from ..records.filters import MEAN_PROFILE
from ..records.study import TIMED_STEPS, Metrics, step_seconds
from ..settings import EvaluationSettings
from .kalman import Kalman
from .linear import Ridge, StraightLines, mean_profile
from .scores import Score
from .signals import Signals
from .trees import BoostedTrees

log = logging.getLogger(__name__)
LINES, RIDGE, TREES, KALMAN = "straight lines", "ridge regression", "boosted trees", "Kalman filter"
RIVALS = (KALMAN, TREES, RIDGE, LINES, MEAN_PROFILE)
FEWEST_BLOCKS = 16
SHOWN_SAMPLES = 1000
Estimator = Callable[[Arrays], tuple[Array, Array | None]]  # the state, and any standard deviations


class Shown(NamedTuple):
    """The beginning of the first test recording, for the pictures."""

    plant: Plant
    t: Array
    x: Array
    truth: Array
    estimates: dict[str, Array]


class RecordingStudy:
    """With several fields or lumps, an error is a share of its own one's spread in the training recordings."""

    def __init__(self, models: Mapping[str, PlantOperator], dataset: Dataset, settings: EvaluationSettings) -> None:
        data: RecordingSettings = dataset.settings
        self._models = models
        self._dataset = dataset
        self._settings = settings
        self._plant = plant = data.family()
        self._x = np.array(data.positions)
        self._lost = settings.lost_sensors(plant)
        self._train = sample_of(dataset, "train", settings.rival_samples)
        self._validation = sample_of(dataset, "validation", settings.rival_samples // 8)
        self._groups = dict(zip((*plant.fields, *plant.lumps), plant.state_groups(len(self._x)), strict=True))
        self._profile = mean_profile(plant, self._x, self._train)
        self._units = np.ones(len(self._profile))
        for group in self._groups.values() if len(self._groups) > 1 else ():
            deviations = self._train["state"][..., group] - self._profile[group]
            self._units[group] = np.sqrt(known_mean(deviations.reshape(1, -1, 1) ** 2)[0]) or 1

    def _error(self, values: Array) -> float:
        return Score(self._units).add(self._validation["state"], values).rms

    def _tuned_rivals(self, progress: tqdm) -> tuple[dict[str, Estimator], dict[str, Any]]:
        """And the settings of each."""
        data: RecordingSettings = self._dataset.settings
        equation = build_plant(data.equation) if data.equation else None
        signals = Signals(self._plant, self._train)
        lines = StraightLines(signals, equation, self._x, self._profile)
        lines.tune(self._validation, self._error)
        ridge = Ridge(signals, self._profile)
        ridge.tune(self._train, self._validation, self._error)
        progress.update()
        trees = BoostedTrees(signals, self._x, {LINES: lines, RIDGE: ridge}, self._settings.seed)
        trees.tune(self._train, self._validation, self._settings.rival_samples)
        progress.update()

        def with_no_bands(estimate: Callable[[Arrays], Array]) -> Estimator:
            return lambda arrays: (estimate(arrays), None)

        plain = {TREES: trees, RIDGE: ridge, LINES: lines}
        rivals = {name: with_no_bands(rival.estimate) for name, rival in plain.items()}
        rivals[MEAN_PROFILE] = with_no_bands(lambda arrays: np.broadcast_to(self._profile, arrays["state"].shape))
        settings: dict[str, Any] = {name: rival.settings._asdict() for name, rival in plain.items()}
        if equation and (kalman := self._tuned_kalman(equation)):
            rivals = {KALMAN: kalman.estimate_states} | rivals
            settings[KALMAN] = kalman.settings._asdict()
        progress.update()
        return rivals, settings

    def _tuned_kalman(self, equation: Plant) -> Kalman | None:
        try:
            kalman = Kalman(equation, self._x, self._plant.require_conditions().step, self._train)
        except ValueError as error:
            log.warning("Warning: the report has no Kalman filter, because that fails on the recordings: %s", error)
            return None
        kalman.tune(self._validation, self._error)
        return kalman

    def run(self, progress: tqdm) -> tuple[Metrics, Shown]:
        import sklearn.ensemble  # noqa: F401 (its threads can be limited only once it is loaded)

        with threadpool_limits(1):
            return self._run(progress)

    def _run(self, progress: tqdm) -> tuple[Metrics, Shown]:
        rivals, settings = self._tuned_rivals(progress)
        everyone: dict[str, Estimator] = {name: model.estimate_states for name, model in self._models.items()}
        everyone |= rivals
        blocks = -(-FEWEST_BLOCKS // self._dataset.settings.test)
        scores = {name: Score(self._units, blocks) for name in everyone}
        lost_scores = {name: Score(self._units) for name in everyone if self._lost}
        is_lost = np.isin(list(self._plant.measurements), self._lost)
        shown = None
        for arrays in whole_recordings(self._dataset, "test"):
            truth = arrays["state"]
            estimates = {}
            for name, estimate in everyone.items():
                values, std = estimate(arrays)
                scores[name].add(truth, values, std)
                estimates[name] = values[0, :SHOWN_SAMPLES].copy()
                if self._lost:
                    lost_scores[name].add(truth, *estimate(arrays | {"Y": np.where(is_lost, np.nan, arrays["Y"])}))
            rows = 0, slice(SHOWN_SAMPLES)
            shown = shown or Shown(self._plant, arrays["t"][rows], self._x, truth[rows].copy(), estimates)
        progress.update()

        entries = {}
        for name, estimate in everyone.items():
            entries[name] = scores[name].summary(self._groups)
            entries[name]["validation"] = self._error(estimate(self._validation)[0])
            entries[name] |= {"settings": settings[name]} if name in settings else {}
            if self._lost:
                lost = lost_scores[name].summary(self._groups)
                entries[name] |= {"lost": lost["rms"], "lost_mean_rms": lost["mean_rms"], "lost_held": lost["held"]}
        progress.update()
        for name, model in self._models.items():
            entries[name] |= self._costs(model)
        progress.update()
        assert shown is not None
        models = {name: entries[name] for name in self._models}
        return {"lost": self._lost, "models": models, "references": {name: entries[name] for name in rivals}}, shown

    def _costs(self, model: PlantOperator) -> Metrics:
        plant = self._plant
        rows = np.hstack([self._train["Y"][0], self._train["U"][0]])[:TIMED_STEPS]
        signals = dict(zip([*plant.measurements, *plant.inputs], rows.T, strict=True))
        with warnings.catch_warnings(action="ignore"):
            estimator: Any = model.for_plant(plant)
            seconds = min(step_seconds(estimator.stream(None), signals) for _ in range(3))
        return {
            "history": model.provenance.get("history", []),
            "parameters": sum(p.numel() * (1 + p.is_complex()) for p in model.parameters()),
            "training_seconds": model.provenance.get("training_seconds", 0.0),
            "step_seconds": seconds,
        }
