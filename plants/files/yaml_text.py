"""YAML as a bare tree that knows where each value stands in the text.

YAML's own types would make 5e-7 text and 010 octal, and would hide a repeated key.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import yaml

MAX_NESTING = 20
LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # libyaml is twenty times as fast
# Editors show these as spaces, where YAML would end a line.
AS_SPACES = str.maketrans(dict.fromkeys("\u00a0\u0085\u2028\u2029", " "))


@dataclass(slots=True)
class Node:
    """`first` and `last` bound it in the text, once the tabs are expanded."""

    value: "str | list[Node] | dict[str, Node]"
    line: int
    first: int
    last: int
    is_quoted: bool = False
    original: "Node | None" = None  # of an alias
    aliases: "list[Node]" = field(default_factory=list)


def parse(text: str) -> Node | None:
    text = text.expandtabs().translate(AS_SPACES)
    try:
        events = (event for event in yaml.parse(text, LOADER) if not isinstance(event, yaml.StreamStartEvent))
        if not isinstance(next(events), yaml.DocumentStartEvent):
            return None
        root = _node(next(events), events, text, {}, 0)
        if any(isinstance(event, yaml.DocumentStartEvent) for event in events):
            raise ValueError("it is not valid YAML for a plant: it holds several documents; keep one.")
    except yaml.YAMLError as error:
        raise ValueError(f"it is not valid YAML: {' '.join(str(error).split())[:400]}") from None
    return root


def _node(event: Any, events: Iterator[Any], text: str, anchors: dict[str, Node], depth: int) -> Node:
    line = event.start_mark.line + 1
    first = event.start_mark.index
    last = event.end_mark.index
    if isinstance(event, yaml.AliasEvent):
        if event.anchor not in anchors:
            raise ValueError(f"it is not valid YAML: line {line} uses *{event.anchor}, which no & has defined.")
        original = anchors[event.anchor]
        original.aliases.append(replace(original, line=line, first=first, last=last, original=original, aliases=[]))
        return original.aliases[-1]
    if depth > MAX_NESTING:
        raise ValueError(f"line {line}: expected a number here, not a list or a mapping.")
    node = Node([] if isinstance(event, yaml.SequenceStartEvent) else {}, line, first, last)
    if event.anchor:
        anchors[event.anchor] = node
    if isinstance(event, yaml.ScalarEvent):
        node.value = _scalar(event, text[first:last])
        node.is_quoted = bool(event.style)
        return node
    while not isinstance(inner := next(events), yaml.CollectionEndEvent):
        child = _node(inner, events, text, anchors, depth + 1)
        if isinstance(node.value, list):
            node.value.append(child)
        elif isinstance(node.value, dict) and isinstance(child.value, str) and child.value not in node.value:
            node.value[child.value] = _node(next(events), events, text, anchors, depth + 1)
        else:
            raise ValueError(f"the key on line {child.line} is repeated or is not a name; remove it.")
    return node


def _scalar(event: Any, written: str) -> str:
    """YAML joins folded and quoted lines, after which a formula's comment would swallow the later ones."""
    if "#" not in event.value or "\n" not in written.strip():
        return event.value
    if event.style == ">":
        return written.partition("\n")[2]
    return written[written.index(event.style) + 1 : -1] if event.style in ("'", '"') else event.value


def with_scalars(text: str, changes: list[tuple[Node, str]]) -> str:
    """The text with these scalars rewritten. An alias of one keeps the value that it had."""
    spans = {}
    for node, _ in changes:
        for alias in node.aliases:
            spans[alias.first, alias.last] = '"' + " ".join(re.sub("#.*", "", str(node.value)).split()) + '"'
            if re.fullmatch(r"[\w.+-]+", str(node.value)) and not node.is_quoted:
                spans[alias.first, alias.last] = str(node.value)
    spans |= {(node.first, node.last): written for node, written in changes}
    places = _places(text)
    pieces = []
    done = 0
    for (first, last), written in sorted(spans.items()):
        old = text[places[first] : places[last]]
        anchor = re.match(r"&\S+\s+", old)
        line_breaks = old[len(old.rstrip()) :]  # a block scalar includes its last
        pieces += [text[done : places[first]], anchor[0] if anchor else "", written, line_breaks]
        done = places[last]
    return "".join([*pieces, text[done:]])


def _places(text: str) -> list[int]:
    """For each character of the text with its tabs expanded, where it stood before."""
    places = []
    column = 0
    for index, character in enumerate(text):
        width = 8 - column % 8 if character == "\t" else 1
        places += [index] * width
        column = 0 if character in "\r\n" else column + width
    return [*places, len(text)]


def as_yaml(values: dict[str, Any]) -> str:
    return yaml.safe_dump(values, default_flow_style=None, sort_keys=False, allow_unicode=True, width=120)
