"""What MkDocs needs beyond the plain pages: the README as its first page, the project's files, equations, search."""

import json
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)([^)#]+)")
EQUATION = re.compile(r"^\$\$\n(.*?)\n\$\$$", re.DOTALL | re.MULTILINE)
SHORT_CELL = re.compile(r"<td>(?=(?:<strong>)?[^<]{1,14}(?:</strong>)?</td>)")
# A page that is opened from the disk may start no worker from a file, but it may from text that it holds.
WORKER_FROM_TEXT = """window.Worker = class extends Worker {{
  constructor() {{ super(URL.createObjectURL(new Blob([{source}]))); }}
}};
"""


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


def on_page_content(html: str, **_: Any) -> str:
    """A figure in a table stays on one line with its unit."""
    return SHORT_CELL.sub('<td class="short">', html)


def on_post_page(html: str, page: Any, **_: Any) -> str:
    worker = "../" * page.file.src_uri.count("/") + "search/worker.js"
    return html.replace("</head>", f'<script src="{worker}"></script></head>')


def on_post_build(config: Any) -> None:
    """The search's index and worker as scripts, so that it needs no server."""
    site = Path(config.site_dir)
    index = (site / "search" / "search_index.json").read_text(encoding="utf-8")
    (site / "search" / "search_index.js").write_text(f"var __index = {index}", encoding="utf-8")
    (worker,) = site.glob("assets/javascripts/workers/search.*.js")
    source = json.dumps(worker.read_text(encoding="utf-8"))
    (site / "search" / "worker.js").write_text(WORKER_FROM_TEXT.format(source=source), encoding="utf-8")
