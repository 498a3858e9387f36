"""Formulas of the inputs and of time, as a C function."""

from collections.abc import Sequence

import numpy as np

from ...numerics.expressions import Expression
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
RENAMED = {"power": "pow", "abs": "fabs", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}


def write_drives(source: Source, plant: Plant, formulas: Sequence[Expression]) -> None:
    """Define `compute_drives`, which gives the inputs and then the formulas."""
    constants = plant.resolver.values
    lines = []
    variables = {INPUT + name: f"u[{index}]" for index, name in enumerate(plant.inputs)} | {"t": "t"}
    named: dict[Expression, str] = {}

    def is_constant(part: Expression) -> bool:
        return part.names <= constants.keys()

    def declare(value: str) -> str:
        name = f"v{len(lines)}"
        lines.append(f"const real {name} = {value};")
        return name

    def operand(part: Expression) -> str:
        if part not in named:
            value = float(part.evaluate(constants))
            if np.isnan(value):
                raise ValueError("A formula of the inputs has a part that is NaN; mend it in the plant file.")
            named[part] = declare(source.literal(value))
        return named[part]

    for part in dict.fromkeys(part for formula in formulas for part in formula.parts if not is_constant(part)):
        if part.operation == "variable":
            named[part] = variables[part.payload]
        elif part.operation == "function":
            raise ValueError("A signal that is a table or a Python function has no C form; write it as a formula.")
        elif part.operation in OPERATORS:
            named[part] = declare(OPERATORS[part.operation].format(*map(operand, part.operands)))
        else:
            function = RENAMED.get(part.operation, part.operation) + "f" * source.single
            named[part] = declare(f"{function}({', '.join(map(operand, part.operands))})")
    values = [*(variables[INPUT + name] for name in plant.inputs), *map(operand, formulas)]
    assignments = [f"drives[{index}] = {value};" for index, value in enumerate(values)]
    body = "".join(f"    {line}\n" for line in ["(void)u, (void)t, (void)drives;", *lines, *assignments])
    source.definitions.append(
        f"/* The inputs, and then the plant's formulas of them. */\n"
        f"static void compute_drives(const real *u, real t, real *drives)\n{{\n{body}}}"
    )
    if any("t" in formula.names for formula in formulas):
        source.notes.append("The plant's formulas use t, which counts the steps that were taken, from 0.")
