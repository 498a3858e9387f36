"""Hand the command line to Hydra, and turn its errors into short messages."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from ..common import suggestion
from .console import command_output
from .jobs import FAILURE_FILE, Job, require_no_failures
from .stages import run_job

PAPER_MODELS = "green|deeponet|fno|linear_fno|flex|adaptive|green_windows"
OVERRIDE = r"(?!-).*=.*|~[\w.@]+"  # KEY=VALUE, or ~KEY, which takes a setting away
OF_THE_PAPER = r"(pde|family|outside)\b|model=.*(green|linear|flex|adaptive|compared)|experiment=.*(state|flex)"
CONFIG_MODULE, RECORDS_MODULE = "neural_mhe.conf", "neural_mhe.conf.records"
NAME_KEYS = ("out", "plant", "data.dir", "hydra.sweep.dir", "model.name", "logger.project", "logger.entity")


def _run(stage: str, config: DictConfig) -> None:
    if "" not in sys.path:
        sys.path.append("")  # a user's own classes may lie in the working directory
    context = HydraConfig.get()
    values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    if not isinstance(values["out"], str | int) or values["out"] == "":
        raise ValueError(f"out must be a folder's name, got {values['out']!r}.")
    if context.mode == RunMode.MULTIRUN:
        out, sweep = Path(context.runtime.output_dir), Path(context.sweep.dir)
    else:
        out, sweep = Path(str(values["out"])).expanduser(), None
    job = Job(stage, values, out, list(context.overrides.task), sweep)
    try:
        run_job(job)
    except Exception as error:
        if sweep is None or os.environ.get("NEURAL_MHE_TRACEBACK"):
            raise
        job.record_failure(error)  # and the sweep goes on
        print(f"error: job {out.name}: {error}", file=sys.stderr)


class _SweepFolder(Callback):
    """A Hydra callback that learns where a sweep writes. It runs in this process, whatever the launcher."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        _sweep_folders.append(Path(config.hydra.sweep.dir))
        for path in _sweep_folders[0].glob(f"*/{FAILURE_FILE}"):
            path.unlink()


_sweep_folders: list[Path] = []


@contextmanager
def _as_hydra_program(argv: list[str]) -> Iterator[None]:
    """Hydra reads the process's own command line, and prints and exits on an error unless it is told to raise."""
    own_argv, was_set = sys.argv, "HYDRA_FULL_ERROR" in os.environ
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = argv, "1"
    try:
        yield
    finally:
        sys.argv = own_argv
        if not was_set:
            del os.environ["HYDRA_FULL_ERROR"]


def launch(stage: str, arguments: list[str]) -> None:
    def task(config: DictConfig) -> None:
        with command_output():  # a launcher may call this in a fresh process
            _run(stage, config)

    # Hydra's parser wants the overrides side by side.
    overrides = [word for word in arguments if re.fullmatch(OVERRIDE, word, re.DOTALL)]
    flags = [word for word in arguments if word not in overrides]
    overrides, module = list(map(_names_as_text, overrides)), CONFIG_MODULE
    if plants := [word.partition("=")[2] for word in overrides if word.startswith("plant=")]:
        module, stem = RECORDS_MODULE, re.sub(r"[^\w.-]", "_", Path(plants[-1].strip("'\"")).stem, flags=re.ASCII)
        overrides.append(f"plant_name='{stem}'")
        _refuse_paper_choices(overrides)
    elif any(re.match(r"\+*model\.(\w+\.)?memory=", word) for word in overrides):
        raise ValueError(
            "model.memory is for the models of a plant file; those of the paper's plants copy an MHE that has none. "
            "Add plant=FILE, or leave it out."
        )
    if {"-m", "--multirun"} & set(flags) or "hydra.mode=MULTIRUN" in overrides:
        overrides += _sweep_overrides(overrides)
    callback = f"++hydra.callbacks.sweep_folder._target_={__name__}.{_SweepFolder.__name__}"
    argv = [f"neural-mhe {stage}", *flags, *overrides, *([] if {"--cfg", "-c"} & set(flags) else [callback])]
    _sweep_folders.clear()
    try:
        with _as_hydra_program(argv):
            hydra.main(f"pkg://{module}", "config", version_base="1.3")(task)()
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise ValueError(_explain(error, overrides, module)) from error
    if _sweep_folders and stage in ("run", "evaluate"):
        from .sweeps import summarise_sweep

        summarise_sweep(_sweep_folders[0])
    if _sweep_folders:
        require_no_failures(_sweep_folders[0])


