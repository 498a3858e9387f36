"""One job of a command or a sweep: its settings, its folders, and what they already hold."""

import json
from dataclasses import dataclass
from pathlib import Path

from ..common import require_same_settings, write_atomically
from ..data_gen import Dataset
from ..data_gen.store import fingerprint
from .config import Config, DataPlan, import_class

JOB_FILE = "overrides.json"  # in the folder of a sweep's job, once it has finished
FAILURE_FILE = "failure.json"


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

    def record_failure(self, error: Exception) -> None:
        (self.out / JOB_FILE).unlink(missing_ok=True)
        failure = {"overrides": self.overrides, "error": str(error) or type(error).__name__}
        write_atomically(self.out / FAILURE_FILE, json.dumps(failure))


def failures(sweep: Path) -> dict[str, Config]:
    """The overrides and the error of each job that failed, by the name of its folder."""
    return {path.parent.name: json.loads(path.read_bytes()) for path in sorted(sweep.glob(f"*/{FAILURE_FILE}"))}


def require_no_failures(sweep: Path) -> None:
    if failed := failures(sweep):
        listed = "".join(f"\n  job {name}: {failure['error']}" for name, failure in failed.items())
        raise ValueError(f"{len(failed)} job(s) of the sweep in {sweep} failed:{listed}")


def stored_results(job: Job, data: DataPlan) -> tuple[Dataset, list[str]]:
    """The dataset and the models that `out` holds. Data settings need not be given again, but given ones must agree."""
    from .model_config import model_sections

    dataset = Dataset(job.data_folder(data))
    keys = {override.lstrip("+~").split("=")[0] for override in job.overrides} - {"data.dir"}
    if any(key.startswith(("data", "family", "outside", "experiment", "pde.")) for key in keys):
        require_same_settings(dataset.folder, dataset.description, data.description)
    elif keys & {"pde", "plant"}:
        stored, given = (
            {key: each["data"].get(key) for key in ("kind", "plant")}
            for each in (dataset.description, data.description)
        )
        require_same_settings(
            dataset.folder, {"pde": stored.pop("kind"), **stored}, {"pde": given.pop("kind"), **given}
        )
    stored = sorted(path.stem for path in (job.out / "models").glob("*.safetensors"))
    names = list(model_sections(job.config))
    if "_target_" not in job.config["model"]:
        names = [name for name in names if name in stored] + [name for name in stored if name not in names]
    if not names or set(names) - set(stored):
        raise ValueError(f"{job.out / 'models'} lacks {' '.join(names) or 'a model'}; run `neural-mhe train` first.")
    if "_target_" in job.config["model"]:
        import_class("model", job.config["model"]["_target_"])  # a user's class must be imported before its file loads
    return dataset, names
