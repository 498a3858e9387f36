"""The order of a plant's keys. It means nothing to the user, but arrays follow it, and stored ones keep theirs."""

import json
from collections.abc import Mapping
from typing import Any, TypeVar

from .files.documents import build_plant
from .plant import Plant

AnyPlant = TypeVar("AnyPlant", bound=Plant)
LISTS_OF_NAMES = ("fields", "lumps", "inputs", "unknown")  # each may be written as a list or as a mapping
NAMED = ("measurements", "outputs", *LISTS_OF_NAMES)


def _reordered(value: Any, example: Any) -> Any:
    if isinstance(value, Mapping) and isinstance(example, Mapping):
        keys = [key for key in example if key in value] + [key for key in value if key not in example]
        return {key: _reordered(value[key], example.get(key)) for key in keys}
    return value


def in_order_of(plant: AnyPlant, description: Mapping[str, Any]) -> AnyPlant:
    """The same plant, with its keys in the order that they have in another's description or identity."""
    own = plant._arguments
    arguments = _reordered(own, {key: value for key, value in description.items() if key != "recordings"})
    for key in LISTS_OF_NAMES:
        names = [name for name in description.get(key) or () if name in own.get(key, ())]
        if names and len(names) == len(own[key]):
            arguments[key] = {name: own[key][name] for name in names} if isinstance(own[key], Mapping) else names
    is_as_it_was = all(list(arguments.get(key) or ()) == list(own.get(key) or ()) for key in NAMED)
    return plant if is_as_it_was and not description.get("taught") else type(plant)(**arguments)


def in_alphabetical_order(plant: AnyPlant) -> AnyPlant:
    """One order for all the ways in which a file may list the same plant."""
    names = {key: dict.fromkeys(sorted(plant._arguments.get(key) or (), key=str)) for key in NAMED}
    return in_order_of(plant, names)


def array_order(plant: Plant) -> list[tuple[str, ...]]:
    """The names along each axis of its arrays."""
    named = (plant.fields, plant.lumps, plant.unknown, plant.measurements, plant.inputs)
    return [tuple(names) for names in named]


def require_same_order(what: object, stored: Mapping[str, Any] | None, wanted: Mapping[str, Any] | None) -> None:
    """Of the descriptions of one plant, with `conditions`. `what` holds arrays in the `stored` order."""
    if stored is None or wanted is None or json.dumps(stored) == json.dumps(wanted):
        return
    orders = [
        [*array_order(each), tuple(each.require_conditions().parameters)] for each in map(build_plant, (stored, wanted))
    ]
    for old, new in zip(*orders, strict=True):
        if old != new:
            raise ValueError(
                f"{what} has its arrays in the order {', '.join(old)}, but the plant lists {', '.join(new)}. "
                "List them in that order."
            )
