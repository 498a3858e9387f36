"""Progress bars, for a person at a terminal. A scheduler's log file gets none."""

from typing import Any

from tqdm import tqdm


def progress_bar(title: str, is_wanted: bool = True, **options: Any) -> tqdm:
    """`options` are tqdm's. With `disable=None`, tqdm shows a bar only if standard error is a terminal."""
    return tqdm(desc=title, disable=None if is_wanted else True, **options)
