"""The entry point. Each command imports what it needs, so that --help is instant."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from ..common import suggestion
from .console import command_output, configure_logging

__all__ = ["configure_logging", "main"]

STAGES = ("run", "generate", "train", "evaluate")
COMMANDS = ("estimate", "fit", "teach", "simulate", "export", "example")  # each has a module of its name
HELP = """\
usage: neural-mhe COMMAND [ARGUMENTS]

Exact and learned moving-horizon estimators for 1-D PDEs.

commands:
  run        generate, train and evaluate; repeat the command to resume
  generate   write the training data to OUT/data
  train      train on those data, and write OUT/models
  evaluate   write OUT/report; or, with --plant FILE, compare a model with the exact MHE on that plant
  estimate   estimate a plant's state from a measured log
  fit        find a plant's parameters from a measured log
  teach      learn virtual sensors from a trial's log
  simulate   write a simulated log of a plant, under its `conditions`
  export     write an estimator as C, .npz, .mat or .onnx
  example    list the example plants, or write one into a new folder

`neural-mhe COMMAND --help` tells more. To see it all work: neural-mhe run experiment=smoke
"""
STAGE_HELP = """\
usage: neural-mhe {stage} [KEY=VALUE ...] [--multirun] [--config-dir DIR] [--cfg job]

choices (the first is the default):
  pde=parabolic|hyperbolic
  experiment=default|smoke|full     on 2 cores: default takes minutes, smoke seconds, and full hours
             state|parabolic_flex|hyperbolic_flex     train the shipped model of that name again
  model=all|green|deeponet|fno|linear_fno|flex|adaptive|green_windows     all is green to linear_fno
  family=smooth|chebyshev|rough|shifted     the plants to train and test on
  optimizer=soap|adam
  logger=local|wandb_offline|wandb

or, to learn the MHE of a plant file that has `conditions`:
  plant=FILE|road|wall|tube|traffic|reactor|freezing
  model=all|local|recurrent|residual|deeponet|fno     all is residual, deeponet and fno
  experiment=default|smoke|full  evaluation.particles=2000

or, to learn from the measured or simulated fields that a plant file lists under `recordings`:
  plant=FILE
  model=local|recurrent|residual|deeponet|fno|all     all is those five
  experiment=default|smoke|full  evaluation.lost=[NAME,NAME]

common keys:
  out=FOLDER  seed=0  pde.horizon=0.1  data.train=3000  data.workers=2
  trainer.effort=1  trainer.steps=500  trainer.device=cpu|cuda|mps
  trainer.target=estimate|state  trainer.threads=1  data.inputs=smooth|held
  optimizer.learning_rate=1e-3  model.width=64 (after model=NAME)

options:
  --cfg job         print every key and its value, and stop
  --multirun        sweep over comma-separated values, and end in one table
  --config-dir DIR  also look in DIR for your own models and families

examples:
  neural-mhe {stage} pde=hyperbolic model=green out=runs/mine
  neural-mhe {stage} plant=road model=recurrent
  neural-mhe run --multirun model=green,fno seed=0,1,2
  neural-mhe evaluate --plant plant.yaml [--model NAME_OR_PATH]
"""


def _dispatch(command: str, arguments: list[str]) -> None:
    if command in COMMANDS:
        getattr(import_module(f"{__package__}.{command}"), f"{command}_command")(arguments)
    elif command == "evaluate" and any(word.split("=")[0] in ("--plant", "--model") for word in arguments):
        from .compare import compare_command

        compare_command(arguments)
    elif command not in STAGES:
        raise ValueError(f"There is no command {command!r}. {suggestion(command, [*STAGES, *COMMANDS])}")
    elif {"-h", "--help"} & set(arguments):
        print(STAGE_HELP.format(stage=command), end="")
    else:
        from .launch import launch

        launch(command, arguments)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status. Set NEURAL_MHE_TRACEBACK=1 to see where an error arose."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if not words or words[0] in ("-h", "--help"):
        print(HELP, end="")
        return 0
    if words[0] == "--version":
        from importlib.metadata import version

        print(version("neural-mhe"))
        return 0
    with command_output():
        try:
            _dispatch(words[0], words[1:])
        except KeyboardInterrupt as interrupt:
            notes = getattr(interrupt, "__notes__", ["Finished work is kept: give the same command to go on."])
            print("\nInterrupted.", *notes, file=sys.stderr)
            return 130
        except (ValueError, OSError, FloatingPointError) as error:
            if os.environ.get("NEURAL_MHE_TRACEBACK"):
                raise
            print(f"error: {error}", file=sys.stderr)
            return 1
        except MemoryError as error:
            print(f"error: out of memory ({error}). Ask for fewer samples, points or rows.", file=sys.stderr)
            return 1
    return 0
