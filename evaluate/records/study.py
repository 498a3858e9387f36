"""Every estimator on the same records: its errors, its bands and its cost."""

import time
import warnings
from collections import defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from ...common import Array
from ...data_gen import Dataset, RecordSettings
from ...data_gen.records.simulations import STATED_SHARE, draw_record
from ...data_gen.settings import SPLITS
from ...data_gen.workers import available_cores
from ...estimators import NonlinearMHE
from ...estimators.tracks import BAND
from ...models import RecordOperator
from ...models.base import Arrays
from ...numerics import uniform
from ...plants import Plant
from ...plants.parts.conditions import draw_gaps
from ..measures import seconds_per_call
from ..settings import EvaluationSettings
from ..splits import first_plants
from .filters import MHE, OPTIMAL, TRIED, Estimates, Filters, StartPrior

FIRST_SAMPLES, MISSING_SHARE = 50, 0.2
PRIOR_PLANTS, TUNING_PLANTS = 4096, 8
FINER, REDRAWS = 4, 5  # the truth's cells and steps, against those of the filters and the training records
MOST_THREADS = 4  # more would only wait for Python
Models = Mapping[str, RecordOperator]
Metrics = dict[str, Any]


class Shown(NamedTuple):
    """One test record, for the pictures."""

    t: Array
    x: Array
    truth: Array
    estimates: dict[str, Array]
    curves: dict[str, Array]  # the RMS error at each sample, over all the plants


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(np.square(errors, dtype=float))))


