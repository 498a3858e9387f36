"""Weights & Biases runs of our own, beside any that the caller has open."""

import os
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..common import as_found, write_atomically
from .settings import LoggerSettings


def start_run(folder: Path, name: str, job: str, settings: LoggerSettings, config: dict[str, Any]) -> Any:
    """A new run, or None if W&B is off. An online run that is resumed finds its own curves again."""
    if settings.wandb == "disabled":
        return None
    online = settings.wandb == "online"
    id_file = folder / f"{name}.wandb-id"
    folder.mkdir(parents=True, exist_ok=True)
    # Random, not a hash of the settings: W&B never takes the id of a deleted run again.
    resumed = online and job == "train" and id_file.exists()
    identity = id_file.read_text().strip() if resumed else uuid.uuid4().hex[:16]
    with as_found():
        if not online:
            os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # crash reports would use the network
        import wandb

        try:
            run = wandb.init(
                project=settings.project,
                entity=settings.entity,
                name=name,
                job_type=job,
                dir=folder,
                config=config,
                mode="online" if online else "offline",
                id=identity,
                resume="allow" if online else None,
                reinit="create_new",
                settings=wandb.Settings(console="off", silent=not online),
            )
        except wandb.Error as error:
            remedy = f"If its run there was deleted, delete {id_file} too. " if resumed else ""
            raise ValueError(
                f"Weights & Biases did not start: {error} {remedy}Log in, or use logger=wandb_offline."
            ) from None
    if online and job == "train":
        write_atomically(id_file, f"{identity}\n")
    return run


def log_evaluation(
    folder: Path, settings: LoggerSettings, tables: Mapping[str, Sequence[Sequence[Any]]], figures: Sequence[Path]
) -> None:
    """One run with a report's figures, and its tables, whose first rows are their headers."""
    if (run := start_run(folder, "evaluation", "evaluate", settings, {})) is None:
        return
    import wandb

    with as_found(), run:
        logged: dict[str, Any] = {path.stem: wandb.Image(str(path)) for path in figures}
        for name, (header, *rows) in tables.items():
            logged[name] = wandb.Table(list(header), [list(row) for row in rows], allow_mixed_types=True)
        run.log(logged)
