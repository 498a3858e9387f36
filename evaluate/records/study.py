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
from ...estimators.tracks import BAND
from ...models import RecordOperator
from ...models.base import Arrays
from ...numerics import uniform
from ...plants import Plant
from ...plants.parts.faults import draw_gaps, draw_readings
from ..measures import seconds_per_call
from ..settings import EvaluationSettings
from ..splits import first_plants
from .filters import (
    EKF,
    ENSEMBLE,
    MEAN_PROFILE,
    MHE,
    MIXTURE,
    PARTICLES,
    Estimates,
    Filters,
    StartPrior,
    Tuning,
    build_rival,
)
from .tuning import tune_filters

FIRST_SAMPLES = 50
MISSING_SHARE = 0.2
PRIOR_PLANTS = 4096
TUNING_PLANTS = 8
FINER, REDRAWS = 4, 5  # the truth's cells and steps, against those of the filters and the training records
TIMED_STEPS = 200
MOST_THREADS = 4  # more would only wait for Python
Models = Mapping[str, RecordOperator]
Metrics = dict[str, Any]


class Shown(NamedTuple):
    """One test record, for the pictures."""

    t: Array
    x: Array
    fields: tuple[str, ...]  # whose profiles stand side by side, before any lumps
    truth: Array
    estimates: dict[str, Array]
    curves: dict[str, Array]  # the RMS error at each sample, over all the plants


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(np.square(errors, dtype=float))))


