"""A plant's `taught`, as its file holds it. See docs/formats.md."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...common import Array, checks, require_format
from ...plants import Plant
from .settled import Settled
from .virtual import Taught, VirtualSensor

FORMAT = "neural-mhe taught"
FORMAT_VERSION = 3  # only its estimator's bias is new, so a file without one is still written as 2


def _digest(values: Mapping[str, Any]) -> str:
    """The same for any order of the keys, and for 1 as for 1.0."""
    plain = json.loads(json.dumps(values), parse_int=float)
    return "sha256:" + hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:16]


def taught_block(taught: Taught, plant: Plant) -> dict[str, Any]:
    content = {
        "estimator": taught.settled.plain(),
        "spans": taught.spans,
        "ranges": taught.ranges,
        "sensors": {name: sensor._asdict() for name, sensor in taught.sensors.items()},
    }
    content = json.loads(json.dumps(content, default=np.ndarray.tolist))
    version = FORMAT_VERSION if "bias" in taught.settled.arguments else 2
    header = {"format": FORMAT, "format_version": version, "plant": _digest(plant.identity())}
    return header | {"checksum": _digest(content)} | content


def read_taught(plant: Plant) -> Taught | None:
    if plant._arguments.get("taught") == "":
        raise _damaged("it is empty")
    try:
        stored = plant.description_of("taught")
        if not stored:
            return None
        version = int(checks.number("format_version", stored.get("format_version")))
    except (TypeError, ValueError):
        raise _damaged("it has no format_version") from None
    require_format(Path("The plant's `taught`"), stored | {"format_version": version}, FORMAT, FORMAT_VERSION)
    if "sensors" in stored and stored.get("plant") != _digest(plant.identity()):
        raise ValueError(
            "The plant has changed since its virtual sensors were taught, so they no longer fit it. `teach` it again, "
            "or remove `taught` from its file."
        )
    try:
        content = {key: stored[key] for key in ("estimator", "spans", "ranges", "sensors")}
        spans = np.array([checks.positive("spans", each) for each in stored["spans"]])
        ranges = {name: (float(low), float(high)) for name, (low, high) in stored["ranges"].items()}
        sensors = {name: _sensor(entry, 1 + len(spans), version) for name, entry in stored["sensors"].items()}
        taught = Taught(Settled.from_plain(stored["estimator"]), spans, ranges, sensors, version)
        _require_whole(taught, plant)
        if version > 1 and stored["checksum"] != _digest(content):
            raise ValueError("its checksum does not match")
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise _damaged(f"it lacks {error}" if isinstance(error, KeyError) else str(error)) from None
    return taught


def _sensor(entry: Mapping[str, Any], count: int, version: int) -> VirtualSensor:
    """Version 1 has one set of weights and one `std`, which then serve at every stage."""

    def numbers(given: Any, *shape: int) -> Array:
        array = checks.finite_array("its numbers", given)
        return np.broadcast_to(array.reshape(shape[1:] if version == 1 else shape), shape)

    return VirtualSensor(
        method=entry["method"],
        offset=numbers(entry["offset"], 2),
        on_estimate=numbers(entry["on_estimate"], 2, count),
        on_signals={name: numbers(each, 2, count) for name, each in entry["on_signals"].items()},
        usual_std=checks.number("usual_std", entry["usual_std"]),
        std=numbers(entry["std"], count),
        plant_std=numbers(entry["plant_std"], count) if version > 1 else None,
        largest_correction=numbers(entry["largest_correction"], count) if version > 1 else None,
    )


def _require_whole(taught: Taught, plant: Plant) -> None:
    """What it lacked would be chosen from the next log, which would make it another estimator."""
    arguments = taught.settled.arguments
    wanted = ["disturbance", "correlation", "inputs", *(["horizon", "nodes"] if taught.settled.is_nonlinear else [])]
    lacking = [name for name in wanted if name not in arguments]
    read = [name for name in plant.measurements if name not in taught.sensors]
    lacking += [f"the noise of {name}" for name in read if name not in arguments.get("noise", {})]
    lacking += [f"the level of {name}" for name in plant.unknown if name not in taught.settled.walks]
    if plant.is_coupled:
        groups = [name for name in (*plant.fields, *plant.lumps) if name not in arguments.get("disturbance", {})]
        lacking += [f"the disturbance of {name}" for name in groups]
    if lacking:
        raise ValueError(f"it lacks {lacking[0]}")


def _damaged(cause: str) -> ValueError:
    return ValueError(f"The plant's `taught` is cut short or damaged ({cause.rstrip('.')}); `teach` it again.")
