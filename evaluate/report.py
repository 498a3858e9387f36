"""Run every study, and write metrics.json and index.html."""

import json
import logging
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..common import as_found, differences, remove_partial_files, write_atomically
from ..common.progress import progress_bar
from ..data_gen import Dataset, RecordSettings
from ..data_gen.generation import plant_arrays, plant_mhe, stack_plants
from ..data_gen.settings import RecordingSettings
from ..data_gen.store import FIELDS
from ..estimators import Estimator, OptimalMHE
from ..models.base import Arrays
from ..models.paper.linear import MatrixOperator
from ..plants import plant_class
from ..plants.order import require_same_order
from .markup import png
from .measures import seconds_per_call, summarise
from .paper import figures
from .paper.accuracy import EXACT, HOLD, Models, SplitErrors, bind_quietly, estimates, grid_errors, split_errors
from .paper.baselines import compare_with_baselines
from .paper.page import render
from .paper.rollouts import draw_record, rollouts
from .paper.stability import Certificate, certify
from .paper.tables import Metrics, contenders
from .paper.truth import UNTRAINED, against_truth
from .paper.written_plants import written_plants
from .recordings import figures as recording_figures
from .recordings import page as recording_page
from .recordings.study import RIVALS, RecordingStudy
from .records import figures as record_figures
from .records import page as record_page
from .records.filters import TRIED
from .records.study import Study
from .settings import EvaluationSettings

log = logging.getLogger(__name__)

FORMAT = "neural-mhe metrics"
FORMAT_VERSION = 1  # of the paper's plants; a plant file's metrics have the version of its dataset
TRAIN_PLANTS = 512  # enough to show a gap between training and validation error
WINDOW_FIELDS = [name for name in FIELDS if name != "matrix"]


def evaluate(
    models: Mapping[str, Any], dataset: Dataset, folder: str | Path, settings: EvaluationSettings | None = None
) -> Metrics:
    """Compare models with the baselines on a `Dataset`'s test split, and write the report into `folder`.

    `models` maps names to models. The result is the content of the report's metrics.json; see docs/formats.md.
    """
    settings = settings or EvaluationSettings()
    folder = Path(folder)
    data = dataset.settings
    is_plant_file = isinstance(data, RecordSettings)
    if settings.particles and not is_plant_file:
        raise ValueError("particles are for a plant file with `conditions`, and no `recordings`. Leave it out.")
    if isinstance(data, RecordingSettings):
        study, page, reserved = _study_recordings, recording_page.render, RIVALS
    elif settings.lost is not None:
        raise ValueError("lost is for a plant with `recordings`. Leave it out.")
    elif is_plant_file:
        study, page, reserved = _study_records, record_page.render, TRIED
    else:
        study, page, reserved = _study, render, (EXACT, HOLD, *UNTRAINED)
    if not models or set(reserved) & set(models):
        raise ValueError(f"models must name at least one model, and none of them {', '.join(map(repr, reserved))}.")
    for name, model in models.items():
        if changes := differences(
            asdict(model.problem), {key: getattr(data, key, None) for key in asdict(model.problem)}
        ):
            raise ValueError(f"The model {name} was not built for this dataset: {'; '.join(changes)}.")
        require_same_order(f"The model {name}", getattr(model.problem, "plant", None), getattr(data, "plant", None))
    # The studies' matrices are small, and NumPy's idle threads would compete with torch's.
    with as_found(), threadpool_limits(1, "blas"), progress_bar("evaluate", total=6, unit="study") as progress:
        metrics, drawn = study(models, dataset, settings, progress)
        pictures = {name: png(figure) for name, figure in drawn.items()}
    _note_replacement(folder / "metrics.json", metrics)
    write_atomically(folder / "metrics.json", json.dumps(_finite(metrics), indent=1, allow_nan=False) + "\n")
    write_atomically(folder / "index.html", page(metrics, pictures))
    for name, picture in pictures.items():
        write_atomically(folder / "figures" / f"{name}.png", picture)
    remove_partial_files(folder)
    remove_partial_files(folder / "figures")
    return metrics


