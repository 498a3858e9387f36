"""Formulas on rows of points, summed into the graphs of a plant on a grid. Every derivative is derived from them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..common import Array
from . import layout
from .expressions import Expression, Gradient, gradient, variable
from .layout import BY_BEFORE, BY_NOISE, BY_STATE, BY_UNKNOWN, VALUE, Program
from .programs import Assembler, Block, Gather

BEFORE, PROCESS_NOISE = (
    " before",
    " process noise",
)  # after a variable's name: its value before the substep, and the disturbance on it
SUBSTEP = variable("substep")
# The sections in which a graph's values, its derivatives by the state, and its other derivatives are worked out.
SECTIONS = {
    layout.STORED: (layout.STORAGE, layout.STORAGE, layout.TANGENTS),
    layout.RATE: (layout.RATES, layout.SLOPES, layout.TANGENTS),
    layout.LAW: (layout.RATES, layout.SLOPES, layout.TANGENTS),
    layout.MOVE_GRAPH: (layout.MOVES, layout.MOVE_SLOPES, layout.MOVE_SLOPES),
    layout.READINGS: (layout.READS, layout.READ_SLOPES, layout.READ_SLOPES),
}


def span_of(group: int) -> Expression:
    """The size of the changes that a group of entries has gone through."""
    return variable(f"span {group}")


class _Sum(NamedTuple):
    """`weights` times the formula at `points` is added to `rows`; for a derivative, in these `columns`."""

    section: int
    graph: int
    list: int
    block: Block
    expression: Expression
    points: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    weights: Array


class Equations:
    """For a state of `size` entries in `groups`. `signals` name the variables that change with time, unknowns last."""

    def __init__(
        self, size: int, groups: int, signals: Sequence[str], unknowns: int, values: Mapping[str, float]
    ) -> None:
        self.size = size
        self._unknowns = list(signals[len(signals) - unknowns :])
        names = [*(span_of(group).payload for group in range(groups)), SUBSTEP.payload, *signals]
        scalars = {name: 3 * size + index for index, name in enumerate(names)}
        self._assembler = Assembler(3 * size + len(names), scalars, range(size), values)
        self._sums: list[_Sum] = []
        self._gradients: dict[Block, dict[Expression, Gradient]] = defaultdict(dict)

    def block(self, x: Array, gathers: Mapping[str, Gather]) -> Block:
        vectors = {"": 0, BEFORE: self.size, PROCESS_NOISE: 2 * self.size}
        return Block(x, {name + end: (at, each) for name, each in gathers.items() for end, at in vectors.items()})

    def add(
        self, graph: int, block: Block, expression: Expression, points: object, rows: object, weights: object = 1.0
    ) -> None:
        """To these `rows` of a graph, add `weights` times the formula at these `points` of the block."""
        if expression.equals(0):
            return
        at, rows, weights = np.broadcast_arrays(*map(np.atleast_1d, (points, rows, weights)))  # pyright: ignore
        own, by_state, by_others = SECTIONS[graph]
        self._sums.append(_Sum(own, graph, VALUE, block, expression, at, rows=rows, columns=0 * rows, weights=weights))
        names = {*block.variables, *self._unknowns}
        for (name, places), slope in gradient(expression, names, self._gradients[block]).items():
            if name in self._unknowns:
                columns = np.full(len(rows), self._unknowns.index(name))
                self._sums.append(
                    _Sum(by_others, graph, BY_UNKNOWN, block, slope, at, rows=rows, columns=columns, weights=weights)
                )
                continue
            vector, gather = block.variables[name]
            kind = (BY_STATE, BY_BEFORE, BY_NOISE)[vector // self.size]
            factors = weights[:, None] * gather.weights[at + places]
            kept, terms = np.nonzero(factors)
            where = at[kept], rows[kept], gather.columns[at[kept] + places, terms], factors[kept, terms]
            self._sums.append(_Sum(by_state if kind == BY_STATE else by_others, graph, kind, block, slope, *where))

    def watch(self, graph: int, section: int, block: Block, expression: Expression, points: object) -> None:
        """Add a GUARD or a PACE."""
        at = np.atleast_1d(np.asarray(points))
        self._sums.append(
            _Sum(section, graph, VALUE, block, expression, at, rows=0 * at, columns=0 * at, weights=np.ones(len(at)))
        )

    @property
    def is_linear(self) -> bool:
        """Whether nothing but the graphs' values depends on the state."""
        steady = (each for each in self._sums if each.graph != layout.READINGS)
        return not any(
            each.block.variables[name][0] == 0
            for each in steady
            if each.list != VALUE or each.graph == layout.GUARD
            for name in each.expression.names & each.block.variables.keys()
        )

    def program(self, replaced: np.ndarray, is_implicit: bool) -> tuple[Program, np.ndarray]:
        """With its matrix's envelope. The rows that are `replaced` by their laws store nothing and have no rate."""
        found: dict[tuple[int, int], list[tuple[np.ndarray, Array]]] = defaultdict(list)
        for each in sorted(self._sums, key=lambda each: each.section):
            first, width = self._assembler.place(each.block, each.expression, each.section)
            entries = np.zeros((len(each.rows), 4), np.uint32)
            entries[:, layout.ROW] = each.rows
            entries[:, layout.COLUMN] = each.columns
            entries[:, layout.SOURCE] = first + each.points * (width > 1)
            kept = ~replaced[each.rows] if each.graph in (layout.STORED, layout.RATE) else slice(None)
            found[each.graph, each.list].append((entries[kept], each.weights[kept].astype(float)))

        in_matrix = [part for graph in (layout.STORED, layout.RATE, layout.LAW) for part, _ in found[graph, BY_STATE]]
        envelope = _envelope(self.size, in_matrix if is_implicit else [])
        lists = np.zeros((len(layout.GRAPHS), len(layout.LISTS), 2), np.int64)
        for key, parts in found.items():
            if parts:
                entries, weights = map(np.concatenate, zip(*parts, strict=True))
                if is_implicit and key[0] <= layout.LAW and key[1] == BY_STATE:
                    rows, columns = entries[:, :2].astype(int).T
                    above = envelope[columns, 2] + rows
                    below = envelope[rows, 1] + columns
                    entries[:, layout.PLACE] = np.where(rows <= columns, above, below)
                last = self._assembler.add_entries(entries, weights)
                lists[key] = last - len(weights), last
        return self._assembler.program(lists), envelope


def _envelope(size: int, entries: list[np.ndarray]) -> np.ndarray:
    """For each index: the first that its row or its column reaches, and where index 0 of each of those would lie."""
    index = np.arange(size)
    first = np.arange(size)
    if entries:
        pairs = np.concatenate(entries)[:, :2].astype(int)
        np.minimum.at(first, pairs.max(axis=1), pairs.min(axis=1))
    diagonal = np.cumsum(2 * (index - first) + 1) - 1
    return np.column_stack([first, diagonal - (index - first) - index, diagonal - index]).astype(np.int64)
