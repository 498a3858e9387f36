"""The parts of a self-contained HTML page."""

import base64
import html
import io

from matplotlib.figure import Figure

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #1c1c1c }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: 0.15rem 0.8rem; text-align: left; border-bottom: 1px solid #ddd }
td { white-space: nowrap } th { border-bottom: 2px solid #888 } img { max-width: 100% }
summary { font-size: 1.15rem; font-weight: 600; cursor: pointer; padding: 0.5rem 0 }
details { border-top: 1px solid #ddd; overflow-x: auto }
"""


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def image(figure: Figure | bytes, description: str) -> str:
    picture = figure if isinstance(figure, bytes) else png(figure)
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(picture).decode()}">'


def section(title: str, text: str, *parts: str) -> str:
    return f"<details><summary>{html.escape(title)}</summary><p>{html.escape(text)}</p>{''.join(parts)}</details>"


def document(title: str, sections: list[str]) -> str:
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    body = f"<h1>{title}</h1>{''.join(sections)}"
    return f'<!doctype html><html lang="en"><head>{head}<style>{STYLE}</style></head><body>{body}</body></html>\n'