def _header(dataset: Dataset, settings: EvaluationSettings) -> Metrics:
    version = dataset.settings.format_version
    return {"format": FORMAT, "format_version": version, "dataset": dataset.description, "evaluation": asdict(settings)}


def _study_recordings(
    models: Mapping[str, Any], dataset: Dataset, settings: EvaluationSettings, progress: tqdm
) -> tuple[Metrics, dict]:
    study = RecordingStudy(models, dataset, settings)
    found, shown = study.run(progress)
    metrics = _header(dataset, settings) | found
    return metrics, {
        "fields": recording_figures.fields_figure(metrics, shown),
        "along_x": recording_figures.along_x_figure(metrics, shown),
        "training": figures.training_figure(metrics["models"]),
    }


def _study_records(
    models: Mapping[str, Any], dataset: Dataset, settings: EvaluationSettings, progress: tqdm
) -> tuple[Metrics, dict]:
    with threadpool_limits(1):  # torch's too, since its batches are small here
        found, shown = Study(models, dataset, settings).run(progress)
    metrics = _header(dataset, settings) | found
    progress.update()
    return metrics, {
        "cost": record_figures.cost_figure(metrics),
        "fields": record_figures.fields_figure(shown),
        "settling": record_figures.settling_figure(metrics, shown),
        "training": figures.training_figure(metrics["models"]),
    }


