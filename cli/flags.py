"""Ordinary command-line flags, for the commands that take users' file names."""

import argparse
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

SUFFIX_SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0}


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, and takes -1e-3 for a value, not a flag."""

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See `{self.prog} --help`.")

    def parse(self, words: Sequence[str]) -> argparse.Namespace:
        joined: list[str] = []
        for word in words:
            if re.match(r"-\.?\d", word) and joined and re.fullmatch(r"--[\w-]+", joined[-1]):
                joined[-1] += f"={word}"
            else:
                joined.append(word)
        return self.parse_args(joined)


def finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def duration(text: str) -> float:
    """A number in the plant's unit of time, or seconds written as 90s, 15min, 2h or 5d."""
    match = re.fullmatch(r"(.*?)\s*(ms|min|s|h|d|)", text.strip())
    if match is None or (value := finite(match[1]) * SUFFIX_SECONDS[match[2]]) < 0:
        raise ValueError(text)
    return value


def require_separate_files(inputs: Sequence[Path], outputs: Sequence[Path]) -> None:
    taken = {path.resolve() for path in inputs}
    for path in outputs:
        if path.resolve() in taken or (path.exists() and not path.is_file()):
            raise ValueError(f"{path} is an input, another output or not a regular file; choose another name.")
        taken.add(path.resolve())
