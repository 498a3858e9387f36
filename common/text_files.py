"""Users' text files, in whatever encoding they were saved."""

import codecs
from collections.abc import Iterable
from pathlib import Path

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp1257",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
)


def read_limited(path: Path, limit: int) -> bytes:
    if not path.exists() or path.is_dir():
        raise ValueError(f"There is no file {path}; check the name.")
    if path.stat().st_size <= limit:
        with path.open("rb") as file:
            if len(content := file.read(limit + 1)) <= limit:
                return content
    raise ValueError(f"{path} is past the size limit of {limit / 1e6:g} MB; split it or thin it.")


def detect_encoding(content: bytes, expected_words: Iterable[str] = ()) -> str:
    """Numbers read alike in every code page, so the page matters only for names: take the one that spells the most."""
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:65536]
    even = head[0::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) // 4 > 2 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode()
    except UnicodeDecodeError:
        words = [word.casefold() for word in expected_words]
        return max(CODE_PAGES, key=lambda page: sum(word in head.decode(page, "replace").casefold() for word in words))
    return "utf-8"
