"""A model as one file that rebuilds itself. See docs/formats.md."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ..common import DamagedFileError
from ..plants.files.documents import records_version
from .base import MODEL_CLASSES, Operator
from .problem import Problem, RecordingProblem, RecordProblem, described
from .tensor_files import read_tensors, write_tensors

FORMAT = "neural-mhe model"
FORMAT_VERSION = 5  # the newest; a model is written in the earliest version that can hold it
SHIPPED = Path(__file__).parent / "weights"
SHIPPED_NAMES = ("parabolic", "hyperbolic", "parabolic-flex", "hyperbolic-flex", "parabolic-state")


def describe_model(model: Operator) -> dict[str, Any]:
    arguments = model.recorded_arguments("problem").items()
    return {"class": type(model).__name__} | dict(
        each for each in arguments if each not in model.later_arguments.items()
    )


def _version_of(model: Operator) -> int:
    if not isinstance(model.problem, RecordProblem):
        return 5 if model.problem.held else 1
    of_plant = records_version(model.problem.plant)
    if getattr(model, "is_calibrated", False):
        return max(4, of_plant)
    return max(3, of_plant) if set(describe_model(model)) & set(model.later_arguments) else of_plant


def stored_tensors(model: Operator) -> dict[str, Tensor]:
    return {name: value for name, value in model.state_dict().items() if isinstance(value, Tensor)}


@torch.no_grad()
def fill_tensors(targets: Mapping[str, Tensor], sources: Mapping[str, Tensor], path: Path) -> None:
    if {name: t.shape for name, t in targets.items()} != {name: t.shape for name, t in sources.items()}:
        raise DamagedFileError(f"{path} holds tensors that do not fit the model that it names; was the class changed?")
    for name, target in targets.items():
        target.copy_(sources[name])


def save(model: Operator, path: str | Path) -> None:
    """Write the model, its normalisation, grids, horizon and provenance as one safetensors file."""
    header = {"model": describe_model(model), "problem": described(model.problem), "provenance": model.provenance}
    write_tensors(Path(path), FORMAT, _version_of(model), header, stored_tensors(model))


def load(name: str | Path) -> Any:
    """Load a model file or a shipped model, on the CPU and in evaluation mode. Its `for_plant` gives an estimator.

    The shipped "parabolic" and "hyperbolic" are `Green` models. "parabolic-flex" and "hyperbolic-flex" are `Flex`
    models. "parabolic-state" is an `Adaptive` model, which estimates the true state in place of copying the MHE.
    """
    path = SHIPPED / f"{name}.safetensors" if name in SHIPPED_NAMES else Path(name)
    if not path.is_file():
        raise ValueError(f"There is no model file {path}; give a path, or a shipped model: {', '.join(SHIPPED_NAMES)}.")
    header, tensors = read_tensors(path, FORMAT, FORMAT_VERSION)
    arguments = dict(header["model"])
    class_name = arguments.pop("class")
    if class_name not in MODEL_CLASSES:
        raise ValueError(
            f"{path} holds a {class_name}, which is not built in; import the module that defines it first."
        )
    cls: Any = MODEL_CLASSES[class_name]
    stored = header["problem"]
    problem = (RecordingProblem if "positions" in stored else RecordProblem if "plant" in stored else Problem)(**stored)
    with torch.random.fork_rng(devices=[]):  # the throwaway initial weights must not move the caller's random state
        model = cls(problem, **arguments)
    fill_tensors(stored_tensors(model), tensors, path)
    model.provenance = header["provenance"]
    model.target = model.provenance.get("settings", {}).get("trainer", {}).get("target", model.targets[0])
    return model.eval()
