"""A stream's state as a file, with what its estimator must be like to go on from it. See docs/formats.md."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..common import Array, differences
from ..common.array_files import read_arrays, write_arrays

FORMAT, FORMAT_VERSION = "neural-mhe stream", 3
SAME_RESPONSE = 1e-4  # another machine rounds a network's answer differently
State = dict[str, np.ndarray]


class Identity(NamedTuple):
    """`response` is the answer to one fixed window, for an estimator that its `settings` do not pin down."""

    settings: dict[str, Any]
    response: Array


class Saved(NamedTuple):
    path: Path
    identity: Identity
    state: State
    job: dict[str, Any]  # what `estimate --resume` keeps beside it

    def require(self, identity: Identity) -> None:
        changes = differences(self.identity.settings, identity.settings)
        old, new = self.identity.response, identity.response
        if not changes and (old.shape != new.shape or np.linalg.norm(old - new) > SAME_RESPONSE * np.linalg.norm(new)):
            changes = ["its plant or its model's weights differ"]
        if changes:
            raise ValueError(
                f"{self.path} is the state of another estimator: {'; '.join(changes)[:600]}. Resume it with the plant "
                "and the levels that it was saved with, or begin anew with another file."
            )


def write_state(path: str | PathLike, identity: Identity, state: State, job: Mapping[str, Any] | None = None) -> None:
    header = {"estimator": identity.settings, "job": job or {}}
    # The lowest version that holds it: 2 changed the job, and 3 added the bias.
    version = FORMAT_VERSION if "bias" in identity.settings else 2 if job else 1
    write_arrays(Path(path), FORMAT, version, header, state | {"response": identity.response})


def read_state(path: str | PathLike) -> Saved:
    if not (path := Path(path)).is_file():
        raise ValueError(f"There is no state file {path}; check the path, or begin with `stream`.")
    header, state = read_arrays(path, FORMAT, FORMAT_VERSION)
    return Saved(path, Identity(header["estimator"], state.pop("response")), state, header["job"])
