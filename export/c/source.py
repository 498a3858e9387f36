"""The pieces of a C file: numbers, tables of constants, the state's fields, and users' names as text.

A public name is the user's stem and a suffix, as in WALL_POINTS or wall_step. So no private name may end in such a
suffix, here or in a template.
"""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array
from ...estimators.gate import LONGEST_BURST

MAX_CONSTANTS = 20_000_000
NEGLIGIBLE = 1e-14  # of the largest weight in its row


def _octal(character: str) -> str:
    return "".join(f"\\{byte:03o}" for byte in character.encode(errors="replace"))


def quoted(name: str, in_comment: bool = False) -> str:
    """A string literal that can neither end nor begin a comment, and holds no trigraph."""
    plain = [each.isprintable() and each not in '"\\?*' and (in_comment or each.isascii()) for each in name]
    return '"' + "".join(each if is_plain else _octal(each) for each, is_plain in zip(name, plain, strict=True)) + '"'


def wrapped(items: list[str]) -> str:
    return textwrap.fill(", ".join(items), 116, initial_indent="    ", subsequent_indent="    ")


@dataclass
class Source:
    """What one estimator adds to the two files."""

    single: bool
    definitions: list[str] = field(default_factory=list)
    fields: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # paragraphs of the header's comment
    constant_bytes: int = 0
    state_bytes: int = 8  # the count of steps

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float32 if self.single else np.float64)

    def literal(self, value: float) -> str:
        limits = np.finfo(self.dtype)
        if np.isinf(value):
            return "INFINITY" if value > 0 else "-INFINITY"
        if not abs(value) <= float(limits.max):
            raise ValueError(f"The estimator holds the number {value:g}, which {self.dtype} cannot; rescale the plant.")
        if abs(value) < float(limits.tiny):
            return "0"
        return str(self.dtype.type(value)) + "f" * self.single

    def sizes(self, **values: int) -> None:
        self.definitions.append("\n".join(f"#define {name} {int(value)}" for name, value in values.items()))

    def number(self, name: str, value: float) -> None:
        self.definitions.append(f"#define {name} ((real){self.literal(value)})")

    def table(self, name: str, values: ArrayLike, comment: str) -> None:
        """Flat, in NumPy's order. C has no empty arrays, so an empty one holds a zero."""
        flat = np.ravel(values) if np.size(values) else np.zeros(1)
        self.constant_bytes += flat.size * self.dtype.itemsize
        if self.constant_bytes > MAX_CONSTANTS * self.dtype.itemsize:
            raise ValueError(f"The C file would be past the limit of {MAX_CONSTANTS:,} numbers; use fewer samples.")
        body = wrapped([self.literal(value) for value in flat.tolist()])
        self.definitions.append(f"/* {comment} */\nstatic const real {name}[{flat.size}] = {{\n{body}\n}};")

    def indices(self, name: str, values: ArrayLike, comment: str) -> None:
        flat = np.ravel(values).tolist() or [0]
        self.constant_bytes += 2 * len(flat)
        body = wrapped([str(int(value)) for value in flat])
        self.definitions.append(f"/* {comment} */\nstatic const int16_t {name}[{len(flat)}] = {{\n{body}\n}};")

    def band(self, name: str, matrix: Array, comment: str) -> None:
        """Each row keeps a run of columns, the same number for all."""
        counts = np.abs(matrix) > NEGLIGIBLE * np.abs(matrix).max(axis=1, keepdims=True)
        first = counts.argmax(axis=1)
        columns = matrix.shape[1]
        width = int(np.where(counts.any(axis=1), columns - counts[:, ::-1].argmax(axis=1) - first, 1).max())
        first = np.minimum(first, columns - width)
        self.table(f"{name}_weights", np.take_along_axis(matrix, first[:, None] + np.arange(width), axis=1), comment)
        self.indices(f"{name}_first", first, "The first column of each row.")
        self.definitions.append(f"static const band {name} = {{{len(first)}, {width}, {name}_first, {name}_weights}};")

    def state(self, name: str, *shape: int) -> None:
        sizes = [max(size, 1) for size in shape]
        self.fields.append(f"${{name}}_real {name}{''.join(f'[{size}]' for size in sizes)};")
        self.state_bytes += int(np.prod(sizes)) * self.dtype.itemsize

    def flags(self, *names: str) -> None:
        """They come after every array, so that no padding lies between the fields."""
        self.fields.append(f"int32_t {', '.join(names)};")
        self.state_bytes += 4 * len(names)


def affine_form(function: Callable[[Array], Array], centre: Array, scale: Array) -> Array | None:
    """The matrix that gives the function's values from (v, 1), or None if no matrix does."""
    try:
        middle = function(centre)
        slopes = np.reshape([function(centre + step) - middle for step in np.diag(scale)], (-1, len(middle))).T
        probes = np.random.default_rng(0).uniform(-1.5, 1.5, (4, len(centre)))
        residuals = [function(centre + scale * probe) - middle - slopes @ probe for probe in probes]
    except ValueError:
        return None
    size = max(np.abs(slopes).max(initial=0), np.abs(middle).max())
    if np.abs(residuals).max() > 1e-9 * size:
        return None
    slopes[:, np.abs(slopes).max(axis=0) < 1e-10 * size] = 0
    return np.column_stack([slopes / scale, middle - slopes @ (centre / scale)])


def gate_notes(reject: float | None) -> list[str]:
    if not reject:
        return []
    return [
        f"A reading that is over {reject:g} standard deviations from its prediction is skipped, as a missing one is. "
        f"After {LONGEST_BURST} such readings in a row, its sensor is believed."
    ]
