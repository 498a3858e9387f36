"""The key `recordings`: where the runs are in which a plant's true state is known. It opens no file."""

from collections.abc import Mapping, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple

from ...common import checks, shown, suggestion
from .arguments import inside, require_keys

SPLITS = ("train", "validation", "test")
LOG_KEYS = ("time", "step", "time_scale", "zone", "date_order", "decimal", "missing", "sheet", "long")
LOG_KEYS += ("blank", "transpose")
KEYS = (*SPLITS, "noise", "state", *LOG_KEYS)
FILE_KEYS = ("file", "from", "to", *LOG_KEYS)


class InFolder(dict):
    """The key as a plant file gave it, with the folder that its paths start from."""

    def __init__(self, values: Mapping[str, Any], folder: Path) -> None:
        super().__init__(values)
        self.folder = folder


class Source(NamedTuple):
    """A path, which may hold wildcards; or arrays by name."""

    data: str | Mapping[str, Any]
    start: Any
    end: Any
    log_format: dict[str, Any]


class StateColumn(NamedTuple):
    group: str  # the field or the lump
    position: float


class Sources(NamedTuple):
    splits: dict[str, list[Source]]
    folder: Path
    noise: dict[str, float]  # by measurement; for those that are read from the state
    state: dict[str, StateColumn]  # of a log, by column


def _source(key: str, given: Any, log_format: dict[str, Any]) -> Source:
    if isinstance(given, str | PathLike):
        return Source(fspath(given), None, None, log_format)
    if isinstance(given, Mapping) and "file" not in given and {"t", "x", "state"} & set(given):
        return Source(given, None, None, {})
    entry = require_keys(key, given, FILE_KEYS, "{file: buoy.csv, to: 2013-12-31}, or a path")
    if not isinstance(entry.get("file"), str | PathLike):
        raise ValueError(f"{key}: an entry needs `file`, a path; got {shown(given)}.")
    own_format = {name: entry[name] for name in LOG_KEYS if name in entry}
    return Source(fspath(entry["file"]), entry.get("from"), entry.get("to"), log_format | own_format)


def _state_column(key: str, given: Any, fields: Sequence[str], lumps: Sequence[str], length: float) -> StateColumn:
    if not isinstance(given, Mapping):
        if len(fields) > 1:
            raise ValueError(f"{key} must say which field it holds, as in {{reads: {fields[0]}, at: 0.5}}.")
        given = {"reads": fields[0], "at": given}
    entry = require_keys(key, given, ("reads", "at"), "{reads: FIELD, at: 0.5}")
    group = entry.get("reads")
    if group not in (*fields, *lumps):
        raise ValueError(f"{key}: {shown(group)} is no field or lump. {suggestion(str(group), [*fields, *lumps])}")
    position = 0.0 if group in lumps else checks.number(f"{key}: the position", entry.get("at"))
    return StateColumn(group, inside(key, position, length))


def _noise(given: Any, measurements: Sequence[str]) -> dict[str, float]:
    if not isinstance(given, Mapping):
        given = dict.fromkeys(measurements, given)
    for name in given:
        if name not in measurements:
            hint = suggestion(str(name), measurements)
            raise ValueError(f"recordings: noise: {shown(name)} is no measurement of the plant. {hint}")
    return {name: checks.non_negative("recordings: noise", given.get(name, 0.0)) for name in measurements}


def read_sources(
    given: Any, length: float, fields: Sequence[str], lumps: Sequence[str], measurements: Sequence[str]
) -> Sources:
    entries = require_keys("recordings", given, KEYS, "{train: [summer.npz], test: [winter.npz]}")
    log_format = {name: entries[name] for name in LOG_KEYS if name in entries}
    splits = {}
    for split in SPLITS:
        listed = entries.get(split, [])
        listed = listed if isinstance(listed, list | tuple) else [listed]
        if not listed and split != "validation":
            raise ValueError(f"recordings lacks `{split}`; list a file, or a period of one with `from` and `to`.")
        splits[split] = [_source(f"recordings: {split}", each, log_format) for each in listed]
    columns = entries.get("state", {})
    if not isinstance(columns, Mapping):
        raise ValueError(f"recordings: state must map columns to positions, as in {{T5: 5}}; got {shown(columns)}.")
    state = {
        str(name): _state_column(f"recordings: state: {name}", entry, fields, lumps, length)
        for name, entry in columns.items()
    }
    if len(set(state.values())) < len(state):
        raise ValueError("recordings: state puts two columns at the same position; mend a position, or leave one out.")
    folder = given.folder if isinstance(given, InFolder) else Path()
    return Sources(splits, folder, _noise(entries.get("noise", 0.0), measurements), state)
