"""run, generate, train and evaluate, on one output folder. Only the stages that need torch import it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from ..data_gen import Dataset, generate
from ..data_gen.generation import require_compatible_dataset
from ..data_gen.store import MANIFEST, fingerprint
from ..exact.files import require_same_settings, write_atomically
from .config import Config, DataPlan, import_class, plan_data, typed

JOB_FILE = "overrides.json"


@dataclass(frozen=True)
class Job:
    stage: str
    config: Config
    out: Path
    overrides: list[str]
    sweep: Path | None  # the folder of the sweep that this job is part of

    def data_folder(self, data: DataPlan) -> Path:
        shared = None if self.sweep is None else self.sweep / "data" / fingerprint(data.description)
        return data.folder or shared or self.out / "data"


@contextmanager
def exclusive(out: Path) -> Iterator[None]:
    """Hold `out`. The system frees the lock when its process dies, however it dies."""
    out.mkdir(parents=True, exist_ok=True)
    lock = FileLock(out / ".run.lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(f"Another run is using {out}. Wait for it to end, or choose another out=.") from None
    try:
        yield
    finally:
        lock.release()


def run_job(job: Job) -> None:
    data = plan_data(job.config)
    if job.stage == "generate":
        with exclusive(job.out):
            print(f"Dataset: {_generate(job, data).folder}")
    elif job.stage == "evaluate":
        _evaluate_stored(job, data)
    else:
        _train(job, data)


def _generate(job: Job, data: DataPlan) -> Dataset:
    return generate(job.data_folder(data), data.settings, data.family, data.outside, data.workers, data.scheduler)


def _train(job: Job, data: DataPlan) -> None:
    """`train`, and for `run` the stages around it."""
    from ..evaluate import EvaluationSettings
    from ..train import LoggerSettings, processes, train
    from ..train.run_files import RunFiles, describe_run
    from .model_config import plan_models

    plans, folder = plan_models(job.config, data.settings), job.data_folder(data)
    logger = typed(LoggerSettings, "logger", job.config["logger"])
    typed(EvaluationSettings, "evaluation", job.config["evaluation"])
    if job.stage == "train" and not (folder / MANIFEST).exists():
        Dataset(folder)  # says what is missing

    with processes.process_group(next(iter(plans.values())).trainer.device):
        is_first = processes.rank() == 0
        with exclusive(job.out) if is_first else nullcontext():
            if is_first:
                require_compatible_dataset(folder, data.description)
                for name, plan in plans.items():
                    description = describe_run(plan.model, data.description, plan.trainer, plan.optimizer)
                    RunFiles(job.out, name, description).require_compatible()
                _generate(job, data)  # for `train`, this only mends missing or damaged shards
            processes.wait_for_all()
            dataset = Dataset(folder)
            for name, plan in plans.items():
                train(plan.model, dataset, job.out, name, plan.trainer, plan.optimizer, logger)
            if is_first and job.stage == "run":
                _report(job, dataset, list(plans))
            elif is_first:
                print(f"Models: {job.out / 'models'}")


def _evaluate_stored(job: Job, data: DataPlan) -> None:
    """Evaluate what `out` holds. The dataset's settings need not be given again, but any that are given must agree."""
    from .model_config import model_sections

    dataset = Dataset(job.data_folder(data))
    keys = {override.lstrip("+~").split("=")[0] for override in job.overrides} - {"data.dir"}
    if any(key.startswith(("data", "family", "outside", "experiment", "pde.")) for key in keys):
        require_same_settings(dataset.folder, dataset.description, data.description)
    elif "pde" in keys:
        require_same_settings(dataset.folder, {"pde": dataset.settings.kind}, {"pde": data.settings.kind})
    stored = sorted(path.stem for path in (job.out / "models").glob("*.safetensors"))
    names = list(model_sections(job.config))
    if "_target_" not in job.config["model"]:
        names = [name for name in names if name in stored] + [name for name in stored if name not in names]
    if not names or set(names) - set(stored):
        raise ValueError(f"{job.out / 'models'} lacks {' '.join(names) or 'a model'}; run `neural-mhe train` first.")
    if "_target_" in job.config["model"]:
        import_class("model", job.config["model"]["_target_"])  # a user's class must be imported before its file loads
    with exclusive(job.out):
        _report(job, dataset, names)


def _report(job: Job, dataset: Dataset, names: list[str]) -> None:
    from ..evaluate import EvaluationSettings, evaluate
    from ..evaluate.tables import headline
    from ..models import load

    settings = typed(EvaluationSettings, "evaluation", job.config["evaluation"])
    models = {name: load(job.out / "models" / f"{name}.safetensors") for name in names}
    metrics = evaluate(models, dataset, job.out / "report", settings)
    if job.sweep is None:
        print(f"\nRelative L2 errors\n{headline(metrics).text()}\n")
    else:
        write_atomically(job.out / JOB_FILE, json.dumps(job.overrides))
    print(f"Report: {(job.out / 'report' / 'index.html').resolve()}")
