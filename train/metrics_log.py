"""Training metrics: always a local JSON-lines file, and Weights & Biases if asked."""

import json
import re
from pathlib import Path
from typing import Any, Self

from ..common import write_atomically
from .settings import LoggerSettings
from .wandb_runs import start_run


class MetricsLog:
    """As a context, it marks the W&B run as failed if an error ends it."""

    def __init__(self, path: Path, settings: LoggerSettings, config: dict[str, Any]) -> None:
        self._path = path
        self._run = start_run(path.parent, path.stem, "train", settings, config)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self.close(failed=error is not None)

    def record(self, history: list[dict[str, float]]) -> None:
        """Log the newest entry. The file is rewritten whole, so a resumed run leaves no entry twice."""
        write_atomically(self._path, "".join(json.dumps(entry) + "\n" for entry in history))
        if self._run is not None:
            self._run.log(history[-1], step=int(history[-1]["step"]), commit=True)

    def record_model(self, path: Path) -> None:
        if self._run is not None:
            self._run.log_artifact(str(path), name=re.sub(r"[^A-Za-z0-9_.-]", "-", path.stem), type="model")

    def close(self, failed: bool = False) -> None:
        if self._run is not None:
            self._run.finish(exit_code=int(failed))
