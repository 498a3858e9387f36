"""One of torch's threads for a few windows. Its threads spin while they wait, which on a busy machine costs tenfold."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

import torch

FEW_WINDOWS = 128
_setting = Lock()  # a thread that met another's limit would take it for the user's own setting


@contextmanager
def threads_for(windows: int) -> Iterator[None]:
    """The caller's setting is left as it was."""
    with _setting:
        before = torch.get_num_threads()
        if before > 1 and windows <= FEW_WINDOWS:
            torch.set_num_threads(1)
            try:
                yield
            finally:
                torch.set_num_threads(before)
            return
    yield
