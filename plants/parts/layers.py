"""The material of a parabolic plant: one layer, or several."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...common import Array, shown
from ...numerics import Profile, uniform
from ...numerics.formulas import Formula
from .arguments import Resolver, Term, exclusive, require_keys

MAX_LAYERS = 20
PROBES = uniform(129)
KEYS = ("thickness", "conductivity", "capacity", "diffusivity", "enthalpy", "source")
TYPICAL_VALUES = (1.0, 0.5, 20.0, 300.0, -5.0)


def require_positive(term: Term, least: float) -> None:
    if not least > 0:
        raise ValueError(f"{term.key} must be positive everywhere, but is as low as {least:g}.")


class Layer:
    """Formulas and functions see the plant's own x. Samples span the layer.

    Where k or c changes with u or with time, `conductivity`, `capacity` and `diffusivity` are only typical values.
    """

    def __init__(
        self,
        label: str,
        left: float,
        thickness: float,
        given: Mapping[str, Any],
        resolver: Resolver,
        must_conduct: bool = True,
    ) -> None:
        exclusive(label, given, "diffusivity", "conductivity", "capacity", "enthalpy")
        exclusive(label, given, "enthalpy", "capacity")
        self.left = left
        self.thickness = thickness
        self.right = left + thickness

        def term(key: str, default: float) -> Term:
            return resolver.term(label + key, given.get(key, default), thickness, left)

        self.k = term("diffusivity" if "diffusivity" in given else "conductivity", float(must_conduct))
        self.conducts = must_conduct or not self.k.expression.equals(0)
        self.source = term("source", 0.0)
        self.enthalpy = term("enthalpy", 0.0) if "enthalpy" in given else None
        if self.enthalpy is None:
            self.c = term("capacity", 1.0)
        else:
            self.c = Term(self.enthalpy.key, self.enthalpy.expression.derivative("u"))
            self._require_rising(self.enthalpy, resolver)

        self._profiles = []
        probed = []
        for each in (self.k, self.c):
            if resolver.is_constant(each.expression):
                value = resolver.coefficient(each)
            else:
                value = self._typical(each, resolver)
            self._profiles.append(Profile(each.key, value, thickness, origin=left))
            probed.append(np.full(2, value) if isinstance(value, float) else self._profiles[-1].sampled(len(PROBES)))
            if each is self.c or self.conducts:
                require_positive(each, probed[-1].min())
        looks_uniform = all(np.ptp(values) <= 1e-12 * values[0] for values in probed)
        self.is_uniform = looks_uniform and not any(self._varies(each, resolver) for each in (self.k, self.c))
        with np.errstate(all="ignore"):
            k, c = (np.resize(values, len(PROBES)) for values in probed)
            self.diffusivity = float(k[0] / c[0]) if looks_uniform else float(np.mean(np.sqrt(c / k)) ** -2)

    def _varies(self, term: Term, resolver: Resolver) -> bool:
        if "x" not in term.expression.names or not resolver.is_constant(term.expression):
            return False
        least, greatest = resolver.extremes(term, self.left, self.right)
        require_positive(term, least)
        return greatest - least > 1e-12 * least

    def at_middle(self, term: Term, resolver: Resolver, u: Array, others: Any = 1.0) -> Array:
        values: dict[str, Any] = dict.fromkeys(term.expression.names, others) | resolver.values
        return Formula(term.expression, "xu", values)((self.left + self.right) / 2, u) + 0 * u

    def _typical(self, term: Term, resolver: Resolver) -> float:
        guesses = np.array(TYPICAL_VALUES)
        values = self.sensible_capacity(resolver) if self.enthalpy and term is self.c else None
        values = self.at_middle(term, resolver, guesses, guesses) if values is None else np.array([values])
        usable = values[np.isfinite(values) & (values > 0)]
        if not usable.size and term.expression.names <= resolver.values.keys():
            require_positive(term, values.min())
        return float(usable[0]) if usable.size else 1.0

    def _probed_values(self) -> Array:
        """Of u: every size of either sign, and the middles of the capacity's tables."""
        sizes = np.logspace(-3, 4, 57)
        tables = [part.payload.knots for part in self.c.expression.parts if hasattr(part.payload, "knots")]
        return np.concatenate([sizes, -sizes, *((knots[1:] + knots[:-1]) / 2 for knots in tables)])

    def sensible_capacity(self, resolver: Resolver) -> float:
        """∂H/∂u away from a phase change: a low quantile of it, over all sizes of u."""
        values = self.at_middle(self.c, resolver, self._probed_values())
        usable = values[np.isfinite(values) & (values > 0)]
        return float(np.quantile(usable, 0.1, method="lower")) if usable.size else np.nan

    def _require_rising(self, enthalpy: Term, resolver: Resolver) -> None:
        """A formula may fall where u never goes, so it is checked on the way. A table says where u goes."""
        table = enthalpy.expression.payload
        falls = hasattr(table, "knots") and (table.coefficients[1:-1, 1] <= 0).any()
        if falls or "u" not in enthalpy.expression.names or np.isnan(self.sensible_capacity(resolver)):
            raise ValueError(f"{enthalpy.key} must rise with u, but it falls or is level; check its signs.")

    def conductivity(self, x: Array) -> Array:
        return self._profiles[0]((x - self.left) / self.thickness)

    def capacity(self, x: Array) -> Array:
        return self._profiles[1]((x - self.left) / self.thickness)


def read_layers(given: Any, resolver: Resolver, owner: str = "") -> list[Layer]:
    """`owner` begins the keys of a coupled plant's field, whose layers may leave out their material."""
    example = "{thickness: 0.1, conductivity: 0.8, capacity: 1.5e6}"
    if isinstance(given, str) or not isinstance(given, Sequence) or not given:
        raise ValueError(f"layers must be a list, such as [{example}, ...]; got {shown(given)}.")
    if len(given) > MAX_LAYERS:
        raise ValueError(f"layers: {len(given):,} is past the limit of {MAX_LAYERS}; merge those that are alike.")
    layers: list[Layer] = []
    for number, entry in enumerate(given, 1):
        label = f"{owner}layers: layer {number}"
        entry = require_keys(label, entry, KEYS, example)
        material = () if "diffusivity" in entry else ("conductivity", "enthalpy" if "enthalpy" in entry else "capacity")
        for key in ("thickness", *(() if owner else material)):
            if key not in entry:
                raise ValueError(f"{label} has no {key}; write it like {example}.")
        thickness = resolver.positive(f"{label}: thickness", entry["thickness"])
        layers.append(Layer(f"{label}: ", layers[-1].right if layers else 0.0, thickness, entry, resolver, not owner))
    if min(layer.thickness for layer in layers) < 1e-6 * layers[-1].right * (1 - 1e-5):
        raise ValueError("layers: a thickness is below a millionth of the whole; leave that layer out, or thicken it.")
    return layers
