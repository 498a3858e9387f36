"""The material of a parabolic plant: one layer, or several."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..common import Array
from ..numerics import Profile, uniform
from .arguments import Resolver, exclusive, require_keys

MAX_LAYERS = 20
PROBES = uniform(129)


class Layer:
    """Formulas and functions see the plant's own x. Samples span the layer."""

    def __init__(self, label: str, left: float, thickness: float, given: Mapping[str, Any], resolver: Resolver) -> None:
        exclusive(label, given, "diffusivity", "conductivity", "capacity")
        self.left, self.thickness, self.right = left, thickness, left + thickness
        conducts = "diffusivity" if "diffusivity" in given else "conductivity"
        self._profiles, probed = [], []
        for key in (conducts, "capacity"):
            value = resolver.coefficient(label + key, given.get(key, 1.0))
            self._profiles.append(Profile(label + key, value, thickness, origin=left))
            probed.append(
                self._profiles[-1].sampled(len(PROBES)) if not isinstance(value, float) else np.full(2, value)
            )
            if not probed[-1].min() > 0:
                raise ValueError(f"{label}{key} must be positive everywhere, but is as low as {probed[-1].min():g}.")
        self.is_uniform = all(np.ptp(values) <= 1e-12 * values[0] for values in probed)
        with np.errstate(all="ignore"):
            k, c = (np.resize(values, len(PROBES)) for values in probed)
            self.diffusivity = float(k[0] / c[0]) if self.is_uniform else float(np.mean(np.sqrt(c / k)) ** -2)

    def conductivity(self, x: Array) -> Array:
        return self._profiles[0]((x - self.left) / self.thickness)

    def capacity(self, x: Array) -> Array:
        return self._profiles[1]((x - self.left) / self.thickness)


def read_layers(given: Any, resolver: Resolver) -> list[Layer]:
    example = "{thickness: 0.1, conductivity: 0.8, capacity: 1.5e6}"
    if isinstance(given, str) or not isinstance(given, Sequence) or not given:
        raise ValueError(f"layers must be a list, such as [{example}, ...]; got {given!r}.")
    if len(given) > MAX_LAYERS:
        raise ValueError(f"layers: {len(given):,} is past the limit of {MAX_LAYERS}; merge those that are alike.")
    layers: list[Layer] = []
    for number, entry in enumerate(given, 1):
        label = f"layers: layer {number}"
        entry = require_keys(label, entry, ("thickness", "conductivity", "capacity", "diffusivity"), example)
        for key in ("thickness", *(() if "diffusivity" in entry else ("conductivity", "capacity"))):
            if key not in entry:
                raise ValueError(f"{label} has no {key}; write it like {example}.")
        thickness = resolver.positive(f"{label}: thickness", entry["thickness"])
        layers.append(Layer(f"{label}: ", layers[-1].right if layers else 0.0, thickness, entry, resolver))
    if min(layer.thickness for layer in layers) < 1e-6 * layers[-1].right:
        raise ValueError("layers: a thickness is below a millionth of the whole; leave that layer out, or thicken it.")
    return layers
