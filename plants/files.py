"""plant.yaml: `kind`, then the plant's arguments by name."""

import inspect
import re
from collections.abc import Iterator, Mapping
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..common import suggestion
from ..common.text_files import detect_encoding, read_limited
from .kinds import PLANT_CLASSES, plant_class
from .plant import Plant

MAX_BYTES = 2_000_000
MAX_SAMPLES = 1_100_000
SIGNAL_KEYS = ("left", "right", "ambient")
MAX_DEPTH = 3  # layers, a layer, and the samples of its conductivity


def read_plant(path: str | PathLike) -> Plant:
    """The plant that a YAML file describes. docs/plants.md has the keys."""
    path = Path(path)
    content = read_limited(path, MAX_BYTES)
    try:
        return _build_plant(_entries(_compose(content.decode(detect_encoding(content), "replace"))))
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def with_new_values(content: bytes, values: Mapping[str, float]) -> bytes:
    """A plant file in which these parameters have new values, and every other character is as it was."""
    encoding = detect_encoding(content)
    encoding = encoding if encoding.startswith("utf") else "latin-1"  # which keeps the bytes of any code page
    text = content.decode(encoding)
    nodes = _entries(_entries(_compose(content.decode(detect_encoding(content), "replace")))["parameters"])
    lines = re.findall(r"[^\r\n]*(?:\r\n?|\n|$)", text)
    starts = np.cumsum([0, *map(len, lines)])

    def place(mark: Any) -> int:
        line = lines[mark.line]
        return int(starts[mark.line]) + next(
            n for n in range(len(line) + 1) if len(line[:n].expandtabs()) >= mark.column
        )

    spans = [(place(nodes[name].start_mark), place(nodes[name].end_mark), value) for name, value in values.items()]
    for first, last, value in sorted(spans, reverse=True):
        anchor = re.match(r"(&\S+\s+)?", text[first:last])
        # YAML 1.1 takes 1e-07, with no point, for text.
        number = re.sub(r"^(-?\d+)e", r"\1.0e", f"{value:.8g}")
        text = text[:first] + (anchor[0] if anchor else "") + number + text[last:]
    edited = text.encode(encoding)
    stored = _build_plant(_entries(_compose(edited.decode(detect_encoding(edited), "replace")))).parameters
    if not np.allclose([stored[name] for name in values], list(values.values()), rtol=1e-7, atol=0):
        raise ValueError("The plant file's parameters could not be rewritten in place; give each as a plain number.")
    return edited


def _compose(text: str) -> yaml.Node | None:
    # The bare node tree: YAML's own types would make 5e-7 text and 010 octal, and would hide a repeated key.
    return yaml.compose(text.expandtabs().replace("\u00a0", " "), yaml.BaseLoader)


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
    known, arguments, budget = list(inspect.signature(cls.__init__).parameters)[1:], {}, count()
    for name, node in entries.items():
        if name not in known:
            raise ValueError(f"a {cls.kind} plant has no key {name!r}. {suggestion(name, known)}")
        try:
            arguments[name] = _value(node, MAX_DEPTH, budget, name in SIGNAL_KEYS)
        except ValueError as error:
            raise ValueError(f"{name} (line {node.start_mark.line + 1}): {error}") from None
        if name in ("measurements", "parameters") and arguments[name] in ("", "null", "~", []):
            arguments[name] = {}
    return cls(**arguments)


def _value(node: yaml.Node, depth: int, budget: Iterator[int], signals: bool) -> Any:
    """Numbers, text, lists and mappings. Among `signals`, a number in quotes stays text, and so names a column."""
    if next(budget) > MAX_SAMPLES:  # aliases can make a small file stand for a huge one
        raise ValueError(f"it is past the limit of {MAX_SAMPLES:,} samples; thin it.")
    if isinstance(node, yaml.ScalarNode):
        try:
            return node.value if (signals and node.style) or not re.search(r"\d", node.value) else float(node.value)
        except ValueError:
            return node.value
    if not depth:
        raise ValueError("expected a number here, not a list or a mapping.")
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, depth - 1, budget, signals) for item in node.value]
    return {key: _value(item, depth - 1, budget, signals and key != "exchange") for key, item in _entries(node).items()}
