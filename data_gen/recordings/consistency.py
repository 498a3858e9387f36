"""Warnings of a recording that is unlike the others, as with another unit or swapped fields."""

import numpy as np

from .recording import Recording

FAR_APART = 3.0  # widths of the wider range


class Consistency:
    """Each recording is compared with the first."""

    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._ranges: dict[str, tuple[str, float, float]] = {}

    def add(self, recording: Recording) -> None:
        own_readings = {name: each for name, each in recording.readings.items() if name not in recording.from_state}
        for name, values in (own_readings | recording.fields | recording.lumps).items():
            if not np.isnan(values).all():
                self._compare_range(recording.name, name, float(np.nanmin(values)), float(np.nanmax(values)))

    def _compare_range(self, recording: str, name: str, low: float, high: float) -> None:
        first, first_low, first_high = self._ranges.setdefault(name, (recording, low, high))
        if max(low - first_high, first_low - high) > FAR_APART * max(high - low, first_high - first_low):
            self._notes.append(
                f"Warning: {name!r} runs from {low:.4g} to {high:.4g} in {recording}, and from {first_low:.4g} to "
                f"{first_high:.4g} in {first}. Check the units, and the order of the fields."
            )
