"""plant.yaml: `kind`, then the plant's arguments by name."""

import inspect
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import count
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...common import suggestion
from ...common.text_files import detect_encoding, read_limited
from ..coupled import CoupledPlant
from ..kinds import PLANT_CLASSES
from ..parts.recordings import InFolder
from ..plant import Plant
from ..recorded import RecordedPlant

if TYPE_CHECKING:
    from .yaml_text import Node

BENCHMARKS = ("traffic", "reactor", "freezing", "road", "wall", "tube")
MAX_BYTES = 2_000_000
MAX_SAMPLES = 1_100_000
SIGNAL_KEYS = ("left", "right", "ambient", "inputs", "recordings")
MAX_DEPTH = 4  # layers, a layer, a table, and its values
KINDS = PLANT_CLASSES | {CoupledPlant.kind: CoupledPlant, RecordedPlant.kind: RecordedPlant}


def _class_of(kind: object) -> type[Plant]:
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError(f"kind must be parabolic or hyperbolic, or coupled or recorded; got {kind!r}.")
    return KINDS[kind]


def plant_path(name: str | PathLike) -> Path:
    is_benchmark = str(name) in BENCHMARKS and not Path(name).is_file()
    return Path(__file__).parents[1] / "benchmarks" / f"{name}.yaml" if is_benchmark else Path(name)


def read_plant(path: str | PathLike) -> Plant:
    """The plant that a YAML file describes. docs/plants.md has the keys.

    The names "traffic", "reactor", "freezing", "road", "wall" and "tube" give the benchmarks, unless there is a file of
    that name.
    """
    path = plant_path(path)
    content = read_limited(path, MAX_BYTES)
    try:
        arguments = _arguments(_entries(content))
        if isinstance(arguments.get("recordings"), dict):
            arguments["recordings"] = InFolder(arguments["recordings"], path.parent)
        return build_plant(arguments)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def build_plant(description: Mapping[str, Any]) -> Plant:
    """From `kind` and the plant's arguments, as plain values."""
    arguments = dict(description)
    return _class_of(arguments.pop("kind", None))(**arguments)


def records_version(plant: Mapping[str, Any]) -> int:
    """Of the datasets and models of this description: the earliest version that can hold them."""
    if plant.get("kind") == RecordedPlant.kind:
        return 4
    conditions = plant.get("conditions", {})
    if "held" in conditions or isinstance(conditions.get("start"), Mapping):
        return 5
    is_new = plant.get("kind") == "coupled" or {"jumps", "spikes", "stuck"} & set(conditions)
    return 3 if is_new else 2


def with_new_values(content: bytes, values: Mapping[str, float]) -> bytes:
    """A plant file in which these parameters have new values, and every other value and character is as it was."""
    from .yaml_text import with_scalars

    entries = _entries(content)
    nodes: Any = entries["parameters"].value
    # YAML 1.1 takes 1e-07, with no point, for text.
    written = {name: re.sub(r"^(-?\d+)e", r"\1.0e", f"{value:.8g}") for name, value in values.items()}
    encoding = detect_encoding(content)
    encoding = encoding if encoding.startswith("utf") else "latin-1"  # which keeps the bytes of any code page
    edited = with_scalars(content.decode(encoding), [(nodes[name], text) for name, text in written.items()])

    wanted = _arguments(entries)
    wanted["parameters"] |= {name: float(text) for name, text in written.items()}
    if _arguments(_entries(edited.encode(encoding))) != wanted:
        raise ValueError("The plant file's parameters cannot be rewritten in place; give each as a plain number.")
    return edited.encode(encoding)


def with_conditions(content: bytes, conditions: Mapping[str, Any]) -> bytes:
    """A plant file with these `conditions` in place of any that it had."""
    return with_block(content, "conditions", conditions)


def with_block(content: bytes, key: str, values: Mapping[str, Any]) -> bytes:
    """A plant file with these values under `key`, in place of any that it had. The rest stays as it was, if it can."""
    from .yaml_text import as_yaml

    entries = _entries(content)
    text = content.decode(detect_encoding(content), "replace")
    block = as_yaml({key: dict(values)})
    others = _arguments({name: node for name, node in entries.items() if name != key})
    edited = re.sub(rf"(?m)^{key}:.*\n?(?:[ \t].*\n?)*", "", text).rstrip() + "\n" + block
    with suppress(ValueError):  # a file in one pair of braces, or indented as a whole, takes no further lines
        found = _arguments(_entries(edited.encode()))
        if found.pop(key, None) and found == others:
            return edited.encode()
    return (as_yaml(others) + block).encode()


def _entries(content: bytes) -> "dict[str, Node]":
    from .yaml_text import parse  # a program that builds its plants in Python needs no YAML

    root = parse(content.decode(detect_encoding(content), "replace"))
    if root is None or not isinstance(root.value, dict):
        raise ValueError("expected lines of `key: value`, one of them `kind: parabolic` or `kind: hyperbolic`.")
    return root.value


def _arguments(entries: "dict[str, Node]") -> dict[str, Any]:
    if "kind" not in entries or not isinstance(kind := entries["kind"].value, str):
        raise ValueError(f"it needs a line `kind: {'|'.join(KINDS)}`; its keys are {', '.join(entries)[:200]}.")
    cls = _class_of(kind.strip().lower())
    known = list(inspect.signature(cls.__init__).parameters)[1:]
    arguments: dict[str, Any] = {"kind": cls.kind}
    budget = count()
    for name, node in entries.items():
        if name == "kind":
            continue
        if name not in known:
            raise ValueError(f"a {cls.kind} plant has no key {name[:60]!r}. {suggestion(name[:60], known)}")
        try:
            arguments[name] = _value(node, MAX_DEPTH + 2 * (name in ("fields", "taught")), budget, name in SIGNAL_KEYS)
        except ValueError as error:
            raise ValueError(f"{name} (line {node.line}): {error}") from None
        if name in ("measurements", "parameters") and arguments[name] in ("", "null", "~", []):
            arguments[name] = {}
    return arguments


def _value(node: "Node", depth: int, budget: Iterator[int], signals: bool) -> Any:
    """Numbers, text, lists and mappings. Among `signals`, a number in quotes stays text, and so names a column."""
    if next(budget) > MAX_SAMPLES:  # aliases can make a small file stand for a huge one
        raise ValueError(f"it is past the limit of {MAX_SAMPLES:,} samples; thin it.")
    if isinstance(node.value, str):
        if (signals and node.is_quoted) or len(node.value) > 400 or not re.search(r"\d", node.value):
            return node.value
        try:
            return float(node.value)
        except ValueError:
            return node.value
    if not depth:
        raise ValueError("expected a number here, not a list or a mapping.")
    if isinstance(node.value, list):
        return [_value(item, depth - 1, budget, signals) for item in node.value]
    return {
        key: _value(item, depth - 1, budget, (signals or key in ("left", "right")) and key != "exchange")
        for key, item in node.value.items()
    }
