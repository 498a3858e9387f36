"""The plant classes by the names that files and configs use."""

from .hyperbolic import HyperbolicPlant
from .one_field import OneFieldPlant
from .parabolic import ParabolicPlant

PLANT_CLASSES: dict[str, type[OneFieldPlant]] = {cls.kind: cls for cls in (ParabolicPlant, HyperbolicPlant)}
"""A mapping from "parabolic" and "hyperbolic" to the classes of those plants."""


def plant_class(kind: object) -> type[OneFieldPlant]:
    """The class of "parabolic" or "hyperbolic" plants."""
    if not isinstance(kind, str) or kind not in PLANT_CLASSES:
        raise ValueError(f"kind must be {' or '.join(PLANT_CLASSES)}, got {kind!r}.")
    return PLANT_CLASSES[kind]
