"""Where a model's training lives in the output folder, and what of it can be reused."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from ..common import DamagedFileError, require_same_settings
from ..models import load
from ..models.base import Operator
from ..models.storage import describe_model
from .checkpoints import Checkpoint, read_checkpoint
from .settings import OptimizerSettings, TrainSettings

log = logging.getLogger(__name__)
Stored = TypeVar("Stored")

# These may change between attempts at one run.
FREE_SETTINGS = ("device", "checkpoint_seconds", "threads")  # the checkpoint itself holds the threads
# Settings that are newer than some stored runs, with the values that those runs had. At that value they are left out.
LATER_SETTINGS = {"target": "estimate"}


def describe_run(
    model: Operator, dataset: Mapping[str, Any], settings: TrainSettings, optimizer: OptimizerSettings
) -> dict[str, Any]:
    if model.targets == ("state",) and settings.target != "state":
        raise ValueError("A model of a plant file learns the true state; set trainer.target=state, or leave it out.")
    if settings.target not in model.targets:
        raise ValueError(
            f"trainer.target={settings.target} is for models that learn from windows, and {type(model).__name__} "
            f"learns from {model.trained_on}. Choose model=adaptive, deeponet, fno or green_windows."
        )
    trainer = {
        name: value
        for name, value in asdict(settings).items()
        if name not in FREE_SETTINGS and (name, value) not in LATER_SETTINGS.items()
    }
    return {**dataset, "model": describe_model(model), "trainer": trainer, "optimizer": asdict(optimizer)}


class RunFiles:
    def __init__(self, out: Path, name: str, description: dict[str, Any]) -> None:
        self.description = description
        self.model = out / "models" / f"{name}.safetensors"
        self.checkpoint = out / "checkpoints" / f"{name}.safetensors"
        self.log = out / "logs" / f"{name}.jsonl"

    def finished_model(self, quiet: bool = False) -> Operator | None:
        return self._reuse(self.model, load, lambda model: model.provenance.get("settings", {}), quiet)

    def last_checkpoint(self, quiet: bool = False) -> Checkpoint | None:
        return self._reuse(self.checkpoint, read_checkpoint, lambda checkpoint: checkpoint.settings, quiet)

    def require_compatible(self) -> None:
        """Refuse, before any work, a model or checkpoint that other settings made."""
        if self.finished_model(quiet=True) is None:
            self.last_checkpoint(quiet=True)

    def _reuse(
        self, path: Path, read: Callable[[Path], Stored], settings: Callable[[Stored], Mapping[str, Any]], quiet: bool
    ) -> Stored | None:
        if not path.exists():
            return None
        try:
            stored = read(path)
        except DamagedFileError:
            if not quiet:
                log.warning("%s is truncated or damaged; rebuilding it", path)
            return None
        require_same_settings(path, _completed(settings(stored)), _completed(self.description))
        return stored


def _completed(description: Mapping[str, Any]) -> dict[str, Any]:
    return {**description, "trainer": LATER_SETTINGS | description.get("trainer", {})}