def _settled(errors: Array) -> Array:
    return errors[:, errors.shape[1] // 2 :]


def _learned(model: RecordOperator, arrays: Arrays) -> Estimates:
    values, std = model.estimate_records(arrays)
    return Estimates(values[..., : model.problem.points], std[..., : model.problem.points])


class Study:
    def __init__(self, models: Models, dataset: Dataset, settings: EvaluationSettings) -> None:
        self._models, self._dataset, self._settings = models, dataset, settings
        self._data: RecordSettings = dataset.settings
        self._family, self._rng = self._data.family(), np.random.default_rng(settings.seed)
        self._prior = StartPrior(
            self._data, first_plants(dataset, "train", PRIOR_PLANTS, ("plant", "U", "state", "unknown"))
        )
        self._seconds: dict[str, list[float]] = defaultdict(list)
        # An end that an input sets has no error to hold.
        self._is_free = ~np.isin(
            uniform(self._data.points), np.array(list(self._family.set_ends())) / self._family.length
        )

    def _fine_records(self, split: str, count: int) -> dict[str, Array]:
        """New records of a split's first plants, on a grid and a step that no estimator shares."""
        stored, names = first_plants(self._dataset, split, count), self._family.require_conditions().parameters
        arrays = {name: values.copy() for name, values in stored.items()}
        for number, parameters in enumerate(stored["plant"]):
            rng = np.random.default_rng([self._data.seed, SPLITS.index(split), number, FINER])
            plant = self._family.replace(parameters=dict(zip(names, parameters, strict=True)))
            x, samples, nodes = plant.length * uniform(self._data.points), self._data.samples, self._data.nodes
            for _ in range(REDRAWS):  # a plant that keeps blowing up keeps its stored record
                with suppress(ValueError):
                    is_stated = rng.random() < STATED_SHARE
                    record = draw_record(plant, rng, samples, x, nodes, split == "outside", is_stated, FINER)
                    for name, values in record._asdict().items():
                        arrays[name][number] = values
                    break
        return arrays

    def _filtered(self, name: str, arrays: Arrays, factor: float) -> Estimates:
        """The kernels let other threads run, so records go side by side. Each has random numbers of its own."""

        def run(parameters: Array, t: Array, Y: Array, U: Array, rng: np.random.Generator) -> Estimates:
            filters = Filters(self._data, self._prior, parameters, t, U)
            began = time.thread_time()
            found = filters.run(name, Y, factor, rng)
            self._seconds[name].append((time.thread_time() - began) / len(t))
            return found

        records = [arrays[key] for key in ("plant", "t", "Y", "U")]
        with ThreadPoolExecutor(min(available_cores(), MOST_THREADS)) as pool:
            found = list(pool.map(run, *records, self._rng.spawn(len(arrays["t"]))))
        return Estimates(*map(np.array, zip(*found, strict=True)))

    def _tuned(self) -> dict[str, float]:
        arrays = self._fine_records("validation", min(TUNING_PLANTS, self._settings.truth_plants))

        def error(name: str, factor: float) -> float:
            return _rms(_settled(self._filtered(name, arrays, factor).values - arrays["state"]))

        return {
            name: min(tried, key=lambda factor, name=name: error(name, factor)) if len(tried) > 1 else tried[0]
            for name, tried in TRIED.items()
            if name != OPTIMAL or not self._family.needs_nonlinear
        }

    def _everyone(self, arrays: Arrays, factors: Mapping[str, float]) -> dict[str, Estimates]:
        found = {name: _learned(model, arrays) for name, model in self._models.items()}
        return found | {name: self._filtered(name, arrays, factor) for name, factor in factors.items()}

    def _scores(self, found: Estimates, truth: Array) -> Metrics:
        errors = found.values - truth
        is_held = np.abs(errors) <= BAND * found.std
        return {
            "settled": _rms(_settled(errors)),
            "first": _rms(errors[:, :FIRST_SAMPLES]),
            "held": float((is_held & np.isfinite(errors))[..., self._is_free].mean()),
            "diverged": int((~np.isfinite(errors).all(axis=(1, 2))).sum()),
        }

    def run(self, progress: tqdm) -> tuple[Metrics, Shown]:
        count, factors = self._settings.truth_plants, self._tuned()
        progress.update()
        test = self._fine_records("test", count)
        found = self._everyone(test, factors)
        entries = {name: self._scores(each, test["state"]) for name, each in found.items()}
        with np.errstate(invalid="ignore"):
            for name, each in found.items():
                entries[name]["from_mhe"] = _rms(_settled(each.values - found[MHE].values))
        progress.update()

        noise = list(self._family.require_conditions().noise.values()) * self._rng.normal(size=test["Y"].shape)
        complete = np.where(np.isnan(test["Y"]), test["clean"] + noise, test["Y"])
        cases = {
            "missing": test | {"Y": np.where(draw_gaps(self._rng, noise.shape, MISSING_SHARE), np.nan, complete)},
            "outside": self._fine_records("outside", -(-count // 3)),
        }
        for case, arrays in cases.items():
            for name, each in self._everyone(arrays, factors).items():
                entries[name][case] = _rms(_settled(each.values - arrays["state"]))
            progress.update()

        rollouts = self._rollouts(
            first_plants(self._dataset, "test", self._settings.rollout_plants, ("plant",))["plant"]
        )
        for name, model in self._models.items():
            entries[name] |= self._of_model(model) | {"rollouts": rollouts[name]}
        for name, factor in factors.items():
            entries[name] |= {"tuning": factor, "step_seconds": float(np.median(self._seconds[name]))}
        entries[MHE]["window_seconds"] = self._window_seconds(self._mhe())
        progress.update()

        with np.errstate(over="ignore"):
            curves = {name: np.sqrt(np.mean((e.values - test["state"]) ** 2, axis=(0, 2))) for name, e in found.items()}
        typical = int(np.argsort(np.square(found[MHE].values - test["state"]).mean(axis=(1, 2)))[len(test["t"]) // 2])
        x, shown = self._family.length * uniform(self._data.points), {n: e.values[typical] for n, e in found.items()}
        metrics = {
            "plants": {"test": len(test["t"]), "outside": len(cases["outside"]["t"])},
            "samples": test["t"].shape[1],
            "models": {name: entries[name] for name in self._models},
            "references": {name: entries[name] for name in factors},
        }
        return metrics, Shown(test["t"][typical], x, test["state"][typical], shown, curves)

    def _of_model(self, model: RecordOperator) -> Metrics:
        splits = {}
        for split in ("validation", "test"):
            arrays = first_plants(self._dataset, split, 1024)
            splits[split] = self._scores(_learned(model, arrays), arrays["state"])
        with warnings.catch_warnings(action="ignore"):
            seconds = self._window_seconds(model.for_plant(self._family))
        return {
            "splits": splits,
            "history": model.provenance.get("history", []),
            "parameters": sum(p.numel() * (1 + p.is_complex()) for p in model.parameters()),
            "training_seconds": model.provenance.get("training_seconds", 0.0),
            "step_seconds": seconds,  # each of its estimates takes a whole window
            "window_seconds": seconds,
        }

    def _mhe(self) -> NonlinearMHE:
        conditions, data = self._family.require_conditions(), self._data
        plant = self._family.replace(
            unknown={name: level or 0.0 for name, level in self._family.unknown.items()} or None
        )
        levels = conditions.noise, conditions.disturbance, conditions.correlation
        return NonlinearMHE(plant, conditions.horizon, data.points, conditions.samples, *levels, nodes=data.nodes)

    def _window_seconds(self, estimator: Any) -> float | None:
        plant, rng = self._family, np.random.default_rng(self._settings.seed)
        try:
            record = draw_record(plant, rng, estimator.samples, estimator.x, self._data.nodes)
            Y, U = (
                dict(zip(plant.measurements, record.Y.T, strict=True)),
                dict(zip(plant.inputs, record.U.T, strict=True)),
            )
            with warnings.catch_warnings(action="ignore"):
                return seconds_per_call(lambda: estimator(record.state[0], Y, U))
        except ValueError:  # the plant's own parameters need not be among those that work
            return None

    def _long_record(self, parameters: Array) -> dict[str, Array] | None:
        conditions = self._family.require_conditions()
        plant: Plant = self._family.replace(parameters=dict(zip(conditions.parameters, parameters, strict=True)))
        count, x = (
            self._settings.rollout_horizons * (conditions.samples - 1) + 1,
            plant.length * uniform(self._data.points),
        )
        try:
            return draw_record(plant, self._rng, count, x, self._data.nodes)._asdict() | {"plant": parameters}
        except ValueError:
            return None

    def _rollouts(self, parameters: Array) -> dict[str, Metrics]:
        """Each model on its own estimates for many horizons."""
        late, worst, failed = defaultdict(list), defaultdict(float), 0
        for first in range(0, len(parameters), 16):
            drawn = [self._long_record(each) for each in parameters[first : first + 16]]
            records = [record for record in drawn if record is not None]
            failed += len(drawn) - len(records)
            arrays = {name: np.array([record[name] for record in records]) for name in (records or [{}])[0]}
            for name, model in self._models.items() if records else ():
                errors = np.sqrt(np.mean((_learned(model, arrays).values - arrays["state"]) ** 2, axis=2))
                late[name] += np.sqrt(np.mean(_settled(errors) ** 2, axis=1)).tolist()
                worst[name] = max(worst[name], float(np.nan_to_num(_settled(errors), nan=np.inf).max()))
        return {
            name: {
                "plants": len(late[name]),
                "failed_simulations": failed,
                "settled": _rms(np.array(late[name])) if late[name] else None,
                "worst_plant": max(late[name], default=None),
                "worst_sample": worst[name] if late[name] else None,
            }
            for name in self._models
        }
