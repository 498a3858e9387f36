"""Expressions as a list of instructions for the compiled interpreter."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..common import Array
from . import layout
from .expressions import OPERATIONS, Expression, Shift
from .layout import OPCODES, PARENTS

SMALL_POWERS = (1, 2, 3, 4)
SHALLOW = 100
MARGIN = 4  # registers after the last, so that a shift reads within them all


class Gather(NamedTuple):
    """At each point, a weighted sum of entries of a vector. Both arrays are (point, term)."""

    columns: np.ndarray
    weights: Array

    @classmethod
    def of(cls, matrix: Array) -> "Gather":
        matrix = np.atleast_2d(matrix)
        terms = max(int(np.count_nonzero(matrix, axis=1).max()), 1)
        columns = np.argsort(matrix == 0, axis=1, kind="stable")[:, :terms]
        return cls(columns, np.take_along_axis(matrix, columns, axis=1))


class Block:
    """A row of points at the positions `x`, over which formulas are worked out together.

    `variables` holds, by name, the first register of the vector that each is gathered from, and how.
    """

    def __init__(self, x: Array, variables: Mapping[str, tuple[int, Gather]]) -> None:
        self.x = x
        self.variables = variables

    def known(self, head: Array) -> dict[str, Array]:
        """Its variables, from the first registers: z, and as many of the vectors after it as are given."""
        found = {
            name: (head[vector + columns] * weights).sum(axis=1)
            for name, (vector, (columns, weights)) in self.variables.items()
            if vector < len(head)
        }
        return found | {"x": self.x}


class Place(NamedTuple):
    first: int
    width: int  # 1 for a value that all the points share


class Assembler:
    """`scalars` gives the register of each variable that changes, but is the same everywhere; `changing` those of z."""

    def __init__(self, head: int, scalars: Mapping[str, int], changing: range, values: Mapping[str, float]) -> None:
        self._scalars = scalars
        self._changing = changing
        self._values = values
        self._registers: list[Array] = [np.zeros(head)]
        self._size = head
        self._code: list[list[tuple[int, ...]]] = [[] for _ in layout.SECTIONS]
        self._pieces: list[Array] = [np.zeros((0, 5))]
        self._tables: dict[int, int] = {}
        self._emitted: dict[Any, Place] = {}
        self._placed: dict[tuple[Block, Expression], tuple[Place, int]] = {}
        self._fixed: dict[tuple[Block, Expression], Any] = {}
        self.entries: list[tuple[np.ndarray, Array]] = []  # those of the gathers; the graphs' follow
        self._entry_count = 0

    def place(self, block: Block, expression: Expression, section: int) -> Place:
        """Where the section leaves its values. Parents must come first, since their children reuse their work."""
        sections = _with_parents(section)
        if expression.depth > SHALLOW:  # operands first, or the recursion would pass Python's limit
            for part in expression.parts:
                if not self._is_fixed(block, part):
                    self._place(block, part, sections)
        return self._place(block, expression, sections)[0]

    def add_entries(self, entries: np.ndarray, weights: Array) -> int:
        self.entries.append((entries, weights))
        self._entry_count += len(weights)
        return self._entry_count

    def _is_fixed(self, block: Block, part: Expression) -> bool:
        return block.variables.keys().isdisjoint(part.names) and part.names.isdisjoint(self._scalars)

    def _fixed_values(self, block: Block, part: Expression) -> Any:
        if part.operation == "number":
            return part.payload
        if part.operation == "variable":
            return block.x if part.payload == "x" else self._values[part.payload]
        if (block, part) not in self._fixed:
            function = part.payload if part.operation == "function" else OPERATIONS[part.operation]
            with np.errstate(all="ignore"):
                self._fixed[block, part] = function(*(self._fixed_values(block, each) for each in part.operands))
        return self._fixed[block, part]

    def _new(self, values: Array) -> Place:
        self._registers.append(values)
        self._size += len(values)
        return Place(self._size - len(values), len(values))

    def _constant(self, values: Any, width: int) -> Place:
        filled = np.full(width, values, float)
        if (key := filled.tobytes()) not in self._emitted:
            self._emitted[key] = self._new(filled)
        return self._emitted[key]

    def _place(self, block: Block, part: Expression, sections: tuple[int, ...]) -> tuple[Place, int]:
        """Also the section that works it out. `sections` are the wanted one, and its parents."""
        found = self._placed.get((block, part))
        if found is None or found[1] not in sections:
            found = self._placed[block, part] = self._place_anew(block, part, sections)
        return found

    def _place_anew(self, block: Block, part: Expression, sections: tuple[int, ...]) -> tuple[Place, int]:
        if self._is_fixed(block, part):
            values = self._fixed_values(block, part)
            return self._constant(values, np.size(values)), layout.WITH_TIME
        if part.operation == "variable":
            if part.payload in self._scalars:
                return Place(self._scalars[part.payload], 1), layout.WITH_TIME
            for section in sections:
                if (place := self._emitted.get((block, part.payload, section))) is not None:
                    return place, section
            place, section = self._gathered(*block.variables[part.payload], sections)
            self._emitted[block, part.payload, section] = place
            return place, section
        found = [None if self._is_fixed(block, each) else self._place(block, each, sections) for each in part.operands]
        if all(each[1] == layout.WITH_TIME for each in found if each):
            sections = (layout.WITH_TIME,)
        if isinstance(part.payload, Shift) and found[0]:
            (first, width), section = found[0]
            return Place(first + part.payload.places * (width > 1), width), section
        is_shared = "x" not in part.names and block.variables.keys().isdisjoint(part.names)
        width = 1 if is_shared else len(block.x)
        first, second, *_ = 2 * [
            self._spread(*each, width) if each else self._constant(self._fixed_values(block, operand), width).first
            for each, operand in zip(found, part.operands, strict=True)
        ]
        if part.operation == "power" and part.operands[1].equals(0):
            return self._constant(1.0, width), layout.WITH_TIME
        if part.operation == "power" and any(map(part.operands[1].equals, SMALL_POWERS)):
            product = Place(first, width), sections[0]
            for _ in range(int(part.operands[1].payload) - 1):  # a power costs thirty products
                product = self._emit("multiply", product[0].first, first, width, sections)
            return product
        second = self._table(part.payload) if part.operation == "function" else second
        return self._emit(part.operation, first, second, width, sections)

    def _spread(self, place: Place, section: int, width: int) -> int:
        if place.width == width:
            return place.first
        return self._emit("spread", place.first, place.first, width, _with_parents(section))[0].first

    def _gathered(self, vector: int, gather: Gather, sections: tuple[int, ...]) -> tuple[Place, int]:
        section = sections[0] if vector in self._changing else layout.WITH_TIME
        points, terms = np.nonzero((gather.weights != 0) | (np.arange(gather.weights.shape[1]) == 0))
        place = self._new(np.zeros(len(gather.weights)))
        entries = np.zeros((len(points), 4), np.uint32)
        entries[:, layout.ROW] = place.first + points
        entries[:, layout.COLUMN] = terms
        entries[:, layout.SOURCE] = vector + gather.columns[points, terms]
        last = self.add_entries(entries, gather.weights[points, terms])
        self._code[section].append((OPCODES.index("gather"), place.first, last - len(points), last, 0))
        return place, section

    def _table(self, pieces: Any) -> int:
        """Its first row, which holds the number of its pieces."""
        rows = np.column_stack([np.append(pieces.knots, np.inf), pieces.origins, pieces.coefficients])
        if (key := hash(rows.tobytes())) not in self._tables:
            self._tables[key] = sum(map(len, self._pieces))
            self._pieces += [np.full((1, 5), len(rows)), rows]
        return self._tables[key]

    def _emit(
        self, operation: str, first: int, second: int, width: int, sections: tuple[int, ...]
    ) -> tuple[Place, int]:
        for section in sections:
            if (place := self._emitted.get((operation, first, second, width, section))) is not None:
                return place, section
        place = self._emitted[operation, first, second, width, sections[0]] = self._new(np.zeros(width))
        self._code[sections[0]].append((OPCODES.index(operation), place.first, first, second, width))
        return place, sections[0]

    def program(self, lists: np.ndarray) -> layout.Program:
        code = np.array([row for section in self._code for row in section], np.uint32).reshape(-1, 5)
        sections = np.cumsum([0, *map(len, self._code)], dtype=np.int64)
        entries, weights = (np.concatenate(each) for each in zip(*self.entries, strict=True))
        registers = np.concatenate([*self._registers, np.zeros(MARGIN)])
        return layout.Program(code, sections, np.vstack(self._pieces), registers, entries, weights, lists=lists)


def _with_parents(section: int) -> tuple[int, ...]:
    parent = PARENTS[section]
    return (section,) if parent is None else (section, *_with_parents(parent))
