"""The job of a state file of version 1, as version 2 holds it."""

from pathlib import Path
from typing import Any

from ..estimating.request import Request
from ..logs.form import LogFormat
from .checksums import checksum_of
from .growing_log import GrowingLog
from .output import Written, checked_output


def upgraded(
    job: dict[str, Any], request: Request, log: Path, form: LogFormat, reading: dict[str, Any], out: Path
) -> dict[str, Any]:
    """Version 1 kept only the places of its latest rows, so they are read from the log once more."""
    (head, _), (context, _), (size, lines), checksum = job["log"]
    if log.is_file() and checksum_of(log, size) != checksum:
        raise ValueError(
            f"{log} has changed in the rows that were already estimated, and this state is of an earlier release, "
            "which kept no copy of them. Put the old log back for one run, or begin anew with another "
            "--resume and --out."
        )
    with log.open("rb") as file:
        opening = file.read(head)
        if context > head:
            opening += file.readline()  # the first row, by which the file is known
        file.seek(context)
        growing = GrowingLog(log, form, taken=opening + file.read(size - context))
    place = growing.place_after(request.read(growing, **reading).log)
    if form.step is not None:  # the output's times go on from the last one
        latest = job["elapsed"] / (form.time_scale or 1)
        place = place._replace(counted=[time - place.counted[-1] + latest for time in place.counted])
    kept = {name: value for name, value in job.items() if name not in ("log", "first_time")}
    return kept | {
        "place": place._replace(size=size, lines=lines, checksum=checksum).plain(),
        "output": checked_output(out, Written(*job["output"]), is_of_tail=True),
    }
