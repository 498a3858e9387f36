"""The learned MHEs of the benchmark plants, beside the filters: python benchmarks/learned.py OUT [PLANT ...]

It trains `recurrent` with three seeds, and with one without its memory. What OUT already holds is not trained again.
With --local, it sets three seeds of `local` beside those, on the same test records, and runs no filter.
"""

import argparse
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from surveys import LOCAL, run, with_seeds

from neural_mhe.data_gen import Dataset
from neural_mhe.data_gen.records import draw_record
from neural_mhe.estimators import KalmanFilter, MixtureFilter
from neural_mhe.evaluate.records.filters import EKF, ENSEMBLE, MIXTURE, Estimates, Filters, Tuning
from neural_mhe.evaluate.records.intervals import paired_ratio
from neural_mhe.evaluate.records.study import FINER, Study
from neural_mhe.evaluate.settings import EvaluationSettings
from neural_mhe.evaluate.table import Table, duration
from neural_mhe.models import load

SEEDS = {"recurrent": 0, "recurrent-1": 1, "recurrent-2": 2}
WITH_JUMPS = {"road": 2000, "wall": 2000, "tube": 0}  # and their particles
NEARLY_GAUSSIAN = ("traffic", "reactor", "freezing")
TEST_PLANTS = {"wall": 128, "tube": 128}  # where a few spikes and jumps set the error
USUAL_TEST_PLANTS = 64
ERRORS = ("settled", "first", "missing", "outside")


def beside_local(plant: str, out: Path) -> str:
    trainings = {name: ("model=recurrent", f"seed={seed}") for name, seed in SEEDS.items()}
    trainings |= with_seeds("local", LOCAL)
    run("generate", f"plant={plant}", f"out={out}")
    for name, words in trainings.items():
        folder = out if name in SEEDS else out / "local"  # or the report would take them too
        run("train", *words, f"model.name={name}", f"plant={plant}", f"out={folder}", f"data.dir={out / 'data'}")
    models = {name: load(next(out.rglob(f"models/{name}.safetensors"))) for name in trainings}
    study = Study(models, Dataset(out / "data"), EvaluationSettings())
    test = study.fine_records("test", TEST_PLANTS.get(plant, USUAL_TEST_PLANTS))
    scores = {name: study.scores(each, test["state"]) for name, each in study.everyone(test, {}).items()}
    return "; ".join(f"{name} {each['settled']:#.3g} ({each['held']:.1%} held)" for name, each in scores.items())


def metrics_of(plant: str, out: Path) -> dict:
    trainings = [["model=recurrent", f"model.name={name}", f"seed={seed}"] for name, seed in SEEDS.items()]
    if plant in WITH_JUMPS:
        trainings.append(["model=recurrent", "model.name=no-memory", "model.memory=0"])
    test_plants = TEST_PLANTS.get(plant, USUAL_TEST_PLANTS)
    study = [f"evaluation.truth_plants={test_plants}", f"evaluation.particles={WITH_JUMPS.get(plant, 0)}"]
    for words in (["generate"], *(["train", *each] for each in trainings), ["evaluate", *study]):
        run(*words, f"plant={plant}", f"out={out}")
    return json.loads((out / "report" / "metrics.json").read_text())


def over_seeds(seeds: list[dict]) -> dict:
    """One entry for the network. Its error on a record is the RMS over the seeds."""
    entry: dict = {key: np.mean([each[key] for each in seeds]) for key in ("held", "step_seconds")}
    entry["each_record"] = {}
    for key in ERRORS:
        squares = np.square([each["each_record"][key] for each in seeds])
        entry["each_record"][key] = np.sqrt(squares.mean(axis=0))
        entry[key] = float(np.sqrt(squares.mean()))
    return entry