def _settled(errors: Array) -> Array:
    return errors[:, errors.shape[1] // 2 :]


def _by_record(errors: Array) -> list[float]:
    return [_rms(each) for each in errors]


def step_seconds(stream: Any, signals: Mapping[str, Array]) -> float:
    first, *others = (dict(zip(signals, row, strict=True)) for row in np.column_stack([*signals.values()]).tolist())
    stream.step(first, first)
    began = time.thread_time()
    for row in others:
        stream.step(row, row)
    return (time.thread_time() - began) / len(others)


class Study:
    """The errors of a coupled plant are shares of each field's or lump's spread in the training records."""

    def __init__(self, models: Models, dataset: Dataset, settings: EvaluationSettings) -> None:
        self._models = models
        self._dataset = dataset
        self._settings = settings
        self._data: RecordSettings = dataset.settings
        self._family = self._data.family()
        self._rng = np.random.default_rng(settings.seed)
        self._x = self._family.length * uniform(self._data.points)
        train = first_plants(dataset, "train", PRIOR_PLANTS, ("plant", "U", "state", "unknown"))
        self.prior = StartPrior(self._data, train)
        self._units = np.ones(train["state"].shape[-1])
        self._is_free = np.ones(len(self._units), bool)  # an end that an input sets has no error to hold
        for place, group in zip(self._family.state_groups(len(self._x)), self._family.system.groups, strict=True):
            if self._family.is_coupled:
                self._units[place] = np.sqrt(train["state"][:, ::10, place].var(axis=(0, 1), dtype=float).mean()) or 1
            if place.stop - place.start > 1:
                self._is_free[place] = ~np.isin(self._x, getattr(group, "set", ()))
        self._seconds: dict[str, list[float]] = defaultdict(list)
        states = train["state"][:, ::10]
        self._mean_profile = Estimates(states.mean(axis=(0, 1), dtype=float), states.std(axis=(0, 1), dtype=float))

    def _errors(self, found: Estimates, truth: Array) -> Array:
        return (found.values - truth) / self._units

    def _learned(self, model: RecordOperator, arrays: Arrays) -> Estimates:
        return Estimates(*(part[..., : len(self._units)] for part in model.estimate_records(arrays)))

    def fine_records(self, split: str, count: int) -> dict[str, Array]:
        """New records of a split's first plants, on a grid and a step that no estimator shares."""
        stored = first_plants(self._dataset, split, count)
        names = self._family.require_conditions().parameters
        arrays = {name: values.copy() for name, values in stored.items()}
        for number, parameters in enumerate(stored["plant"]):
            rng = np.random.default_rng([self._data.seed, SPLITS.index(split), number, FINER])
            plant = self._family.replace(parameters=dict(zip(names, parameters, strict=True)))
            x = plant.length * uniform(self._data.points)
            samples = self._data.samples
            nodes = self._data.nodes
            for _ in range(REDRAWS):  # a plant that keeps blowing up keeps its stored record
                with suppress(ValueError):
                    is_stated = rng.random() < STATED_SHARE
                    record = draw_record(
                        plant, rng, samples, x, nodes, outside=split == "outside", stated=is_stated, finer=FINER
                    )
                    for name, values in record._asdict().items():
                        arrays[name][number] = values
                    break
        records = zip(arrays["plant"], arrays["t"], arrays["U"], strict=True)
        return arrays | {"filters": np.array([Filters(self._data, self.prior, *record) for record in records])}

    def _filtered(self, name: str, arrays: Arrays, tuning: Tuning, particles: int = 0) -> Estimates:
        """The kernels let other threads run, so records go side by side. Each has random numbers of its own."""

        def run(filters: Filters, Y: Array, seed: int) -> Estimates:
            estimator = filters.build(name, tuning, seed, particles)
            began = time.thread_time()
            found = filters.run(name, estimator, Y)
            self._seconds[name].append((time.thread_time() - began) / len(Y))
            return found

        seeds = np.random.default_rng(self._settings.seed).integers(2**32, size=len(arrays["Y"])).tolist()
        # What they would warn of, such as a track that is lost, shows in their errors.
        with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(min(available_cores(), MOST_THREADS)) as pool:
            found = list(pool.map(run, arrays["filters"], arrays["Y"], seeds))
        return Estimates(*map(np.array, zip(*found, strict=True)))

    def _tuned(self) -> dict[str, Tuning]:
        count = self._settings.truth_plants
        particles = self._settings.particles
        arrays = self.fine_records("validation", min(count, max(TUNING_PLANTS, count // 4)))

        def error(name: str, tuning: Tuning) -> float:
            found = self._filtered(name, arrays, tuning, particles)
            return _rms(_settled(self._errors(found, arrays["state"])))

        tunings = tune_filters(self._family, error, particles > 0)
        self._seconds.clear()
        return tunings

    def everyone(self, arrays: Arrays, tunings: Mapping[str, Tuning]) -> dict[str, Estimates]:
        found = {name: self._learned(model, arrays) for name, model in self._models.items()}
        particles = self._settings.particles
        found |= {name: self._filtered(name, arrays, tuning, particles) for name, tuning in tunings.items()}
        shape = arrays["state"].shape
        return found | {MEAN_PROFILE: Estimates(*(np.broadcast_to(part, shape) for part in self._mean_profile))}

    def scores(self, found: Estimates, truth: Array) -> Metrics:
        errors = self._errors(found, truth)
        is_held = np.abs(errors) <= BAND * found.std / self._units
        return {
            "settled": _rms(_settled(errors)),
            "first": _rms(errors[:, :FIRST_SAMPLES]),
            "held": float((is_held & np.isfinite(errors))[..., self._is_free].mean()),
            "diverged": int((~np.isfinite(errors).all(axis=(1, 2))).sum()),
        }

    def _harder_cases(self, test: dict[str, Array]) -> dict[str, dict[str, Array]]:
        conditions = self._family.require_conditions()
        count = len(test["t"])
        readings = np.where(np.isnan(test["Y"]), draw_readings(conditions, self._rng, test["clean"]), test["Y"])
        is_lost = draw_gaps(self._rng, readings.shape, MISSING_SHARE)
        return {
            "missing": test | {"Y": np.where(is_lost, np.nan, readings)},
            "outside": self.fine_records("outside", -(-count // 3)),
        }

    def run(self, progress: tqdm) -> tuple[Metrics, Shown]:
        tunings = self._tuned()
        progress.update()
        test = self.fine_records("test", self._settings.truth_plants)
        found = self.everyone(test, tunings)
        entries = {name: self.scores(each, test["state"]) for name, each in found.items()}
        with np.errstate(invalid="ignore"):
            for name, each in found.items():
                entries[name]["from_mhe"] = _rms(_settled(self._errors(each, found[MHE].values)))
                errors = self._errors(each, test["state"])
                entries[name]["each_record"] = {
                    "settled": _by_record(_settled(errors)),
                    "first": _by_record(errors[:, :FIRST_SAMPLES]),
                }
        progress.update()

        cases = self._harder_cases(test)
        quick = {name: each for name, each in tunings.items() if name != PARTICLES}
        for case, arrays in cases.items():
            for entry in entries.values():
                entry[case] = None
            for name, each in self.everyone(arrays, quick).items():
                errors = _settled(self._errors(each, arrays["state"]))
                entries[name][case] = _rms(errors)
                entries[name]["each_record"][case] = _by_record(errors)
            progress.update()

        rollouts = self._rollouts(
            first_plants(self._dataset, "test", self._settings.rollout_plants, ("plant",))["plant"]
        )
        for name, model in self._models.items():
            entries[name] |= self._of_model(model) | {"rollouts": rollouts[name]}
        for name, tuning in tunings.items():
            factor = tuning.inflation if name == ENSEMBLE else tuning.disturbance
            seconds = float(np.median(self._seconds[name]))
            entries[name] |= {"tuning": factor, "settings": tuning._asdict(), "step_seconds": seconds}
        entries[MEAN_PROFILE] |= {"tuning": 1.0, "settings": Tuning()._asdict(), "step_seconds": None}
        for name in (MHE, EKF, MIXTURE):
            entries[name] |= self._costs(build_rival(name, self._family, self._data, tunings[name]))
        progress.update()

        metrics = {
            "plants": {"test": len(test["t"]), "outside": len(cases["outside"]["t"])},
            "samples": test["t"].shape[1],
            "models": {name: entries[name] for name in self._models},
            "references": {name: entries[name] for name in (*tunings, MEAN_PROFILE)},
        }
        return metrics, self._shown(test, found)

    def _shown(self, test: Arrays, found: Mapping[str, Estimates]) -> Shown:
        with np.errstate(over="ignore"):
            squares = {name: self._errors(each, test["state"]) ** 2 for name, each in found.items()}
        curves = {name: np.sqrt(each.mean(axis=(0, 2))) for name, each in squares.items()}
        typical = int(np.argsort(squares[MHE].mean(axis=(1, 2)))[len(test["t"]) // 2])
        estimates = {name: each.values[typical] for name, each in found.items()}
        return Shown(test["t"][typical], self._x, self._family.fields, test["state"][typical], estimates, curves)

    def _of_model(self, model: RecordOperator) -> Metrics:
        splits = {}
        for split in ("validation", "test"):
            arrays = first_plants(self._dataset, split, 1024)
            splits[split] = self.scores(self._learned(model, arrays), arrays["state"])
        with warnings.catch_warnings(action="ignore"):
            costs = self._costs(model.for_plant(self._family))
        return costs | {
            "splits": splits,
            "history": model.provenance.get("history", []),
            "parameters": sum(p.numel() * (1 + p.is_complex()) for p in model.parameters()),
            "training_seconds": model.provenance.get("training_seconds", 0.0),
            "step_seconds": costs["stream_seconds"],
        }

    def _costs(self, estimator: Any) -> Metrics:
        """Of one window, and of one step of a stream."""
        plant = self._family
        rng = np.random.default_rng(self._settings.seed)
        try:
            record = draw_record(plant, rng, max(estimator.samples, TIMED_STEPS), estimator.x, self._data.nodes)
            signals = dict(zip([*plant.measurements, *plant.inputs], np.hstack([record.Y, record.U]).T, strict=True))
            window = {name: values[: estimator.samples] for name, values in signals.items()}
            start = plant.shaped(record.state[0])[0]
            with warnings.catch_warnings(action="ignore"):
                return {
                    "window_seconds": seconds_per_call(lambda: estimator(start, window, window)),
                    "stream_seconds": min(step_seconds(estimator.stream(None), signals) for _ in range(3)),
                }
        except ValueError:  # the plant's own parameters need not be among those that work
            return {"window_seconds": None, "stream_seconds": None}

    def _long_record(self, parameters: Array) -> dict[str, Array] | None:
        conditions = self._family.require_conditions()
        plant: Plant = self._family.replace(parameters=dict(zip(conditions.parameters, parameters, strict=True)))
        count = self._settings.rollout_horizons * (conditions.samples - 1) + 1
        x = plant.length * uniform(self._data.points)
        try:
            return draw_record(plant, self._rng, count, x, self._data.nodes)._asdict() | {"plant": parameters}
        except ValueError:
            return None

    def _rollouts(self, parameters: Array) -> dict[str, Metrics]:
        """Each model on its own estimates for many horizons."""
        early = defaultdict(list)
        late = defaultdict(list)
        worst = defaultdict(float)
        failed = 0
        for first in range(0, len(parameters), 16):
            drawn = [self._long_record(each) for each in parameters[first : first + 16]]
            records = [record for record in drawn if record is not None]
            failed += len(drawn) - len(records)
            arrays = {name: np.array([record[name] for record in records]) for name in (records or [{}])[0]}
            for name, model in self._models.items() if records else ():
                errors = np.sqrt(np.mean(self._errors(self._learned(model, arrays), arrays["state"]) ** 2, axis=2))
                early[name] += np.sqrt(
                    np.mean(errors[:, len(errors.T) // 10 : len(errors.T) // 2] ** 2, axis=1)
                ).tolist()
                late[name] += np.sqrt(np.mean(_settled(errors) ** 2, axis=1)).tolist()
                worst[name] = max(worst[name], float(np.nan_to_num(_settled(errors), nan=np.inf).max()))
        return {
            name: {
                "plants": len(late[name]),
                "failed_simulations": failed,
                "earlier": _rms(np.array(early[name])) if early[name] else None,
                "settled": _rms(np.array(late[name])) if late[name] else None,
                "worst_plant": max(late[name], default=None),
                "worst_sample": worst[name] if late[name] else None,
            }
            for name in self._models
        }
