"""Ordinary command-line flags, for the commands that take users' file names."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from ..common import duration, finite

__all__ = ["Parser", "duration", "finite", "positions", "require_separate_files"]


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


def positions(text: str) -> list[float]:
    return [finite(part) for part in text.split(",")]


def require_separate_files(inputs: Sequence[Path], outputs: Sequence[Path]) -> None:
    taken = {path.resolve() for path in inputs}
    for path in outputs:
        if path.resolve() in taken or (path.exists() and not path.is_file()):
            raise ValueError(f"{path} is an input, another output or not a regular file; choose another name.")
        taken.add(path.resolve())
