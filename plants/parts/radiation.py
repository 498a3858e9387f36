"""A fourth power is mostly radiation, which is silently wrong in degrees Celsius."""

import warnings
from collections.abc import Sequence

import numpy as np

from ...common import Array
from ...numerics.backstepping import AccuracyWarning
from ...numerics.expressions import Expression
from .arguments import INPUT, Resolver, Term


class FourthPowers:
    """Those of a parameter, of u or of an input, perhaps scaled or raised by a constant."""

    def __init__(self, terms: Sequence[Term], resolver: Resolver, inputs: Sequence[str]) -> None:
        self._values = resolver.values
        self._names = [INPUT + name for name in inputs]
        self._bases = [
            (term.key, part.operands[0])
            for term in terms
            for part in term.expression.parts
            if part.operation == "power" and part.operands[1].equals(4) and self._is_temperature(part.operands[0])
        ]

    def _is_temperature(self, base: Expression) -> bool:
        changing = base.names - self._values.keys()
        if not changing:
            return len(base.names) == 1
        if len(changing) > 1 or changing & {"x", "t"}:
            return False
        at_zero, at_one = (base.evaluate(self._values | dict.fromkeys(changing, value)) for value in (0.0, 1.0))
        return bool(0 <= at_zero < at_one)

    def check(self, inputs: Array, u: Array) -> None:
        """Warn if one is negative under these inputs (sample, input), or at these values of the fields and lumps."""
        for key, base in self._bases:
            known = self._values | dict(zip(self._names, inputs.T, strict=True))
            known |= dict.fromkeys(base.names - known.keys(), u)
            values = np.nan_to_num(base.evaluate(known))
            if np.min(values, initial=0) < -1e-3 * np.max(values, initial=0):
                warnings.warn(
                    f"{key} takes the fourth power of a value that falls below 0. If that is a temperature, it must be "
                    "in kelvin: write it like (u + 273.15)^4.",
                    AccuracyWarning,
                    stacklevel=3,
                )
                return