def _study(models: Models, dataset: Dataset, settings: EvaluationSettings, progress: tqdm) -> tuple[Metrics, dict]:
    data = dataset.settings
    names = list(models)
    written_rng, rollout_rng, grid_rng, baseline_rng, truth_rng = np.random.default_rng(settings.seed).spawn(5)
    named_plants = written_plants(data.kind)
    written = stack_plants([plant_arrays(data, plant, written_rng) for plant in named_plants.values()])

    def shards(split: str, fields: list[str]) -> Iterable[Arrays]:
        limit = -(-TRAIN_PLANTS // data.shard_plants) if split == "train" else None
        return [written] if split == "written" else islice(dataset.shards(split, fields), limit)

    splits = ("test", "written", "outside", "validation", "train")
    errors = {split: split_errors(models, shards(split, WINDOW_FIELDS)) for split in splits}
    entries: Metrics = {n: {"splits": {s: e.summary(n) for s, e in errors.items()}} for n in (*names, EXACT, HOLD)}
    progress.update()

    sensors = dataset.read("test", ["plant"])["plant"]
    from_sensors = plant_class(data.kind).from_sensors
    plants = list(map(from_sensors, sensors[: max(settings.rollout_plants, settings.grid_plants)]))
    entries[EXACT]["latency_seconds"] = _latency(plant_mhe(data, plants[0]))
    for name, model in models.items():
        entries[name] |= {
            "trained_on": model.trained_on,
            "target": model.target,
            "history": model.provenance.get("history", []),
            "parameters": sum(p.numel() * (1 + p.is_complex()) for p in model.parameters()),
            "training_seconds": model.provenance.get("training_seconds", 0.0),
            "latency_seconds": _latency(bind_quietly(model, plants[0])),
            "written_plants": dict(
                zip(named_plants, errors["written"].vs_exact[name].mean(axis=1).tolist(), strict=True)
            ),
        }
        if isinstance(model, MatrixOperator):
            entries[name]["stability"] = {s: _stability(model, shards(s, ["plant", "matrix"])) for s in splits[:3]}
    progress.update()

    chosen = plants[: settings.rollout_plants]
    records = [draw_record(plant, data, settings.rollout_horizons, settings.noise, rollout_rng) for plant in chosen]
    summaries, curves = rollouts(models, data, chosen, records)
    for name, summary in summaries.items():
        entries[name]["rollouts"] = summary
    progress.update()
    for name, summary in grid_errors(models, data, plants[: settings.grid_plants], grid_rng).items():
        entries[name]["grids"] = summary
    progress.update()
    grows = errors["test"].growth > 0
    chosen = [from_sensors(each) for group in (~grows, grows) for each in sensors[group][: settings.baseline_plants]]
    records = [draw_record(plant, data, settings.baseline_horizons, settings.noise, baseline_rng) for plant in chosen]
    baselines = compare_with_baselines(models, data, chosen, records, settings.disturbance, baseline_rng)
    progress.update()
    truth = against_truth(models, dataset, settings.truth_plants, truth_rng)
    truth["optimal_latency_seconds"] = _latency(OptimalMHE(plants[0], data.horizon, data.points, data.samples))
    progress.update()

    metrics = {
        **_header(dataset, settings),
        "plants": {split: len(found.growth) for split, found in errors.items()},
        "models": {name: entries[name] for name in names},
        "references": {name: entries[name] for name in (EXACT, HOLD)},
        "baselines": baselines,
        "truth": truth,
    }
    cases = [*_test_cases(models, dataset, errors["test"]), _case(next(iter(named_plants)), models, written, 0, 0)]
    return metrics, {
        "answer": figures.answer_figure(contenders(metrics), names),
        "training": figures.training_figure({name: entries[name] for name in names}),
        "cases": figures.cases_figure(cases, names),
        "instability": figures.instability_figure(errors["test"], errors["outside"], names),
        "rollouts": figures.rollout_figure(curves, names),
    }


def _latency(estimator: Estimator) -> float:
    start = np.ones(estimator.points)
    signal = np.ones(estimator.samples)
    return seconds_per_call(lambda: estimator(start, signal, signal))


def _stability(model: MatrixOperator, shards: Iterable[Arrays]) -> Metrics:
    certificates = []
    for shard in shards:
        learned = model.matrices(torch.from_numpy(shard["plant"]).to(model.input_scale)).numpy(force=True)
        certificates += map(certify, learned, shard["matrix"])
    columns = dict(zip(Certificate._fields, np.array(certificates).T, strict=True))
    return {
        **{name: summarise(values) for name, values in columns.items()},
        "unstable_plants": int((columns["spectral_radius"] >= 1).sum()),
        "each_plant": {name: values.tolist() for name, values in columns.items()},
    }


def _case(title: str, models: Models, arrays: Arrays, plant: int, window: int) -> figures.Case:
    one = {name: values[plant : plant + 1] for name, values in arrays.items()}
    profiles = {name: values[0, window] for name, values in estimates(models, one).items()}
    return figures.Case(title, one["state"][0, window], profiles)


def _test_cases(models: Models, dataset: Dataset, errors: SplitErrors) -> list[figures.Case]:
    """The median and the worst test window, ranked by the geometric mean of the models' errors."""
    score = sum(np.log(errors.vs_exact[name] + 1e-30) for name in models)
    order = np.argsort(score, axis=None)
    cases = []
    for title, index in (("median test window", order[len(order) // 2]), ("worst test window", order[-1])):
        plant, window = divmod(int(index), dataset.settings.windows)
        shard, row = divmod(plant, dataset.settings.shard_plants)
        cases.append(
            _case(f"{title} (plant {plant})", models, dataset.read_shard("test", shard, WINDOW_FIELDS), row, window)
        )
    return cases


def _finite(value: Any) -> Any:
    """JSON has no infinity, so a figure that diverged is stored as null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _note_replacement(path: Path, metrics: Metrics) -> None:
    def made_with(report: Metrics) -> Metrics:
        return {"evaluation": asdict(EvaluationSettings()) | report["evaluation"], "models": sorted(report["models"])}

    try:
        changes = differences(made_with(json.loads(path.read_bytes())), made_with(metrics))
    except (OSError, ValueError, KeyError, TypeError):
        return  # no report yet, or none worth keeping
    if changes:
        log.warning("Replacing the report in %s: %s", path.parent, "; ".join(changes))
