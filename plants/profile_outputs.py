"""A plant's outputs, linear or not, from a vector that holds its state."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..common import Array
from ..numerics.expressions import Expression, variable
from .parts.arguments import INNER_X, INPUT, INTEGRAND
from .parts.integrals import fields_in, integrals_in
from .parts.outputs import OutputFormulas, Read

ORDER = 3  # Gauss points in a panel
CHUNK_ROWS = 4096


class Integral(NamedTuple):
    """One that is not linear."""

    integrand: Expression
    fields: dict[str, Array]  # by variable: (point, entry), from the vector to the Gauss points


class ProfileOutputs:
    """`read` gives readings as rows on the vector, whose fields are smooth between the `edges`.

    `unknowns` holds such a row for each unknown parameter, by its variable.

    Attributes:
        rows: by variable, for all that is linear in the vector.
        integrals: by variable, the others; they are sums over the points `at`, with the weights `volumes`.
        formulas: of the outputs, in those variables.
    """

    def __init__(
        self, outputs: OutputFormulas, read: Read, edges: Array, unknowns: Mapping[str, Array] | None = None
    ) -> None:
        self.outputs = outputs
        self.rows = outputs.variable_rows(read, edges) | dict(unknowns or {})
        self.at, self.volumes = (each.ravel() for each in outputs.integrals.rule(edges, ORDER))
        self.integrals: dict[str, Integral] = {}
        names: dict[Expression, Expression] = {}
        for part in dict.fromkeys(part for term in outputs.values() for part in integrals_in(term.expression)):
            fields = {
                INTEGRAND + field: read([outputs.value_of(field, x) for x in self.at.tolist()])
                for field in fields_in(part)
            }
            names[part] = variable(f"integral {len(names)}")
            self.integrals[names[part].payload] = Integral(part.operands[0], fields)
        self.formulas = {
            name: term.expression.rewritten(lambda part: names.get(part, part)) for name, term in outputs.items()
        }

    def _variables(self, vectors: Array, times: Array, inputs: Mapping[str, Array]) -> dict[str, Any]:
        """Each has a row for each sample."""
        known = {"t": times} | {INPUT + name: values for name, values in inputs.items()}
        known |= {name: vectors @ row for name, row in self.rows.items()}
        variables = self.outputs.resolver.values | {name: values[:, None] for name, values in known.items()}
        variables[INNER_X.payload] = self.at
        for name, integral in self.integrals.items():
            variables |= {field: vectors @ rows.T for field, rows in integral.fields.items()}
            variables[name] = np.sum(integral.integrand.evaluate(variables) * self.volumes, axis=-1, keepdims=True)
        return variables

    def _slopes(self, formula: Expression, variables: Mapping[str, Any]) -> Any:
        """(sample, entry), or what broadcasts to that."""
        slopes = 0.0
        for name in formula.names & self.rows.keys():
            slopes = slopes + formula.derivative(name).evaluate(variables) * self.rows[name]
        for name in formula.names & self.integrals.keys():
            integrand, fields = self.integrals[name]
            weights = formula.derivative(name).evaluate(variables) * self.volumes
            for inner in integrand.names & {*fields, *self.rows}:
                at_points = weights * integrand.derivative(inner).evaluate(variables)
                is_field = inner in fields
                slopes = slopes + (at_points @ fields[inner] if is_field else _summed(at_points) * self.rows[inner])
        return slopes

    def __call__(
        self, vectors: Array, times: Array, inputs: Mapping[str, Array], stds: Array | None = None
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The outputs at each sample, and their standard deviations if those of the entries are given.

        The entries' correlations are not known, so it takes the worst: their errors all add up.
        """
        values: dict[str, Array] = {name: np.empty(len(vectors)) for name in self.formulas}
        deviations: dict[str, Array] = {name: np.empty(len(vectors)) for name in self.formulas if stds is not None}
        for first in range(0, len(vectors) if self.formulas else 0, CHUNK_ROWS):
            rows = slice(first, first + CHUNK_ROWS)
            variables = self._variables(vectors[rows], times[rows], {name: each[rows] for name, each in inputs.items()})
            for name, formula in self.formulas.items():
                values[name][rows] = np.ravel(formula.evaluate(variables))
                if stds is not None:
                    deviations[name][rows] = np.sum(np.abs(self._slopes(formula, variables)) * stds[rows], axis=1)
        for name, each in values.items():
            if not np.isfinite(each).all():
                raise ValueError(
                    f"outputs: {name} is NaN or infinite at t = {times[np.isfinite(each).argmin()]:g}; guard the "
                    "formula, as with max(..., 0)."
                )
        return values, deviations


def _summed(values: Array) -> Array:
    return values.sum(axis=-1, keepdims=True)
