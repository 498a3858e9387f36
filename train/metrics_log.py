"""Training metrics: always a local JSON-lines file, and Weights & Biases if asked."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from ..common import write_atomically
from .settings import LoggerSettings


class MetricsLog:
    def __init__(self, path: Path, settings: LoggerSettings, config: dict[str, Any]) -> None:
        self._path, self._run = path, None
        if settings.wandb == "disabled":
            return
        if settings.wandb == "offline":
            os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # crash reports would use the network
        import wandb

        path.parent.mkdir(parents=True, exist_ok=True)
        online = settings.wandb == "online"
        # An online run that is resumed finds its own curves again.
        identity = hashlib.sha256(json.dumps([str(path.resolve()), config], sort_keys=True).encode()).hexdigest()[:16]
        try:
            self._run = wandb.init(
                project=settings.project,
                entity=settings.entity,
                name=path.stem,
                dir=path.parent,
                config=config,
                mode="online" if online else "offline",
                id=identity if online else None,
                resume="allow" if online else None,
                settings=wandb.Settings(console="off", silent=not online),
            )
        except wandb.Error as error:
            raise ValueError(f"Weights & Biases did not start: {error} Log in, or use logger=wandb_offline.") from None

    def record(self, history: list[dict[str, float]]) -> None:
        """Log the newest entry. The file is rewritten whole, so a resumed run leaves no entry twice."""
        write_atomically(self._path, "".join(json.dumps(entry) + "\n" for entry in history))
        if self._run is not None:
            self._run.log(history[-1], step=int(history[-1]["step"]))

    def close(self) -> None:
        if self._run is not None:
            self._run.finish()
