"""plant.yaml: `kind`, then the plant's arguments by name."""

import inspect
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..common import suggestion
from ..exact import Plant
from ..exact.numerics import parse_formula
from ..exact.plants import PLANT_CLASSES, plant_class
from .text_files import detect_encoding, read_limited

MAX_BYTES = 2_000_000
MAX_SAMPLES = 1_100_000


def read_plant(path: Path) -> Plant:
    content = read_limited(path, MAX_BYTES)
    text = content.decode(detect_encoding(content), "replace").expandtabs().replace("\u00a0", " ")
    try:
        # The bare node tree: YAML's own types would make 5e-7 text and 010 octal, and would hide a repeated key.
        root = yaml.compose(text, yaml.BaseLoader)
        return _build_plant(_entries(root))
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _entries(root: yaml.Node | None) -> dict[str, yaml.Node]:
    if not isinstance(root, yaml.MappingNode):
        raise ValueError("expected lines of `key: value`, one of them `kind: parabolic` or `kind: hyperbolic`.")
    entries = {}
    for key, value in root.value:
        if not isinstance(key, yaml.ScalarNode) or key.value in entries:
            raise ValueError(f"the key on line {key.start_mark.line + 1} is repeated or is not a name; remove it.")
        entries[key.value] = value
    return entries


def _build_plant(entries: dict[str, yaml.Node]) -> Plant:
    if not isinstance(kind := entries.pop("kind", None), yaml.ScalarNode):
        raise ValueError(f"it needs a line `kind: {'|'.join(PLANT_CLASSES)}`; its other keys are {', '.join(entries)}.")
    cls = plant_class(kind.value.strip().lower())
    known, arguments = list(inspect.signature(cls.__init__).parameters)[1:], {}
    for name, node in entries.items():
        if name not in known:
            raise ValueError(f"a {cls.kind} plant has no key {name!r}. {suggestion(name, known)}")
        try:
            arguments[name] = _value(node, cls.dimensions.get(name, 0))
        except ValueError as error:
            raise ValueError(f"{name} (line {node.start_mark.line + 1}): {error}") from None
    return cls(**arguments)


def _value(node: yaml.Node, dimension: int) -> Any:
    """A number, or for a coefficient also a formula or samples."""
    if isinstance(node, yaml.ScalarNode) and dimension:
        return parse_formula(node.value, ["x", "y"][:dimension])
    return _numbers(node, dimension, MAX_SAMPLES)


def _numbers(node: yaml.Node, depth: int, most: int) -> Any:
    if isinstance(node, yaml.SequenceNode) and depth:
        if len(node.value) > most:
            raise ValueError(f"it is past the limit of {MAX_SAMPLES:,} samples; thin it.")
        return [_numbers(item, depth - 1, most // len(node.value)) for item in node.value]
    if not isinstance(node, yaml.ScalarNode):
        raise ValueError("expected a number here, not a list or a mapping.")
    try:
        return float(node.value)
    except ValueError:
        with np.errstate(all="ignore"):
            return float(parse_formula(node.value, [])())
