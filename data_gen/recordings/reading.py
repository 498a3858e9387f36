"""From an entry of a plant's `recordings` to checked recordings. The user's files are only read."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from glob import glob, has_magic
from pathlib import Path
from typing import Any

import numpy as np

from ...common import Array, checks, duration, suggestion
from ...plants import Plant, positions
from ...plants.parts.recordings import Source, Sources
from .arrays import SUFFIXES, read_named_arrays
from .recording import Recording

MAX_POSITIONS = 4096
LARGEST = 1e30  # stored in single precision; and a file's code for "missing" is often beyond this
CODES = (-999, -9999)


def _paths(pattern: str, folder: Path) -> list[Path]:
    path = folder / Path(pattern).expanduser()
    if path.is_file():
        return [path]
    if not has_magic(pattern):
        raise ValueError(f"There is no recording {path}. Check the path, which starts from the plant file's folder.")
    found = glob(str(Path(pattern).expanduser()), root_dir=folder, recursive=True)  # noqa: PTH207 (it may be absolute)
    if not (files := [folder / name for name in sorted(found) if (folder / name).is_file()]):
        raise ValueError(f"No file matches {path}. Check the pattern, which starts from the plant file's folder.")
    return files


def _numbers(name: str, arrays: Mapping[str, Any]) -> Array:
    if name not in arrays:
        raise ValueError(f"it has no array {name!r}; add that. {suggestion(name, map(str, arrays))}")
    given = arrays[name]
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    values = checks.real_array(f"`{name}`", given)
    if (np.abs(values) > LARGEST).any():
        raise ValueError(f"`{name}` holds an infinite or a huge value; write NaN where a value is unknown.")
    for code in CODES:
        if (values == code).any() and (values[values < code / 2] == code).all():
            raise ValueError(
                f"`{name}` holds {code}, which looks like a logger's code for a missing value; write NaN where a "
                "value is unknown."
            )
    return values


def _vector(name: str, arrays: Mapping[str, Any], length: int | None = None) -> Array:
    values = _numbers(name, arrays)
    if values.size != max(values.shape, default=1) or length not in (None, values.size):
        wanted = "a vector" if length is None else f"a vector of {length:,} values, one for each time in `t`"
        raise ValueError(f"`{name}` has the shape {values.shape}; save it as {wanted}.")
    return values.ravel()


def _state(arrays: Mapping[str, Any], samples: int, fields: int, places: int) -> Array:
    """(sample, field, position)."""
    state = _numbers("state", arrays)
    shapes = [(samples, fields, places), *([(samples, places)] if fields == 1 else [])]
    if state.shape in shapes:
        return state.reshape(shapes[0])
    axes = "(sample, position)" if fields == 1 else "(sample, field, position)"
    is_transposed = any(sorted(state.shape) == sorted(shape) for shape in shapes)
    remedy = "It is transposed; swap its axes." if is_transposed else "Make `t`, `x`, `fields` and `state` agree."
    raise ValueError(f"`state` has the shape {state.shape}, and must be {axes}, which is {shapes[-1]}. {remedy}")


def _bound(key: str, given: Any, first: float) -> float:
    try:
        return first + duration(given) if isinstance(given, str) and given[-1:].isalpha() else float(given)
    except (ValueError, TypeError):
        raise ValueError(f"`{key}` must be a value of its `t`, or a duration from its start; got {given!r}.") from None


def _from_arrays(name: str, file: str, arrays: Mapping[str, Any], source: Source, plant: Plant) -> Recording:
    t = checks.require_finite("`t`", _vector("t", arrays))
    x = positions("`x`", _vector("x", arrays), plant.length)
    if len(np.unique(x)) < len(x) or not 0 < len(x) <= MAX_POSITIONS:
        raise ValueError(f"`x` must hold from 1 to {MAX_POSITIONS:,} different positions; merge or thin them.")
    order = np.argsort(x)
    state = _state(arrays, len(t), len(plant.fields), len(x))[..., order].astype(np.float32)
    whole = Recording(
        name,
        file,
        t,
        x[order],
        fields=dict(zip(plant.fields, state.swapaxes(0, 1), strict=True)),
        lumps={key: _vector(key, arrays, len(t)) for key in plant.lumps},
        readings={key: _vector(key, arrays, len(t)) for key in plant.measurements if key in arrays},
        inputs={key: _vector(key, arrays, len(t)) for key in plant.inputs},
    )
    if source.start is None and source.end is None:
        return whole
    first = -np.inf if source.start is None else _bound("from", source.start, t[0])
    last = np.inf if source.end is None else _bound("to", source.end, t[0])
    return whole.rows((first <= t) & (t <= last))


def _for_plant_file(message: str) -> str:
    """The log reader's messages name the flags of `estimate`, which are keys here."""
    flags = re.findall(r"(?<![\w-])--([a-z][a-z-]+)", message)
    keys = [f"--{flag} is `{flag.replace('-', '_')}`" for flag in dict.fromkeys(flags)]
    return f"{message} Under `recordings`, a flag is a key: {', '.join(keys)}." if keys else message


