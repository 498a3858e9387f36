"""A plant's `outputs`: named formulas of its state, such as a state of charge, a stored heat or a feedback law."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...common import Array, shown
from .arguments import FIELD, INTEGRAND, LUMP, OUTPUT, PROBE, Reading, Resolver, Term
from .integrals import Integrals, affine
from .linear_terms import LinearTerms, NotLinearError

MAX_OUTPUTS = 32
OF_THE_STATE = (PROBE, LUMP, INTEGRAND)
Read = Callable[[list[Reading]], Array]  # gives a row for each reading


class LinearOutput(NamedTuple):
    weights: dict[str, float]  # by variable: on probes, lumps and moments
    rest: Term  # a formula of the inputs, t and the parameters


def _read_output(name: str, given: Any, resolver: Resolver, is_coupled: bool) -> Term:
    key = f"outputs: {name}"
    if not isinstance(given, str):
        raise ValueError(f"{key} must be a formula, such as mean(u); got {shown(given)}.")
    term = resolver.term(key, given, is_reading=True)
    for used in sorted(term.expression.names):
        if used == "u" and is_coupled:
            raise ValueError(f"{key}: u is not one field here; name the field.")
        if used in ("x", "u") or used.startswith(FIELD):
            field = "u" if used == "x" else used.removeprefix(FIELD)
            raise ValueError(
                f"{key} uses {used.removeprefix(FIELD)}, which varies along the plant, but an output is one number. "
                f"Put it inside mean(...) or integral(...), or give a position, as in {field}(0)."
            )
    return term


class OutputFormulas(Mapping[str, Term]):
    """`taken` says what else each of the plant's names stands for.

    Attributes:
        linear: by name, those that are linear in the state.
        readings: one for each output.
        variables: the probes, the lumps and the moments that they use.
    """

    def __init__(
        self, given: Any, resolver: Resolver, integrals: Integrals, taken: Mapping[str, str], is_coupled: bool
    ) -> None:
        given = {} if given is None else given
        if not isinstance(given, Mapping) or len(given) > MAX_OUTPUTS:
            raise ValueError(f"outputs must map at most {MAX_OUTPUTS} names to formulas, as in {{heat: integral(u)}}.")
        self.resolver = resolver
        self.integrals = integrals
        self._is_coupled = is_coupled
        self._terms: dict[str, Term] = {}
        self.linear: dict[str, LinearOutput] = {}
        for name, formula in given.items():
            if not isinstance(name, str) or not name.isidentifier():
                raise ValueError(f"outputs: {shown(name)} is no plain name; use letters, digits and _, as in soc.")
            if name in taken:
                raise ValueError(f"outputs: {name} is already the name of {taken[name]}; give the output another.")
            self._refuse_other_outputs(name, formula, given)
            self._add(name, integrals.reduced(_read_output(name, formula, resolver, is_coupled)))
        self.readings = [Reading(OUTPUT + name, 0.0) for name in self]
        used = {name for term in self._terms.values() for name in term.expression.names}
        self.variables = sorted(name for name in used if name.startswith((PROBE, LUMP)) or name in integrals.moments)

    @property
    def probes(self) -> dict[str, float]:
        """The positions of those of its `variables` that are a field at a position."""
        return {name: self.resolver.probes[name][1] for name in self.variables if name.startswith(PROBE)}

    def _refuse_other_outputs(self, name: str, formula: Any, outputs: Mapping[str, Any]) -> None:
        words = re.findall(r"\w+", formula) if isinstance(formula, str) else []
        if used := [word for word in words if word in outputs and not self.resolver.knows(word)]:
            raise ValueError(f"outputs: {name} uses the output {used[0]}; move what they share to `define`.")

    def _add(self, name: str, term: Term) -> None:
        self._terms[name] = term
        of_state = [each for each in term.expression.names if each.startswith(OF_THE_STATE)]
        if parts := affine(term.expression, of_state, self.resolver):
            weights = {each: float(slope.evaluate(self.resolver.values)) for each, slope in parts.slopes.items()}
            rest = parts.rest.evaluate(self.resolver.values) if self.resolver.is_constant(parts.rest) else 0.0
            if not np.isfinite([*weights.values(), rest]).all():
                raise ValueError(f"{term.key} is NaN or infinite; mend the formula.")
            self.linear[name] = LinearOutput(weights, Term(term.key, parts.rest))

    def __getitem__(self, name: str) -> Term:
        return self._terms[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)

    def add_to(self, linear: LinearTerms) -> None:
        """One whose rest no matrix holds no longer counts as linear."""
        for name, output in list(self.linear.items()):
            try:
                linear.add(output.rest)
            except NotLinearError:
                del self.linear[name]

    @property
    def beyond_matrix(self) -> str | None:
        name = next((name for name in self if name not in self.linear), None)
        return name and f"the output {name}, which is not linear with constant weights"

    @property
    def beyond_profile(self) -> str | None:
        """What keeps them from being a matrix on the profile, plus constants."""
        name = next((name for name, each in self.linear.items() if not self.resolver.is_constant(each.rest[1])), None)
        return self.beyond_matrix or (name and f"the output {name}, which uses an input or t")

    def value_of(self, field: str, position: float) -> Reading:
        return Reading(FIELD + field if self._is_coupled else "value", position)

    def sampled(self, variable: str, edges: Array) -> tuple[list[Reading], Array]:
        """One of its `variables` as a weighted sum of readings. The fields are smooth between the `edges`."""
        if variable.startswith(LUMP):
            return [Reading(variable, 0.0)], np.ones(1)
        if variable.startswith(PROBE):
            return [self.value_of(*self.resolver.probes[variable])], np.ones(1)
        moment = self.integrals.moments[variable]
        at, weights = moment.rule(edges)
        return [self.value_of(moment.field, position) for position in at.tolist()], weights

    def as_sum(self, name: str, edges: Array) -> tuple[list[Reading], Array]:
        """A linear output without its rest, in the same form."""
        readings = []
        weights: list[Array] = [np.zeros(0)]
        for variable, factor in self.linear[name].weights.items():
            own, shares = self.sampled(variable, edges)
            readings += own
            weights.append(factor * shares)
        return readings, np.concatenate(weights)

    def variable_rows(self, read: Read, edges: Array) -> dict[str, Array]:
        rows = {}
        for variable in self.variables:
            readings, weights = self.sampled(variable, edges)
            rows[variable] = weights @ read(readings)
        return rows

    def matrix(self, rows: Mapping[str, Array], width: int) -> Array:
        """(output, entry), from the `variable_rows`. All outputs must be linear, and their rests are left out."""
        matrix = np.zeros((len(self), width))
        for row, name in zip(matrix, self, strict=True):
            for variable, factor in self.linear[name].weights.items():
                row += factor * rows[variable]
        return matrix

    def constants(self) -> Array:
        """Their rests, where nothing is `beyond_profile`."""
        return np.array([self.linear[name].rest.expression.evaluate(self.resolver.values) for name in self], float)
