"""Expressions as a list of instructions for the compiled kernels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..common import Array
from . import layout
from .expressions import ONE, Expression
from .layout import OPCODES, Program

STATE_VARIABLES = {"u": layout.U, "u before": layout.U_BEFORE, "push": layout.PUSH}
SMALL_POWERS = (1, 2, 3, 4)


class Assembler:
    """`signals` name the variables that change with time. All others are x, or have `values`."""

    def __init__(self, x: Array, signals: Sequence[str], values: Mapping[str, float]) -> None:
        self._x = x
        self._variables = STATE_VARIABLES | {name: layout.FIRST_SIGNAL + index for index, name in enumerate(signals)}
        self._values = values
        self._registers = [np.zeros(len(x)) for _ in range(layout.FIRST_SIGNAL + len(signals))]
        self._code: list[list[tuple[int, ...]]] = [[], [], []]
        self._pieces: list[Array] = [np.zeros((0, 5))]
        self._placed: dict[Any, int] = {}

    def assign(self, register: int, expression: Expression, points: range, section: int = layout.RATES) -> None:
        """Give all that the storage needs first, since later sections reuse what earlier ones work out."""
        if expression.names.isdisjoint(self._variables):
            self._registers[register][points] = self._fixed(expression, points)
            return
        places: dict[Expression, int] = {}
        for part in expression.parts:
            if not part.names.isdisjoint(self._variables):
                operands = [places[each] if each in places else self._constant(each, points) for each in part.operands]
                places[part] = self._place(part, operands, points, section if "u" in part.names else layout.WITH_TIME)
        section = section if "u" in expression.names else layout.WITH_TIME
        self._code[section].append((OPCODES.index("copy"), register, places[expression], 0, points.start, points.stop))

    def _fixed(self, expression: Expression, points: range) -> Array:
        return expression.evaluate({**self._values, "x": self._x[points]})

    def _new_register(self) -> int:
        self._registers.append(np.zeros(len(self._x)))
        return len(self._registers) - 1

    def _constant(self, expression: Expression, points: range) -> int:
        key = (expression.payload if expression.operation == "number" else expression), points
        if key not in self._placed:
            self._placed[key] = self._new_register()
            self._registers[-1][points] = self._fixed(expression, points)
        return self._placed[key]

    def _place(self, part: Expression, operands: list[int], points: range, section: int) -> int:
        if part.operation == "variable":
            return self._variables[part.payload]
        if part.operation == "power" and part.operands[1].equals(0):
            return self._constant(ONE, points)
        if part.operation == "power" and any(map(part.operands[1].equals, SMALL_POWERS)):
            product = operands[0]
            for _ in range(int(part.operands[1].payload) - 1):  # a power costs thirty products
                product = self._emit("multiply", product, operands[0], points, section)
            return product
        if part.operation == "function":
            operands = [operands[0], self._table(part.payload)]
        return self._emit(part.operation, operands[0], operands[-1], points, section)

    def _table(self, pieces: Any) -> int:
        """Its first row, which holds the number of its pieces."""
        first, count = sum(map(len, self._pieces)), np.full((1, 5), len(pieces.coefficients))
        self._pieces += [count, np.column_stack([np.append(pieces.knots, np.inf), pieces.origins, pieces.coefficients])]
        return first

    def _emit(self, operation: str, first: int, second: int, points: range, section: int) -> int:
        if (key := (operation, first, second, points)) not in self._placed:
            self._placed[key] = target = self._new_register()
            self._code[section].append((OPCODES.index(operation), target, first, second, points.start, points.stop))
        return self._placed[key]

    def program(self) -> Program:
        code = np.array([row for section in self._code for row in section], np.int64).reshape(-1, 6)
        sections = np.cumsum([0, *map(len, self._code)], dtype=np.int64)
        return Program(code, sections, np.vstack(self._pieces), np.array(self._registers))