def rows_of(plant: str, metrics: dict) -> list[list]:
    """Beside each rival's error: the network's over it, with the 95% interval of that ratio over the test records."""
    entries = metrics["models"] | metrics["references"]
    seeds = [entries.pop(name) for name in SEEDS]
    network = over_seeds(seeds)
    rows = []
    for name, entry in ({"recurrent": network} | entries).items():
        cells = []
        for key in ERRORS:
            if entry[key] is None:
                cells.append(None)
                continue
            ratio = paired_ratio(network["each_record"][key], entry["each_record"][key])
            cells.append(f"{entry[key]:#.3g}" + (f"; {ratio.text()}" if ratio and entry is not network else ""))
        costs = [entry.get(key) and duration(entry[key]) for key in ("step_seconds", "stream_seconds")]
        rows.append([plant, name, *cells, f"{entry['held']:.1%}", *costs])
    print(f"{plant}: the seeds' settled errors are {np.round([each['settled'] for each in seeds], 4)}")
    growth = [each["rollouts"]["settled"] / each["rollouts"]["earlier"] for each in seeds]
    print(f"{plant}: over 1,000 windows, the later error over the earlier is {np.round(growth, 3)}")
    return rows


def with_more_jumps(out: Path, metrics: dict) -> str:
    """The real jumps come three times as often as the networks and the filters were told."""
    dataset = Dataset(out / "data")
    rng = np.random.default_rng(0)
    data = dataset.settings
    family = dataset.settings.family()
    jumps = {name: time / 3 for name, time in family.conditions.jumps.items()}
    real = family.replace(conditions=family.description_of("conditions") | {"jumps": jumps})
    drawn = dataset.read("test", ["plant"])["plant"][: metrics["plants"]["test"]]
    x = np.linspace(0, family.length, data.points)
    plants = [real.replace(parameters=dict(zip(family.conditions.parameters, each, strict=True))) for each in drawn]
    records = [draw_record(plant, rng, data.samples, x, data.nodes, finer=FINER) for plant in plants]
    arrays = {name: np.array([getattr(each, name) for each in records]) for name in ("t", "Y", "U", "state")}

    models = {name: load(out / "models" / f"{name}.safetensors") for name in SEEDS}
    study = Study(models, dataset, EvaluationSettings())
    filters = [Filters(data, study.prior, *record) for record in zip(drawn, arrays["t"], arrays["U"], strict=True)]
    tunings = {name: Tuning(**metrics["references"][name]["settings"]) for name in (EKF, MIXTURE, ENSEMBLE)}
    found = study.everyone(arrays | {"plant": drawn, "filters": filters}, tunings)
    scores = {name: study.scores(each, arrays["state"]) for name, each in found.items()}
    return "; ".join(f"{name} {each['settled']:#.3g} ({each['held']:.0%} held)" for name, each in scores.items())


def at_the_defaults(out: Path, metrics: dict) -> str:
    """The filters as a user would first build them: not tuned, and with no examples of the start."""
    dataset = Dataset(out / "data")
    study = Study({}, dataset, EvaluationSettings())
    test = study.fine_records("test", metrics["plants"]["test"])
    builders = {
        "KalmanFilter": KalmanFilter,
        "MixtureFilter": MixtureFilter,
        "with 16 hypotheses": partial(MixtureFilter, hypotheses=16),
        "with 64 hypotheses": partial(MixtureFilter, hypotheses=64),
    }
    said = []
    for name, build in builders.items():
        records = zip(test["filters"], test["Y"], strict=True)
        with warnings.catch_warnings(action="ignore"):
            found = [own.run(name, build(own.plant, points=dataset.settings.points), Y) for own, Y in records]
        scores = study.scores(Estimates(*map(np.array, zip(*found, strict=True))), test["state"])
        said.append(f"{name} {scores['settled']:#.3g} ({scores['held']:.1%} held)")
    return "; ".join(said)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("plants", nargs="*", default=[*WITH_JUMPS, *NEARLY_GAUSSIAN])
    parser.add_argument("--local", action="store_true")
    flags = parser.parse_args()
    if flags.local:
        for plant in flags.plants:
            print(f"{plant}: {beside_local(plant, flags.out / plant)}")
        return
    rows = []
    for plant in flags.plants:
        metrics = metrics_of(plant, flags.out / plant)
        rows += rows_of(plant, metrics)
        if plant in WITH_JUMPS:
            print(f"{plant}, at the defaults: {at_the_defaults(flags.out / plant, metrics)}")
            print(f"{plant}, with three times the jumps: {with_more_jumps(flags.out / plant, metrics)}")
    print(Table(["plant", "estimator", *ERRORS, "band held", "a step", "a stream's step"], rows).text())


if __name__ == "__main__":
    main()
