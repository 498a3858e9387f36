"""A composed config as the library's typed settings. Whatever is wrong with it fails here, before any work."""

import importlib
import inspect
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ..common import checks, suggestion
from ..data_gen import DataSettings, Family, Recordings, RecordSettings
from ..data_gen.generation import describe_dataset, plant_mhe
from ..data_gen.settings import Settings
from ..data_gen.workers import available_cores
from ..plants import read_plant

Config = dict[str, Any]
Built = TypeVar("Built")
SHARED_KEYS = ("out", "seed", "data", "model", "optimizer", "trainer", "logger", "evaluation")
TOP_KEYS = (*SHARED_KEYS, "pde", "family", "outside", "larger")
PLANT_KEYS = (*SHARED_KEYS, "plant", "plant_name", "larger")


def require_known(section: str, given: Any, known: Any) -> None:
    if not isinstance(given, dict):
        raise ValueError(f"{section or 'The config'} must be a group of settings, got {given!r}.")
    for key in given:
        if key not in known:
            raise ValueError(f"There is no setting {f'{section}.{key}'.lstrip('.')!r}. {suggestion(key, known)}")


def typed(cls: type[Built], section: str, values: Config) -> Built:
    """Build a settings dataclass, checking names, types and ranges."""
    require_known(section, values, [field.name for field in fields(cls)])  # pyright: ignore[reportArgumentType]
    try:
        return OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(cls), values))  # pyright: ignore[reportReturnType]
    except OmegaConfBaseException as error:
        raise ValueError(f"{section}.{error.full_key}: {str(error).splitlines()[0]}.") from None
    except ValueError as error:
        raise ValueError(f"{section}: {error}") from None


def import_class(section: str, target: object) -> type:
    module, _, name = str(target).rpartition(".")
    try:
        cls = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(
            f"{section}._target_: cannot import {target!r} ({error}); is it in the working directory?"
        ) from None
    if not isinstance(cls, type):
        raise ValueError(f"{section}._target_: {target} is not a class.")
    return cls


def instantiate(base: type[Built], section: str, values: Config, *first: object) -> Built:
    """Build the class that `_target_` names, with the other keys as its arguments."""
    arguments = dict(values)
    target = arguments.pop("_target_", None)
    cls = import_class(section, target)
    if not issubclass(cls, base):
        raise ValueError(f"{section}._target_: {target} must be a subclass of {base.__name__}.")
    parameters = inspect.signature(cls.__init__).parameters
    if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters.values()):
        require_known(section, arguments, list(parameters)[1 + len(first) :])
    try:
        return cls(*first, **arguments)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{section}: {error}") from None


@dataclass(frozen=True)
class DataPlan:
    source: DataSettings | RecordSettings | Recordings
    family: Family | None
    outside: Family | None
    folder: Path | None
    workers: int
    scheduler: str | None

    @property
    def settings(self) -> Settings:
        return self.source.settings if isinstance(self.source, Recordings) else self.source

    @property
    def description(self) -> Config:
        return describe_dataset(self.source, self.family, self.outside)


def _of_the_paper(config: Config, data: Config) -> tuple[DataSettings, Family, Family]:
    require_known("pde", config["pde"], ("kind", "horizon", "decay", "bound", "outside_bound"))
    horizon = checks.positive("pde.horizon", config["pde"]["horizon"])
    decay = config["pde"]["decay"]
    pde = {"kind": config["pde"]["kind"], "horizon": horizon, "decay": checks.non_negative("pde.decay", decay)}
    settings = typed(DataSettings, "data", data | pde)
    family, outside = (instantiate(Family, section, config[section]) for section in ("family", "outside"))
    for each in (family, outside):
        plant_mhe(settings, each.draw(np.random.default_rng(0)))
    return settings, family, outside


def _of_a_plant_file(config: Config, data: Config) -> tuple[RecordSettings | Recordings, None, None]:
    plant = read_plant(Path(str(config["plant"])).expanduser())
    if plant.recordings or not plant.has_equation:
        require_known("data", data, ("points", "seed"))
        return Recordings(plant, **data), None, None
    return replace(typed(RecordSettings, "data", data), plant=plant.description()), None, None


def plan_data(config: Config) -> DataPlan:
    require_known("", config, PLANT_KEYS if "plant" in config else TOP_KEYS)
    data = dict(config["data"])
    folder, workers, scheduler = (data.pop(key, None) for key in ("dir", "workers", "scheduler"))
    settings, *families = (_of_a_plant_file if "plant" in config else _of_the_paper)(config, data)
    return DataPlan(
        settings,
        *families,
        folder=None if folder is None else Path(str(folder)).expanduser(),
        workers=available_cores() if workers is None else checks.count("data.workers", workers, most=4096),
        scheduler=None if scheduler is None else str(scheduler),
    )