def _from_log(name: str, path: Path, source: Source, sources: Sources, plant: Plant, notes: list[str]) -> Recording:
    from ...measured import read_log  # it loads pandas, which a file of arrays does not need

    if not sources.state:
        raise ValueError("it is a log, so `recordings` needs `state`: its columns and their positions, as in {T5: 5}.")
    form = dict(source.log_format)
    time = form.pop("time", None)
    if time is None and "step" not in form:
        raise ValueError("it is a log, so `recordings` needs `time`, its column of times; or `step`, if it has none.")
    if "missing" in form:
        form["missing"] = np.atleast_1d(form["missing"]).tolist()
    required = list(dict.fromkeys([*sources.state, *plant.inputs]))
    try:
        log = read_log(path, time, required, list(plant.measurements), start=source.start, end=source.end, **form)
    except ValueError as error:
        raise ValueError(_for_plant_file(str(error))) from None
    notes += [f"{name}: {_for_plant_file(note)}" for note in log.notes if not note.startswith("Kept the")]
    origin = 0.0
    if log.clock is not None:
        first = log.clock.values[0]
        origin = first.astype(np.int64) / 1e9 if log.dated else first * form.get("time_scale", 1.0)
    x = np.unique([position for group, position in sources.state.values() if group in plant.fields])
    fields = {key: np.full((len(log.rows), len(x)), np.nan, np.float32) for key in plant.fields}
    lumps = {key: np.full(len(log.rows), np.nan) for key in plant.lumps}
    for column, (group, position) in sources.state.items():
        if group in lumps:
            lumps[group] = _numbers(column, log.columns)
        else:
            fields[group][:, np.searchsorted(x, position)] = _numbers(column, log.columns)
    readings = {key: log.columns[key] for key in plant.measurements if key in log.columns}
    inputs = {key: log.columns[key] for key in plant.inputs}
    return Recording(name, str(path.resolve()), origin + log.elapsed, x, fields, lumps, readings, inputs)


def _from_file(name: str, path: Path, source: Source, sources: Sources, plant: Plant, notes: list[str]) -> Recording:
    if path.suffix.lower() in SUFFIXES:
        arrays = read_named_arrays(path, ["t", "x", "state", *plant.lumps, *plant.measurements, *plant.inputs])
        if "state" in arrays or not sources.state:
            return _from_arrays(name, str(path.resolve()), arrays, source, plant)
    return _from_log(name, path, source, sources, plant, notes)


def _read_from_state(recording: Recording, plant: Plant, name: str) -> Array:
    """On the straight line between the two nearest positions."""
    quantity = plant.quantity_of(name)
    if quantity in recording.lumps:
        return recording.lumps[quantity]
    if quantity not in recording.fields:
        raise ValueError(
            f"it has no {name!r}, and that reading cannot be taken from the state, since it is not a plain value; add "
            "those readings."
        )
    field = recording.fields[quantity]
    columns = np.flatnonzero(~np.isnan(field).all(axis=0))
    x = recording.x[columns]
    if plant.is_periodic and len(x):
        x = np.concatenate([x[-1:] - plant.length, x, x[:1] + plant.length])
        columns = np.concatenate([columns[-1:], columns, columns[:1]])
    position = plant.measurements[name].position
    slack = 1e-6 * plant.length
    if not len(x) or not x[0] - slack <= position <= x[-1] + slack:
        raise ValueError(
            f"it has no {name!r}, and its state does not reach that sensor's position, {position:g}. Add those "
            "readings, or check the name."
        )
    if abs(x[nearest := np.abs(x - position).argmin()] - position) <= slack:
        return field[:, columns[nearest]].astype(float)
    after = np.searchsorted(x, position)
    share = (position - x[after - 1]) / (x[after] - x[after - 1])
    return (1 - share) * field[:, columns[after - 1]] + share * field[:, columns[after]]


def _completed(recording: Recording, plant: Plant, noise: Mapping[str, float], notes: list[str]) -> Recording:
    """With every measurement, and inputs that have no gaps."""
    lacking = [name for name in plant.measurements if name not in recording.readings]
    if lacking:
        notes.append(f"Where a recording lacks them, these are read from its state: {', '.join(lacking)}.")
        if recording.readings:
            notes.append(
                f"Warning: {recording.name} has readings of {len(recording.readings)} sensor(s), but nothing called "
                f"{', '.join(lacking)}. If it should, mend the name."
            )
    elif any(noise.values()):
        notes.append("Warning: `noise` is added only to readings that are taken from the state, not to a file's own.")
    inputs = {}
    for name, values in recording.inputs.items():
        is_known = ~np.isnan(values)
        if not is_known.any():
            raise ValueError(f"the input `{name}` has no known value; add them, or take it out of `inputs`.")
        if not is_known.all():
            notes.append(
                f"{recording.name}: filled {np.sum(~is_known):,} missing value(s) of {name!r} by linear interpolation."
            )
        inputs[name] = np.interp(recording.t, recording.t[is_known], values[is_known])
    readings = recording.readings | {name: _read_from_state(recording, plant, name) for name in lacking}
    return replace(recording, readings=readings, inputs=inputs, from_state=frozenset(lacking))


def read_split(plant: Plant, sources: Sources, split: str, notes: list[str]) -> Iterator[Recording]:
    """One file at a time, so that memory does not grow with their number."""
    for number, source in enumerate(sources.splits[split], 1):
        period = "".join(f" {key} {at}" for key, at in (("from", source.start), ("to", source.end)) if at is not None)
        for data in _paths(source.data, sources.folder) if isinstance(source.data, str) else [source.data]:
            name = f"{data}{period}" if isinstance(data, Path) else f"{split} recording {number}"
            try:
                if isinstance(data, Path):
                    whole = _from_file(name, data, source, sources, plant, notes)
                else:
                    whole = _from_arrays(name, f"arrays {id(data)}", data, source, plant)
                if len(whole) < 2:
                    raise ValueError(f"it has {len(whole)} sample(s), which is too little data; give a longer period.")
                if np.isnan(whole.state()).all():
                    raise ValueError("its `state` has no known value; leave it out, or give the true state.")
                parts = [part for part in whole.on_even_steps(notes) if not np.isnan(part.state()).all()]
                yield from [_completed(part, plant, sources.noise, notes) for part in parts]
            except ValueError as error:
                raise ValueError(f"{name}: {str(error).removeprefix(f'{data}: ' * isinstance(data, Path))}") from None
