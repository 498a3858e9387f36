"""The outputs of a learned model's plant, which need not be linear, as a C function."""

import numpy as np

from ...models.records.bound import LearnedEstimator
from ...plants.parts.arguments import INNER_X
from .formulas import Statements, indented, signal_variables
from .source import Source


def write_outputs(source: Source, estimator: LearnedEstimator) -> None:
    """Define `compute_formulas`, from the state and the unknowns."""
    outputs = estimator.plant_outputs
    constants = outputs.outputs.resolver.values
    variables = signal_variables(estimator.plant)
    source.band("linear_parts", np.array([*outputs.rows.values(), np.zeros(estimator.channels.carried)]), "From z.")
    lines = [f"real linear[{len(outputs.rows) + 1}];", "(void)u, (void)t;", "apply_band(&linear_parts, z, linear);"]
    variables |= {name: f"linear[{index}]" for index, name in enumerate(outputs.rows)}
    if outputs.integrals:
        source.table(
            "gauss_points", np.column_stack([outputs.at, outputs.volumes]), "The x and the volume of each Gauss point."
        )
    for number, (name, integral) in enumerate(outputs.integrals.items()):
        at_point = {INNER_X.payload: "gauss_points[2 * q]"}
        for index, (field, rows) in enumerate(integral.fields.items()):
            source.band(f"field{number}_{index}", rows, "From z, to a field at the Gauss points.")
            at_point[field] = f"band_row(&field{number}_{index}, q, z)"
        inner = Statements(source, constants, variables | at_point)
        added = f"sum{number} += gauss_points[2 * q + 1] * {inner.value(integral.integrand)};"
        lines += [f"real sum{number} = 0;", f"for (int q = 0; q < {len(outputs.at)}; q++) {{"]
        lines += [*indented([*inner.lines, added]).splitlines(), "}"]
        variables[name] = f"sum{number}"
    outer = Statements(source, constants, variables)
    assignments = [f"values[{index}] = {outer.value(each)};" for index, each in enumerate(outputs.formulas.values())]
    source.definitions += [
        "static real band_row(const band *matrix, int row, const real *in);\n"
        "static void apply_band(const band *matrix, const real *in, real *out);",
        "/* The plant's outputs. z holds the state and the unknowns. */\n"
        "static void compute_formulas(const real *z, const real *u, real t, real *values)\n"
        f"{{\n{indented([*lines, *outer.lines, *assignments])}}}",
    ]
    source.state("inputs", len(estimator.plant.inputs))
