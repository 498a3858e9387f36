"""Text for people: hints in error messages, and CSV cells."""

from collections.abc import Iterable
from difflib import get_close_matches


def did_you_mean(wrong: str, known: Iterable[str]) -> str:
    """A question that names the nearest known word, or "" if none is near."""
    close = get_close_matches(wrong, known, n=1)
    return f"Did you mean {close[0]!r}?" if close else ""


def suggestion(wrong: str, known: Iterable[str], most_listed: int = 40) -> str:
    """The nearest known word, or else the list of them."""
    known = list(known)
    if question := did_you_mean(wrong, known):
        return question
    return f"Choose from: {', '.join(known[:most_listed])}{', ...' if len(known) > most_listed else ''}."


def as_csv_text(text: str) -> str:
    """Keep a spreadsheet from reading a user's text as a formula."""
    return f"'{text}" if len(text) > 1 and text.lstrip().startswith(("=", "+", "-", "@")) else text


def shown(value: object) -> str:
    """What a user gave, short enough for a message."""
    text = repr(value[:20] if isinstance(value, list | tuple) else value)
    return text if len(text) <= 120 else f"{text[:100]} ..."