def _refuse_paper_choices(overrides: list[str]) -> None:
    for word in overrides:
        if re.match(OF_THE_PAPER, word):
            raise ValueError(
                f"{word} is for the paper's plants. With plant=, the file's `conditions` give the family, and the "
                "models are recurrent, residual, deeponet and fno."
            )


def _names_as_text(override: str) -> str:
    """Hydra would read a name such as 2025_01, 007 or 1e3 as a number, and so respell it.

    It would also refuse letters beyond ASCII, and brackets in a file's name.
    """
    key, _, value = override.partition("=")
    if key.lstrip("+") in NAME_KEYS and re.fullmatch(r"[-+]?[\d.][\w.+-]*|true|false|inf|nan", value, re.IGNORECASE):
        return f"{key}='{value}'"
    is_hydras_own = re.match(r"""['"\[{]|\w+\(.*\)$|.*(\$\{|\\)""", value)
    is_unreadable = not value.isascii() or (key.lstrip("+") in NAME_KEYS and re.search(r"[]['()=!#&;~^]", value))
    if is_unreadable and not is_hydras_own:
        return f"{key}=" + ",".join("'" + name.replace("'", "\\'") + "'" for name in value.split(","))
    return override


def _sweep_overrides(overrides: list[str]) -> list[str]:
    """The default `out` is named after the PDE and the experiment, but a sweep over those needs one folder."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        raise ValueError(
            "--multirun does not run under torchrun. Start each job with its own torchrun, or drop torchrun."
        )
    given = dict(word.lstrip("+").split("=", 1) for word in overrides if "=" in word)
    swept = any(re.search(r"[,(]", given.get(key, "")) for key in ("pde", "experiment", "plant"))
    return ["hydra.sweep.dir=runs/sweep"] if swept and not {"out", "hydra.sweep.dir"} & set(given) else []


def _explain(error: Exception, overrides: list[str], module: str) -> str:
    first_line = str(error).strip().splitlines()[0]
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, choice = error.missing_cfg_file.rpartition("/")
        if group == "model" and choice in ("residual", "recurrent"):
            return f"model={choice} learns the MHE of a plant file; add plant=FILE, or plant=road."
        return f"There is no {group} called {choice!r}. {suggestion(choice, error.options)}"
    if mistyped := re.match(r"Could not override '([^']*)'", first_line):
        key, known = mistyped[1], _known_keys(overrides, module)
        if key.startswith("model.") and "model.name" not in known:
            return (
                f"There is no setting {key!r} while every model is chosen. Add model=NAME. {suggestion(key, known, 8)}"
            )
        return f"There is no setting {key!r}. {suggestion(key, known, 8)} `--cfg job` prints them all."
    return f"{first_line} (Settings are KEY=VALUE; quote a value with spaces or brackets, as in \"out='a (b)'\".)"


def _known_keys(overrides: list[str], module: str) -> list[str]:
    def keys(node: Any, prefix: str) -> Iterator[str]:
        for name, value in node.items():
            yield prefix + name
            if isinstance(value, dict):
                yield from keys(value, f"{prefix}{name}.")

    models = PAPER_MODELS if module == CONFIG_MODULE else "recurrent|residual|deeponet|fno"
    chosen = [word for word in overrides if re.fullmatch(f"model=({models})", word)]
    with hydra.initialize_config_module(module, version_base="1.3"):
        return ["experiment", *keys(OmegaConf.to_container(hydra.compose("config", chosen)), "")]
