"""A training run's whole state as one safetensors file. See docs/formats.md."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torch import Tensor

from ..models.tensor_files import read_tensors, write_tensors

FORMAT = "neural-mhe checkpoint"
FORMAT_VERSION = 2  # the newest; a checkpoint with no averaged weights is written as 1


@dataclass
class Checkpoint:
    """The schedule, the data order and the random state are functions of `step` and the seed in `settings`."""

    settings: dict[str, Any]
    step: int = 0
    seconds: float = 0.0
    weights: dict[str, Tensor] = field(default_factory=dict)
    optimizers: list[dict[str, Any]] = field(default_factory=list)
    best_weights: dict[str, Tensor] = field(default_factory=dict)
    history: list[dict[str, float]] = field(default_factory=list)
    recent_losses: list[float] = field(
        default_factory=lambda: [0.0, 0]
    )  # their sum and count since the last validation
    # These change the rounding. Older files lack them.
    threads: int | None = None
    in_halves: bool = False
    averaged_weights: dict[str, Tensor] = field(default_factory=dict)


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    tensors: dict[str, Tensor] = {}

    def encode(value: Any, name: str) -> Any:
        if isinstance(value, Tensor):
            tensors[name] = value
            return {"tensor": name}
        if isinstance(value, dict):  # as pairs, since JSON would turn an optimiser's integer keys into text
            return {"dict": [[key, encode(item, f"{name}/{key}")] for key, item in value.items()]}
        if isinstance(value, list | tuple):
            return [encode(item, f"{name}/{index}") for index, item in enumerate(value)]
        return value

    state = {name: encode(value, name) for name, value in vars(checkpoint).items()}
    rounding = {name: state.pop(name) for name in ("threads", "in_halves")}
    version = FORMAT_VERSION if checkpoint.averaged_weights else 1
    if version == 1:
        del state["averaged_weights"]
    write_tensors(path, FORMAT, version, {"state": state, "rounding": rounding}, tensors)


def read_checkpoint(path: Path) -> Checkpoint:
    header, tensors = read_tensors(path, FORMAT, FORMAT_VERSION)

    def decode(value: Any) -> Any:
        if isinstance(value, dict):
            return tensors[value["tensor"]] if "tensor" in value else {key: decode(item) for key, item in value["dict"]}
        return [decode(item) for item in value] if isinstance(value, list) else value

    return Checkpoint(**{name: decode(value) for name, value in header["state"].items()}, **header.get("rounding", {}))
