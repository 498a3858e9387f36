"""What the user typed, as Hydra must be given it."""

import os
import re
from contextlib import suppress
from pathlib import Path

from hydra.core.config_store import ConfigStore

from ..plants import read_plant

OVERRIDE = r"(?!-).*=.*|~[\w.@]+"  # KEY=VALUE, or ~KEY, which takes a setting away
OF_THE_PAPER = r"(pde|family|outside)\b|model=.*(green|linear|flex|adaptive|compared)|experiment=.*(state|flex)"
CONFIG_MODULE = "neural_mhe.conf"
RECORDS_MODULE = "neural_mhe.conf.records"
RECORDINGS_MODULE = "neural_mhe.conf.recordings"
NAME_KEYS = ("out", "plant", "data.dir", "hydra.sweep.dir", "model.name", "logger.project", "logger.entity")
LIKE_A_NUMBER = r"[-+]?[\d.][\w.+-]*|true|false|inf|nan"
# Quotes, a function of Hydra's, or an interpolation.
HYDRAS_OWN = r"""(['"]).*\1|(choice|range|glob|interval|sort|shuffle|tag|str|int|float)\(.*\)|.*\$\{.*"""
HYDRAS_ESCAPES = r"(?![A-Za-z]:\\)([^\\()]|\\[][ (){}:=,])+"  # as in a\ \(b\), but not in a Windows path


def hydra_arguments(words: list[str]) -> tuple[list[str], list[str], str]:
    """The flags; the overrides, which Hydra's parser wants side by side; and the module that holds the config."""
    typed = [word for word in words if re.fullmatch(OVERRIDE, word, re.DOTALL)]
    flags = [word for word in words if word not in typed]
    is_sweep = bool({"-m", "--multirun"} & set(flags)) or "hydra.mode=MULTIRUN" in typed
    overrides = [_with_model_lists(_names_as_text(word, is_sweep)) for word in typed]
    module = CONFIG_MODULE
    if plants := [word.partition("=")[2] for word in typed if word.startswith("plant=")]:
        module = _module_of(plants[-1], is_sweep)
        stem = re.sub(r"[^\w.-]", "_", Path(plants[-1].strip("'\"")).stem, flags=re.ASCII)
        overrides.append(f"plant_name='{stem}'")
        _refuse_paper_choices(typed)
    elif any(re.match(r"\+*model\.(\w+\.)?memory=", word) for word in typed):
        raise ValueError(
            "model.memory is for the models of a plant file; the models of the paper's plants copy an MHE, which has "
            "no memory. Add plant=FILE, or leave it out."
        )
    if is_sweep:
        overrides += _sweep_overrides(overrides)
    return flags, overrides, module


def _module_of(plants: str, is_sweep: bool) -> str:
    """A plant with recordings has a config of its own."""
    modules = set()
    for name in plants.split(",") if is_sweep else [plants]:
        with suppress(ValueError, OSError):  # its job will say what is wrong with it
            plant = read_plant(Path(name.strip("'\"")).expanduser())
            modules.add(RECORDINGS_MODULE if plant.recordings or not plant.has_equation else RECORDS_MODULE)
    if len(modules) > 1:
        raise ValueError("Plants with `recordings` have other settings than those without; sweep each kind apart.")
    return modules.pop() if modules else RECORDS_MODULE


def _refuse_paper_choices(overrides: list[str]) -> None:
    for word in overrides:
        if re.match(OF_THE_PAPER, word):
            raise ValueError(
                f"{word} is for the paper's plants. With plant=, the file's `conditions` give the family, and the "
                "models are local, recurrent, residual, deeponet and fno."
            )


def _quoted(text: str) -> str:
    """Within quotes, Hydra takes backslashes as they are, except just before a quote."""
    doubled = re.sub(r"(\\+)(?='|$)", r"\1\1", text)
    return "'" + doubled.replace("'", "\\'") + "'"


def _names_as_text(override: str, is_sweep: bool) -> str:
    """Hydra would respell a name such as 2025_01 or 007, drop backslashes, and refuse brackets and accents."""
    key, _, value = override.partition("=")
    if re.fullmatch(HYDRAS_OWN, value, re.DOTALL):
        return override
    if key.lstrip("+") not in NAME_KEYS:
        if value.isascii() or value.startswith(("[", "{")) or "\\" in value:
            return override
    elif "\\" in value and re.fullmatch(HYDRAS_ESCAPES, value):
        return override
    names = value.split(",") if is_sweep else [value]
    return f"{key}=" + ",".join(name if _is_plain(name) else _quoted(name) for name in names)


def _is_plain(name: str) -> bool:
    return bool(re.fullmatch(r"[\w./-]*", name, re.ASCII)) and not re.fullmatch(LIKE_A_NUMBER, name, re.IGNORECASE)


def _with_model_lists(override: str) -> str:
    """Hydra would merge model=[a,b] into one model. Each list becomes a choice like `all`, which keeps them apart."""

    def as_choice(listed: re.Match[str]) -> str:
        names = list(dict.fromkeys(name.strip(" '\"") for name in listed[1].split(",")))
        if not all(re.fullmatch(r"\w+", name) for name in names) or {"all", "compared"} & set(names):
            raise ValueError(f"{override}: a list must name single models, as in model=[deeponet,fno].")
        choice = "+".join(names)
        if len(names) > 1:
            ConfigStore.instance().store(choice, {"defaults": [f"{name}@{name}" for name in names]}, group="model")
        return choice

    return re.sub(r"\[([^][]*)\]", as_choice, override) if override.startswith("model=") else override


def _sweep_overrides(overrides: list[str]) -> list[str]:
    """The default `out` is named after the PDE and the experiment, but a sweep over those needs one folder."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        raise ValueError(
            "--multirun does not run under torchrun. Start each job with its own torchrun, or drop torchrun."
        )
    given = dict(word.lstrip("+").split("=", 1) for word in overrides if "=" in word)
    swept = any(re.search(r"[,(]", given.get(key, "")) for key in ("pde", "experiment", "plant"))
    return ["hydra.sweep.dir=runs/sweep"] if swept and not {"out", "hydra.sweep.dir"} & set(given) else []
