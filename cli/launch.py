"""Hand the command line to Hydra, and turn its errors into short messages."""

import argparse
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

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
from .overrides import CONFIG_MODULE, hydra_arguments
from .stages import run_job

PAPER_MODELS = "green|deeponet|fno|linear_fno|flex|adaptive|green_windows"


def _run(stage: str, config: DictConfig) -> None:
    if "" not in sys.path:
        sys.path.append("")  # a user's own classes may lie in the working directory
    context = HydraConfig.get()
    values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    if not isinstance(values["out"], str | int) or values["out"] == "":
        raise ValueError(f"out must be a folder's name, got {values['out']!r}.")
    if context.mode == RunMode.MULTIRUN:
        out = Path(context.runtime.output_dir)
        sweep = Path(context.sweep.dir)
    else:
        out = Path(str(values["out"])).expanduser()
        sweep = None
    _check_larger(config, list(context.overrides.task), is_sweep=sweep is not None)
    job = Job(stage, values, out, list(context.overrides.task), sweep)
    try:
        run_job(job)
    except Exception as error:
        if sweep is None or os.environ.get("NEURAL_MHE_TRACEBACK"):
            raise
        job.record_failure(error)  # and the sweep goes on
        print(f"error: job {out.name}: {error}", file=sys.stderr)


def _check_larger(config: DictConfig, overrides: list[str], is_sweep: bool) -> None:
    """A `larger` key acts only where a model's config refers to it. In a sweep, another job may do so."""
    written = str(OmegaConf.to_container(config, resolve=False))
    for key in (override.lstrip("+").partition("=")[0] for override in overrides):
        if key.startswith("larger.") and key not in written:
            message = f"{key} is for linear_fno or local, and no model of this run uses it."
            if not is_sweep:
                raise ValueError(f"{message} Leave it out, or set the model's own key, as in model=fno model.depth=6.")
            print(f"warning: {message}", file=sys.stderr)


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
    own_argv = sys.argv
    was_set = "HYDRA_FULL_ERROR" in os.environ
    sys.argv = argv
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        yield
    finally:
        sys.argv = own_argv
        if not was_set:
            del os.environ["HYDRA_FULL_ERROR"]


@contextmanager
def _with_lazy_help() -> Iterator[None]:
    """From Python 3.14 on, argparse refuses a help that is not text, as one of Hydra 1.3's is (its issue 3121)."""
    parser: Any = argparse.ArgumentParser
    check = getattr(parser, "_check_help", None)
    if check is None:
        yield
        return

    def check_text(self: argparse.ArgumentParser, action: argparse.Action) -> None:
        if isinstance(action.help, str):
            check(self, action)

    with patch.object(parser, "_check_help", check_text):
        yield


def launch(stage: str, arguments: list[str]) -> None:
    errors: list[Exception] = []

    def task(config: DictConfig) -> None:
        try:
            with command_output():  # a launcher may call this in a fresh process
                _run(stage, config)
        except Exception as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            errors.append(error)  # Hydra would print a line of its own before it, with settings that nobody typed

    flags, overrides, module = hydra_arguments(arguments)
    callback = f"++hydra.callbacks.sweep_folder._target_={__name__}.{_SweepFolder.__name__}"
    argv = [f"neural-mhe {stage}", *flags, *overrides, *([] if {"--cfg", "-c"} & set(flags) else [callback])]
    _sweep_folders.clear()
    try:
        with _as_hydra_program(argv), _with_lazy_help():
            hydra.main(f"pkg://{module}", "config", version_base="1.3")(task)()
        if errors:
            raise errors[0]
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise ValueError(_explain(error, overrides, module)) from error
    if _sweep_folders and stage in ("run", "evaluate"):
        from .sweeps import summarise_sweep

        summarise_sweep(_sweep_folders[0])
    if _sweep_folders:
        require_no_failures(_sweep_folders[0])


def _explain(error: Exception, overrides: list[str], module: str) -> str:
    first_line = str(error).strip().splitlines()[0]
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, choice = error.missing_cfg_file.rpartition("/")
        options = error.options or (_models_of(module).split("|") if group == "model" else ())
        if group == "model" and choice in ("residual", "recurrent", "local"):
            return f"model={choice} learns the MHE of a plant file; add plant=FILE, or plant=road."
        if options:
            return f"There is no {group} called {choice!r}. {suggestion(choice, options)}"
    if mistyped := re.match(r"Could not override '([^']*)'", first_line):
        key = mistyped[1]
        known = _known_keys(overrides, module)
        if key.startswith("model.") and "model.name" not in known:
            return (
                f"There is no setting {key!r} while every model is chosen. Add model=NAME. {suggestion(key, known, 8)}"
            )
        return f"There is no setting {key!r}. {suggestion(key, known, 8)} `--cfg job` prints them all."
    return f"{first_line} (Settings are KEY=VALUE; quote a value with spaces or brackets, as in \"out='a (b)'\".)"


def _models_of(module: str) -> str:
    return PAPER_MODELS if module == CONFIG_MODULE else "local|recurrent|residual|deeponet|fno"


def _known_keys(overrides: list[str], module: str) -> list[str]:
    def keys(node: Any, prefix: str) -> Iterator[str]:
        for name, value in node.items():
            yield prefix + name
            if isinstance(value, dict):
                yield from keys(value, f"{prefix}{name}.")

    chosen = [word for word in overrides if re.fullmatch(f"model=({_models_of(module)})", word)]
    with hydra.initialize_config_module(module, version_base="1.3"):
        return ["experiment", *keys(OmegaConf.to_container(hydra.compose("config", chosen)), "")]
