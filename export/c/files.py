"""NAME.c and NAME.h. docs/export.md describes them."""

import re
import textwrap
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from ...common import Array
from ...common.files import write_together
from ...estimators import Estimator, LinearEstimator, OptimalMHE
from ...plants import ParabolicPlant, Plant, positions
from .kalman import write_kalman
from .source import Source, quoted, wrapped
from .window import write_window

FORMAT = "neural-mhe C"
FORMAT_VERSION = 1
LARGEST = {True: 1e15, False: 1e100}  # a square of it still fits
STANDARD_HEADERS = ("math", "stdint", "string", "stddef", "stdio", "stdlib", "float", "limits", "features", "time")
NOT_EXPORTED = (
    "This model has no C form. Those that export are exact, optimal, kalman, green, linear_fno, flex, and "
    "`local`, `recurrent` and `residual`, which `neural-mhe run plant=FILE model=recurrent` learns for any plant."
)


class CSizes(NamedTuple):
    """In bytes."""

    constants: int
    state: int


def _require_identifier(stem: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", stem):
        mended = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
        mended = mended if mended[:1].isalpha() else f"mhe_{mended}".rstrip("_")
        raise ValueError(
            f"Every name in the C file begins with the file's own name, and {stem!r} is no C identifier; use "
            f"{mended}.c."
        )
    if stem.lower() in STANDARD_HEADERS:
        raise ValueError(f"{stem}.h would hide the standard header of that name; use {stem}_mhe.c.")


def _write_method(source: Source, estimator: Estimator, at: Array | None) -> list[str]:
    """Returns the names of its templates."""
    if isinstance(estimator, OptimalMHE):
        write_kalman(source, estimator, at)
        return ["kalman"]
    if isinstance(estimator, LinearEstimator):
        write_window(source, estimator, at)
        return ["window"]
    if hasattr(estimator, "channels"):  # only then is torch worth importing
        from .local import LocalEstimator, write_local
        from .network import RecordEstimator, ResidualWeights, write_network

        if isinstance(estimator, RecordEstimator) and isinstance(estimator.network, ResidualWeights):
            write_network(source, estimator, estimator.network, at)
            return ["learned", "network"]
        if isinstance(estimator, LocalEstimator):
            write_local(source, estimator, at)
            return ["learned", "local"]
    raise ValueError(NOT_EXPORTED)


def _template(name: str, values: dict[str, Any]) -> str:
    return Template((files(__name__.rpartition(".")[0]) / "templates" / name).read_text(encoding="utf-8")).substitute(
        values
    )


def _signal_lines(plant: Plant, unknowns: list[str]) -> str:
    lines = []
    for index, (name, (quantity, x)) in enumerate(plant.measurements.items()):
        what = quoted(quantity, in_comment=True) if plant.is_coupled else quantity
        lines.append(f"y[{index}]  {quoted(name, in_comment=True)}: the {what} at x = {x:g}")
    lines += [f"u[{index}]  {quoted(name, in_comment=True)}" for index, name in enumerate(plant.inputs)]
    lines += [f"unknown[{index}]  {quoted(name, in_comment=True)}" for index, name in enumerate(unknowns)]
    return "\n".join(f" *     {line}" for line in lines)


def write_c(estimator: Estimator, path: Path, at: ArrayLike | None, single: bool) -> CSizes:
    _require_identifier(path.stem)
    plant = estimator.plant or ParabolicPlant()
    source = Source(single)
    where = None if at is None else positions("at", at, float(estimator.x[-1]))
    if where is not None and not len(where):
        raise ValueError("at lists no position; give one, or leave it out for the whole profile.")
    templates = _write_method(source, estimator, where)
    outputs = [reading.position for reading in plant.state_readings(estimator.x if where is None else where)]
    unknowns = list(plant.unknown)
    if plant.is_coupled:
        order = ", then ".join(quoted(name, in_comment=True) for name in (*plant.fields, *plant.lumps))
        source.notes.insert(
            0, f"A start and an estimate hold {order}. A field has its positions, and a lump one value."
        )
    sizes = CSizes(source.constant_bytes, -(-source.state_bytes // 8) * 8)
    values: dict[str, Any] = {
        "name": path.stem,
        "NAME": path.stem.upper(),
        "format": f"{FORMAT}, version {FORMAT_VERSION}",
        "real": "float" if single else "double",
        "f": "f" * single,
        "largest": source.literal(LARGEST[single]),
        "dt": source.literal(estimator.dt),
        "step": f"{estimator.dt:.10g}",
        "length": f"{estimator.x[-1]:g}",
        "constant_bytes": f"{sizes.constants:,}",
        "state_bytes": f"{sizes.state:,}",
        "points": plant.state_groups(estimator.points)[-1].stop,
        "outputs": len(outputs),
        "positions": wrapped([source.literal(x) for x in outputs]).replace("\n", " \\\n"),
        "signals": _signal_lines(plant, unknowns),
        "notes": "\n *\n".join(textwrap.indent(textwrap.fill(note, 115), " * ") for note in source.notes),
        "fields": Template("\n".join(f"    {line}" for line in source.fields)).substitute(name=path.stem),
        "definitions": "\n\n".join(source.definitions),
    }
    for key, names in {"measurement": plant.measurements, "input": plant.inputs, "unknown": unknowns}.items():
        values |= {f"{key}s": len(names), f"{key}_names": ", ".join([*map(quoted, names), "0"])}
    values["bands"] = "" if templates == ["window"] else _template("bands.h.in", values)
    values["named_outputs"] = ""
    if named := list(getattr(estimator, "given_plant", plant).outputs):
        values |= {"output_count": len(named), "output_names": ", ".join([*map(quoted, named), "0"])}
        values["named_outputs"] = _template("outputs.h.in", values)
        templates.append(f"{templates[0]}_outputs")
    header = _template("header.h.in", values)
    code = "".join(_template(f"{name}.c.in", values) for name in ("common", *templates))
    write_together({path.with_suffix(".h"): [header.encode()], path: [code.encode()]})
    return sizes
