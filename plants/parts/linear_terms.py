"""Sources and signals as sums of a(x) times one of: u, an unknown, a formula of the inputs and time, or 1."""

from collections.abc import Sequence

import numpy as np

from ...common import Array
from ...numerics.expressions import ONE, Expression, variable
from .arguments import INPUT, PARAMETER, Resolver, Term, reads_state

MAX_PRODUCTS = 64
Products = list[tuple[Expression, Expression]]  # each a constant coefficient, and a factor


class NotLinearError(Exception):
    """Its message says which key puts the plant beyond a matrix."""


class LinearTerms:
    """Turns expressions into weights on u and on w, which holds the unknowns, then the `drives`, then 1.

    The drives are the inputs, and after them any formulas that are not linear in the inputs.
    """

    def __init__(self, resolver: Resolver, inputs: Sequence[str]) -> None:
        self.resolver = resolver
        self.inputs = inputs
        self.timed: list[int] = []  # the drives that are formulas of t
        self._unknowns = [PARAMETER + name for name in resolver.unknown]
        self._columns = {name: index for index, name in enumerate([*self._unknowns, *(INPUT + n for n in inputs)])}
        self.drives = [Term(name, variable(INPUT + name)) for name in inputs]
        self._products: dict[Expression, list[tuple[Expression, int | None]]] = {}

    @property
    def width(self) -> int:
        return len(self._unknowns) + len(self.drives) + 1

    def require_constant(self, *terms: Term) -> None:
        for term in terms:
            if not self.resolver.is_constant(term.expression):
                raise NotLinearError(self._describe(term))

    def _describe(self, term: Term) -> str:
        names = term.expression.names
        cause = (
            "u"
            if "u" in names or reads_state(term.expression)
            else "an unknown"
            if names & {*self._unknowns}
            else "time or an input"
        )
        return f"`{term.key}` that depends on {cause}"

    def add(self, *terms: Term) -> None:
        for term in terms:
            try:
                products = self._separate(term.expression)
            except NotLinearError:
                raise NotLinearError(self._describe(term) + " in a way that needs the nonlinear solver") from None
            self._products[term.expression] = [(a, self._column(term.key, factor)) for a, factor in products]

    def _column(self, key: str, factor: Expression) -> int | None:
        """None for u."""
        if factor is ONE:
            return -1
        if factor.operation == "variable" and factor.payload != "t":
            return self._columns.get(factor.payload)
        if "t" in factor.names:
            self.timed.append(len(self.drives))
        self.drives.append(Term(key, factor))
        return self.width - 2

    def _is_drive(self, expression: Expression) -> bool:
        return expression.names.isdisjoint(["x", "u", *self._unknowns]) and not reads_state(expression)

    def _separate(self, expression: Expression) -> Products:
        if self.resolver.is_constant(expression):
            return [(expression, ONE)]
        if reads_state(expression):
            raise NotLinearError
        operation = expression.operation
        operands = expression.operands
        if operation in ("add", "subtract", "negative"):
            *first, last = map(self._separate, operands)
            return [*(first[0] if first else ()), *((a if operation == "add" else -a, factor) for a, factor in last)]
        if operation == "divide" and self.resolver.is_constant(operands[1]):
            return [(a / operands[1], factor) for a, factor in self._separate(operands[0])]
        is_scaled = operation == "multiply" and any(map(self.resolver.is_constant, operands))
        if operation == "variable" or (self._is_drive(expression) and not is_scaled):
            return [(ONE, expression)]
        if operation == "multiply":
            return self._product(*map(self._separate, operands))
        if operation == "divide" and self._is_drive(operands[1]):
            return self._product(self._separate(operands[0]), [(ONE, ONE / operands[1])])
        raise NotLinearError

    def _product(self, first: Products, second: Products) -> Products:
        pairs = [(a, f, b, g) for a, f in first for b, g in second]
        if len(pairs) > MAX_PRODUCTS:
            raise NotLinearError
        if not all(f is ONE or g is ONE or self._is_drive(f * g) for _, f, _, g in pairs):
            raise NotLinearError
        return [(a * b, f * g) for a, f, b, g in pairs]

    def weights(self, term: Term, x: Array) -> tuple[Array, Array]:
        """Of a term that was added: those on u (position,), and those on w (position, width)."""
        on_u = np.zeros(len(x))
        on_w = np.zeros((len(x), self.width))
        for coefficient, column in self._products[term.expression]:
            values = self.constant(Term(term.key, coefficient), x)
            if column is None:
                on_u += values
            else:
                on_w[:, column] += values
        return on_u, on_w

    def constant(self, term: Term, x: Array) -> Array:
        values = term.expression.evaluate(self.resolver.values | {"x": x}) + np.zeros(len(x))
        if not np.isfinite(values).all():
            where = x[~np.isfinite(values)][0]
            raise ValueError(f"{term.key} must be finite on the whole domain, but is NaN or infinite at ({where:g}).")
        return values

    def driving(self, inputs: Array, times: Array) -> Array:
        """The drives and a column of ones, (sample, drive + 1), from the inputs (sample, input)."""
        joined = np.ones((len(inputs), len(self.drives) + 1))
        count = inputs.shape[1]
        joined[:, :count] = inputs
        if len(self.drives) > count:
            columns = {drive.expression.payload: joined[:, index] for index, drive in enumerate(self.drives[:count])}
            for index, drive in enumerate(self.drives[count:], count):
                joined[:, index] = drive.expression.evaluate(self.resolver.values | columns | {"t": times})
                if (bad := np.flatnonzero(~np.isfinite(joined[:, index]))).size:
                    raise ValueError(
                        f"{drive.key} is NaN or infinite at t = {times[bad[0]]:g}; guard the formula, as with "
                        "max(..., 0), or mend the inputs there."
                    )
        return joined
