"""Ordinary command-line flags, for the commands that take users' file names."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from ..common import duration, finite

__all__ = ["Parser", "duration", "finite", "positions", "require_separate_files"]

# By the name of a flag's type, which is all that argparse says of it.
EXPECTED = {
    "int": "a whole number",
    "finite": "a finite number with no unit after it",
    "duration": "a number that is not negative, or a duration such as 90s, 15min, 2h or 5d",
    "positions": "numbers with no unit, separated by commas, as in 0,0.05",
    "sensor": "a column and its position, as in T3=0.05",
}


def _what_was_expected(found: re.Match[str]) -> str:
    return f"give {EXPECTED[found[1]]}; got"


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, and takes -1e-3 for a value, not a flag."""

    def error(self, message: str) -> NoReturn:
        message = re.sub(rf"invalid ({'|'.join(EXPECTED)}) value:", _what_was_expected, message, count=1)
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
