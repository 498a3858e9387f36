"""The estimator that a command's flags ask for."""

import argparse
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ..estimators import Estimator
from ..measured.estimators import FILTERS, NAMES, Model, window_estimator
from ..plants import Plant
from .flags import Parser, duration, finite


def add_estimator_flags(parser: Parser) -> None:
    parser.add_argument(
        "--horizon",
        type=duration,
        metavar="T",
        help="the duration of the MHE's window; most learned models have a fixed one",
    )
    parser.add_argument("--decay", type=finite, metavar="C", help="extra decay rate of the exact parabolic MHE's error")
    parser.add_argument(
        "--points", type=int, metavar="N", help="the number of grid points of the estimate (default: 65)"
    )


def noise(text: str) -> tuple[str, float]:
    name, _, level = text.rpartition("=")
    try:
        return name, finite(level)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number, or NAME=NUMBER; got {text!r}") from None


def add_optimal_flags(parser: Parser) -> None:
    group = parser.add_argument_group(
        "the optimal and the nonlinear MHE, and the filters",
        "With a log, the levels that you leave out are chosen from it; a filter first looks in the plant's conditions.",
    )
    group.add_argument(
        "--noise",
        type=noise,
        action="append",
        metavar="[NAME=]SIGMA",
        help="the standard deviation of a reading; repeat it for each measurement",
    )
    group.add_argument(
        "--disturbance",
        type=noise,
        action="append",
        metavar="[FIELD=]Q",
        help="the strength of the process noise, a random source in the equation, in the state's unit per √time",
    )
    group.add_argument("--correlation", type=finite, metavar="X", help="the correlation length of the process noise")
    group.add_argument(
        "--bias",
        type=noise,
        action="append",
        metavar="[FIELD=]SIGMA",
        help="the standard deviation of a slowly varying error of the model",
    )
    group.add_argument(
        "--bias-time",
        type=duration,
        metavar="T",
        help="the correlation time of the bias (default: the plant's time scale)",
    )
    group.add_argument(
        "--bias-length",
        type=finite,
        metavar="X",
        help="the correlation length of the bias (default: the plant's length)",
    )
    group.add_argument(
        "--inputs",
        choices=["linear", "held"],
        help="what the inputs do between samples (default: as the plant's conditions say, or linear)",
    )
    group.add_argument(
        "--doubt",
        type=noise,
        action="append",
        metavar="[FIELD=]SIGMA",
        help="the standard deviation of the initial guess's error",
    )


def noise_argument(given: list[tuple[str, float]] | None) -> float | dict[str, float] | None:
    levels = dict(given or ())
    return levels[""] if list(levels) == [""] else levels or None


def optimal_arguments(flags: argparse.Namespace) -> dict[str, Any]:
    named = {name: getattr(flags, name) for name in ("correlation", "inputs", "bias_time", "bias_length")}
    return named | {name: noise_argument(getattr(flags, name)) for name in ("noise", "disturbance", "doubt", "bias")}


def load_model(name: str | None) -> Model:
    if name is None or name in (*NAMES, *FILTERS):
        return name
    if not Path(name).exists() and (near := get_close_matches(name, [*NAMES, *FILTERS], 1, 0.8)):
        raise ValueError(f"There is no model {name!r}. Did you mean {near[0]}?")
    from ..models import load

    return load(name)


def build_estimator(
    name: str, plant: Plant, flags: argparse.Namespace, samples: int | None, step: float | None = None
) -> Estimator:
    """`name` is "exact" or a model. With a log's `step`, the horizon and the samples are chosen to suit it."""
    return window_estimator(
        load_model(name),
        plant,
        flags.horizon,
        flags.decay,
        points=flags.points,
        samples=samples,
        step=step,
        inputs=getattr(flags, "inputs", None),
    )
