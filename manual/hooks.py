"""What MkDocs needs beyond the plain pages: the README as its first page, the project's files, and equations."""

import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)([^)#]+)")
EQUATION = re.compile(r"^\$\$\n(.*?)\n\$\$$", re.DOTALL | re.MULTILINE)


def _in_the_site(target: Path) -> str:
    """A file from outside the docs is shown as text."""
    if target.is_relative_to(ROOT / "docs"):
        return target.relative_to(ROOT / "docs").as_posix()
    return f"files/{target.relative_to(ROOT).as_posix()}.txt"


def _source_of(uri: str) -> Path:
    return ROOT / "README.md" if uri == "index.md" else ROOT / "docs" / uri


def on_files(files: Files, config: Any) -> Files:
    files.append(File.generated(config, "index.md", content=(ROOT / "README.md").read_text(encoding="utf-8")))
    for page in files.documentation_pages():
        for link in LINK.findall(page.content_string):
            target = (_source_of(page.src_uri).parent / link).resolve()
            if target.is_file() and files.get_file_from_path(_in_the_site(target)) is None:
                files.append(File.generated(config, _in_the_site(target), abs_src_path=str(target)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Equations become MathML, which browsers draw with no script and no download."""
    uri = page.file.src_uri

    def link(found: re.Match[str]) -> str:
        return "../" * uri.count("/") + _in_the_site((_source_of(uri).parent / found[1]).resolve())

    def equation(found: re.Match[str]) -> str:
        return f'<div class="equation">{convert(found[1], display="block")}</div>'

    return EQUATION.sub(equation, LINK.sub(link, markdown))
