"""run, generate, train and evaluate, on one output folder. Only the stages that need torch import it."""

import json
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from ..common import write_atomically
from ..common.locks import locked
from ..data_gen import Dataset, Recordings, RecordSettings, generate
from ..data_gen.generation import require_compatible_dataset, require_unchanged_recordings
from ..data_gen.settings import RecordingSettings, settings_of
from ..data_gen.store import MANIFEST
from .config import DataPlan, plan_data, typed
from .jobs import JOB_FILE, Job, stored_results

if TYPE_CHECKING:
    from .model_config import TrainingPlan


def exclusive(out: Path) -> AbstractContextManager[None]:
    return locked(out / ".run.lock", f"Another run is using {out}. Wait for it to end, or choose another out=.")


def run_job(job: Job) -> None:
    data = plan_data(job.config)
    if isinstance(data.source, Recordings):
        require_unchanged_recordings(job.data_folder(data), data.source)
    if job.stage == "generate":
        with exclusive(job.out):
            print(f"Dataset: {_generate(job, data).folder}")
    elif job.stage == "evaluate":
        dataset, names = stored_results(job, data)
        with exclusive(job.out):
            _evaluate(job, dataset, names)
    else:
        _run(job, data)


def _run(job: Job, data: DataPlan) -> None:
    """`run`, or `train`, which writes no report. Under torchrun every process trains, and the first does the rest."""
    from ..train import processes
    from .model_config import plan_training, require_resumable

    folder = job.data_folder(data)
    stored = require_compatible_dataset(folder, data.description)
    training = plan_training(job.config, settings_of(stored["data"]))  # in the order of the stored arrays
    if job.stage == "train" and not (folder / MANIFEST).exists():
        Dataset(folder)  # says what is missing

    with processes.process_group(training.device):
        is_first = processes.rank() == 0
        with exclusive(job.out) if is_first else nullcontext():
            if is_first:
                require_resumable(training, data.description, job.out)
                _generate(job, data)  # for `train`, this only mends missing or damaged shards
            processes.wait_for_all()
            _train(job, Dataset(folder), training)
            if is_first and job.stage == "run":
                _evaluate(job, Dataset(folder), list(training.models))
            elif is_first:
                print(f"Models: {job.out / 'models'}")


def _generate(job: Job, data: DataPlan) -> Dataset:
    return generate(job.data_folder(data), data.source, data.family, data.outside, data.workers, data.scheduler)


def _train(job: Job, dataset: Dataset, training: "TrainingPlan") -> None:
    from ..train import train

    for name, plan in training.models.items():
        train(
            plan.model, dataset, job.out, name, settings=plan.trainer, optimizer=plan.optimizer, logger=training.logger
        )


def _evaluate(job: Job, dataset: Dataset, names: list[str]) -> None:
    from ..evaluate import EvaluationSettings, evaluate
    from ..evaluate.paper.tables import answer, headline
    from ..evaluate.recordings import page as recording_page
    from ..evaluate.records import page as record_page
    from ..models import load
    from ..train import LoggerSettings
    from ..train.wandb_runs import log_evaluation

    settings = typed(EvaluationSettings, "evaluation", job.config["evaluation"])
    logger = typed(LoggerSettings, "logger", job.config["logger"])
    models = {name: load(job.out / "models" / f"{name}.safetensors") for name in names}
    metrics = evaluate(models, dataset, job.out / "report", settings)
    if isinstance(dataset.settings, RecordingSettings):
        title = f"\n{recording_page.verdict(metrics)}\n"
        tables = {"against the truth": recording_page.answer(metrics)}
    elif isinstance(dataset.settings, RecordSettings):
        title = ""
        tables = {"against the truth": record_page.answer(metrics)}
    else:
        title = "\nRelative L2 errors"
        tables = {"against the truth": answer(metrics), "against the exact MHE": headline(metrics)}
    cells = {name: [table.header, *table.rows] for name, table in tables.items()}
    log_evaluation(job.out / "logs", logger, cells, sorted((job.out / "report" / "figures").glob("*.png")))
    if job.sweep is None:
        print(title, *(f"{table.text()}\n" for table in reversed(tables.values())), sep="\n")
    else:
        write_atomically(job.out / JOB_FILE, json.dumps(job.overrides))
    print(f"Report: {(job.out / 'report' / 'index.html').resolve()}")
