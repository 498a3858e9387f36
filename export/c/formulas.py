"""A plant's formulas, as C."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...numerics.expressions import Expression, Pieces
from ...plants import Plant
from ...plants.parts.arguments import INPUT
from .source import Source

# Each must pass a NaN on, as NumPy's does; C's fmin and fmax would drop it.
OPERATORS = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "negative": "-{0}",
    "minimum": "isnan({0}) || {0} < {1} ? {0} : {1}",
    "maximum": "isnan({0}) || {0} > {1} ? {0} : {1}",
    "sign": "isnan({0}) ? {0} : (real)(({0} > 0) - ({0} < 0))",
    "step": "isnan({0}) ? {0} : (real)({0} > 0)",
    "chain": "{1} == 0 ? 0 : {0} * {1}",
}
RENAMED = {"power": "pow", "abs": "fabs"}
LOOK_UP = """/* A table's row holds the end and the origin of a piece, and the coefficients of its polynomial. */
static real look_up(const real *row, real at)
{
    while (at >= row[0] && !isinf(row[0]))
        row += 5;
    return row[2] + (at - row[1]) * (row[3] + (at - row[1]) * row[4]);
}"""


class Statements:
    """Formulas as the `lines` of a C function. `variables` holds the C text of each that is no constant."""

    def __init__(self, source: Source, constants: Mapping[str, float], variables: Mapping[str, str]) -> None:
        self._source = source
        self._constants = constants
        self._variables = variables
        self._named: dict[Expression, str] = {}
        self.lines: list[str] = []

    def value(self, formula: Expression) -> str:
        """The name that holds it, after the lines so far."""
        for part in formula.parts:
            if part not in self._named and not self._is_constant(part):
                self._named[part] = self._new(part)
        if formula not in self._named:
            value = float(formula.evaluate(self._constants))
            if np.isnan(value):
                raise ValueError("A formula has a part that is NaN; mend it in the plant file.")
            self._named[formula] = self._declared(self._source.literal(value))
        return self._named[formula]

    def _is_constant(self, part: Expression) -> bool:
        return part.names <= self._constants.keys() and part.names.isdisjoint(self._variables)

    def _declared(self, text: str) -> str:
        name = f"v{len(self.lines)}"
        self.lines.append(f"const real {name} = {text};")
        return name

    def _new(self, part: Expression) -> str:
        if part.operation == "variable":
            return self._variables[part.payload]
        operands = [self._named.get(each) or self.value(each) for each in part.operands]
        if part.operation == "function":
            return self._declared(f"look_up({self._table(part.payload)}, {operands[0]})")
        if part.operation in OPERATORS:
            return self._declared(OPERATORS[part.operation].format(*operands))
        function = RENAMED.get(part.operation, part.operation.replace("arc", "a")) + "f" * self._source.single
        return self._declared(f"{function}({', '.join(operands)})")

    def _table(self, pieces: object) -> str:
        if not isinstance(pieces, Pieces):
            raise ValueError("A signal that is a Python function has no C form; write it as a formula or a table.")
        source = self._source
        if LOOK_UP not in source.definitions:
            source.definitions.append(LOOK_UP)
        name = f"table{len(source.definitions)}"
        rows = np.column_stack([np.append(pieces.knots, np.inf), pieces.origins, pieces.coefficients])
        source.table(name, rows, "A table of a formula.")
        return name


def signal_variables(plant: Plant) -> dict[str, str]:
    return {INPUT + name: f"u[{index}]" for index, name in enumerate(plant.inputs)} | {"t": "t"}


def indented(lines: Sequence[str]) -> str:
    return "".join(f"    {line}\n" for line in lines)


def write_drives(source: Source, plant: Plant, formulas: Sequence[Expression]) -> None:
    """Define `compute_drives`, which gives the inputs and then the formulas."""
    variables = signal_variables(plant)
    statements = Statements(source, plant.resolver.values, variables)
    values = [*(variables[INPUT + name] for name in plant.inputs), *map(statements.value, formulas)]
    assignments = [f"drives[{index}] = {value};" for index, value in enumerate(values)]
    body = indented(["(void)u, (void)t, (void)drives;", *statements.lines, *assignments])
    source.definitions.append(
        f"/* The inputs, and then the plant's formulas of them. */\n"
        f"static void compute_drives(const real *u, real t, real *drives)\n{{\n{body}}}"
    )
    if any("t" in formula.names for formula in formulas):
        source.notes.append("The plant's formulas use t, which counts the steps that were taken, from 0.")
