"""What a job remembers of its log."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .lines import Layout


class Place(NamedTuple):
    """Where a run stopped. It holds its own copy of the latest rows, so the file need not keep them."""

    size: int  # in bytes
    lines: int
    checksum: int  # CRC-32, up to there
    first_row: dict[str, str]  # by which the same file is known
    layout: Layout
    context: dict[str, list[str]]  # the cells of some earlier rows, which show what is usual
    counted: list[float]  # their times, on the job's clock
    lag: float  # by how much the logger's clock was last set back, unless it has made up for that

    def plain(self) -> dict[str, Any]:
        return self._asdict() | {"layout": self.layout._asdict()}

    @classmethod
    def from_plain(cls, stored: Mapping[str, Any]) -> "Place":
        return cls(**{**stored, "layout": Layout(**stored["layout"])})
