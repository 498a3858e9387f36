"""The pages that are made from the code: python manual/pages.py

A name, a flag or a key with no description is an error. Those of the keys are in keys.yaml.
"""

import argparse
import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from types import UnionType
from typing import Any, get_args

import yaml

from neural_mhe.cli.example import plant_text
from neural_mhe.cli.gallery import GALLERY
from neural_mhe.cli.main import COMMANDS, HELP, STAGE_HELP
from neural_mhe.estimators.named_stream import NamedStream
from neural_mhe.plants.files.documents import KINDS
from neural_mhe.plants.parts import conditions, coupling, ends, layers, measurements, recordings

ROOT = Path(__file__).parents[1]
NOTICE = "<!-- Made by `make docs`, with manual/pages.py. Do not edit. -->\n\n"
STAGES = ("plants", "estimators", "measured", "models", "data_gen", "train", "evaluate", "export", "cli")
DESCRIPTIONS = yaml.safe_load((ROOT / "manual" / "keys.yaml").read_text(encoding="utf-8"))
HIDDEN = ("self", "_run")  # arguments that no caller gives
SECTIONS = re.compile(r"^(Args|Attributes):\n", re.MULTILINE)


def _required(what: str, description: str | None) -> str:
    if not description:
        raise ValueError(f"{what} has no description; give it a docstring, a `help`, or a line in manual/keys.yaml.")
    return description


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    header = list(header)
    lines = [header, ["---"] * len(header), *([cell.replace("|", "\\|") for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _docstring(text: str) -> str:
    """As Markdown, with its Args and Attributes as lists, and links to the pages that it names."""
    linked = re.sub(r"docs/([\w-]+\.md)", r"[\g<0>](../\1)", text)
    prose, *sections = SECTIONS.split(linked)
    parts = [prose.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        entries = re.split(r"\n(?=\S)", textwrap.dedent(body).strip())
        items = [" ".join(entry.split()).partition(": ") for entry in entries]
        if bare := [names for names, _, meaning in items if not meaning]:
            raise ValueError(f"{title} takes lines of `name: meaning`; got {bare[0]!r}.")
        parts += [f"*{title}*", "\n".join(f"- `{names}`: {meaning}" for names, _, meaning in items)]
    return "\n\n".join(parts)


def _signature(name: str, thing: Any) -> str:
    """With its defaults, and without the annotations."""
    signature = inspect.signature(thing.__init__ if inspect.isclass(thing) and not issubclass(thing, tuple) else thing)
    kept = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name not in HIDDEN]
    text = name + str(signature.replace(parameters=kept, return_annotation=signature.empty))
    returned = signature.return_annotation
    for each in get_args(returned) if isinstance(returned, UnionType) else [returned]:
        if inspect.isclass(each) and each in _public_things():
            return f"{text} -> {each.__name__}"
    return text


def _constant_docstring(stage: str, name: str) -> str | None:
    """The text below its assignment."""
    for path in (ROOT / stage).rglob("*.py"):
        for statement, following in pairwise(ast.parse(path.read_text(encoding="utf-8")).body):
            is_its_own = re.match(rf"{name}\b *[:=]", ast.unparse(statement))
            if is_its_own and isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant):
                return str(following.value.value)
    return None


def _members(cls: type) -> Iterator[str]:
    """Those that it documents itself, or takes from a base that is not public."""
    seen = set()
    for owner in cls.__mro__:
        is_ours = owner.__module__.startswith("neural_mhe")
        if not is_ours or (owner is not cls and owner in _public_things()):
            break
        for name, member in vars(owner).items():
            function = (
                getattr(member, "fget", None) or getattr(member, "func", None) or getattr(member, "__func__", member)
            )
            is_shown = inspect.isfunction(function) and (name == "__call__" or not name.startswith(("_", "unit_")))
            if is_shown and function.__doc__ and name not in seen | _internal_members(cls):
                seen.add(name)
                is_call = inspect.isfunction(member) or isinstance(member, classmethod)
                title = _signature(name, getattr(cls, name)) if is_call else name
                owner_name = cls.__name__ if isinstance(member, classmethod) else ""
                yield f"**`{owner_name}.{title}`**\n\n{_docstring(inspect.cleandoc(function.__doc__))}"


def _internal_members(cls: type) -> set[str]:
    """Those that serve the package's own solvers and training."""
    names = {name for base in cls.__mro__ for name in DESCRIPTIONS["internal"].get(base.__name__, ())}
    if unknown := [name for name in names if not hasattr(cls, name)]:
        raise ValueError(f"manual/keys.yaml calls {unknown} internal, and {cls.__name__} has no such member.")
    return names


def _public_things() -> list[Any]:
    modules = [importlib.import_module(f"neural_mhe.{stage}") for stage in STAGES]
    return [getattr(module, name) for module in modules for name in module.__all__]


def _public_name(stage: str, name: str, thing: Any) -> Iterator[str]:
    yield f"### {name}"
    if not (inspect.isclass(thing) or inspect.isfunction(thing)):
        yield _required(f"{stage}.{name}", _constant_docstring(stage, name))
        return
    own = inspect.cleandoc(thing.__doc__ or "")
    is_made_up = own.startswith(f"{name}(")  # by dataclasses and named tuples
    if not (inspect.isabstract(thing) or (inspect.isclass(thing) and issubclass(thing, Warning))):
        yield f"```python\n{textwrap.fill(_signature(name, thing), 88, subsequent_indent='    ')}\n```"
    yield _docstring(_required(f"{stage}.{name}", None if is_made_up else own))
    if inspect.isclass(thing):
        if bases := [base.__name__ for base in thing.__mro__[1:] if base in _public_things()]:
            links = " and ".join(f"[`{base}`](#{base.lower()})" for base in bases)
            yield f"It also has the methods of {links}."
        yield from _members(thing)


def python_page() -> Iterator[str]:
    yield "# Python\n\nEvery public name, by the module that it is imported from. A bad argument raises `ValueError`."
    yield (
        "The [glossary](../glossary.md) defines the terms. A method that begins with its class's name is called on the "
        "class. Methods that only serve the package's own solvers and training are left out."
    )
    for stage in STAGES:
        module = importlib.import_module(f"neural_mhe.{stage}")
        yield f"## neural_mhe.{stage}\n\n{_required(stage, inspect.getdoc(module))}"
        for name in module.__all__:
            yield from _public_name(stage, name, getattr(module, name))
            if name == "Stream":
                yield "#### Streams with error bands"
                yield "The streams of the filters, `OptimalMHE`, `NonlinearMHE` and a plant file's model add these."
                yield from _members(NamedStream)


def _flags(parser: argparse.ArgumentParser) -> Iterator[tuple[str, str]]:
    for action in parser._actions:
        if not isinstance(action, argparse._HelpAction):
            value = "|".join(action.choices) if action.choices else action.metavar or ""
            written = " ".join([*action.option_strings, str(value)]).strip()
            need = " (required)" if action.required else ""
            yield f"`{written}`".replace("|", "` or `"), _required(f"{parser.prog} {written}", action.help) + need


def commands_page() -> Iterator[str]:
    yield f"# Commands\n\n```text\n{HELP}```"
    yield "## run, generate, train, evaluate\n\nThese take [config keys](config-keys.md)."
    yield f"```text\n{STAGE_HELP.format(stage='run')}```"
    for command in (*COMMANDS, "compare"):
        parser = importlib.import_module(f"neural_mhe.cli.{command}").build_parser()
        yield f"## {'evaluate --plant' if command == 'compare' else command}"
        yield " ".join(filter(None, [_required(parser.prog, parser.description), parser.epilog]))
        yield _table(["flag", "meaning"], _flags(parser))


def _described(section: str, keys: Iterable[str]) -> list[tuple[str, str]]:
    keys = list(keys)
    written = DESCRIPTIONS[section]
    if unknown := set(written) - set(keys):
        raise ValueError(
            f"manual/keys.yaml describes {sorted(unknown)} under {section!r}, and the code has no such key."
        )
    return [(key, _required(f"{section}: {key}", written.get(key))) for key in dict.fromkeys([*written, *keys])]


def plant_keys_page() -> Iterator[str]:
    yield "# Plant keys\n\nThe keys of a plant file, which are also the arguments of the plant classes."
    yield "[Plants](../plants.md) explains the equations, signals and formulas."
    takes = {kind: ["kind", *inspect.signature(cls.__init__).parameters] for kind, cls in KINDS.items()}
    keys = [key for names in takes.values() for key in names if key != "self"]
    rows = []
    for key, meaning in _described("plant", keys):
        kinds = [kind for kind in takes if key in takes[kind]]
        rows.append([f"`{key}`", "all" if len(kinds) == len(takes) else ", ".join(kinds), meaning])
    yield _table(["key", "kinds", "meaning"], rows)
    groups = {
        "An end": ends.KEYS,
        "A layer": layers.KEYS,
        "A measurement": measurements.KEYS,
        "A lump": coupling.LUMP_KEYS,
        "Conditions": conditions.KEYS,
        "An input of the conditions": conditions.InputRange._fields,
        "Spikes": conditions.Spikes._fields,
        "Recordings": recordings.KEYS,
    }
    own = [key for key in coupling.FIELD_KEYS if key not in keys]
    yield (
        "## A field\n\nIt takes "
        + ", ".join(f"`{key}`" for key in coupling.FIELD_KEYS if key not in own)
        + " as above."
    )
    yield _table(["key", "meaning"], [(f"`{key}`", meaning) for key, meaning in _described("A field", own)])
    for title, names in groups.items():
        yield f"## {title}"
        yield _table(["key", "meaning"], [(f"`{key}`", meaning) for key, meaning in _described(title, names)])


def _leaves(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict) and key != "hydra":
            yield from _leaves(value, f"{prefix}{key}.")
        elif key not in ("defaults", "hydra"):
            yield prefix + key, value


def config_keys_page() -> Iterator[str]:
    yield "# Config keys\n\nGive them to `run`, `generate`, `train` or `evaluate` as `KEY=VALUE`."
    yield "`--cfg job` prints the values that a command would use. With several models, write `model.NAME.KEY`."
    keys = []
    choices = {}
    for path in sorted((ROOT / "conf").rglob("*.yaml")):
        folders = [name for name in path.relative_to(ROOT / "conf").parts[:-1] if name not in ("records", "recordings")]
        if len(folders) == 1:
            choices.setdefault(folders[0], {}).setdefault(path.stem)
        values = yaml.safe_load(path.read_text(encoding="utf-8")) or {}
        is_global = folders in ([], ["experiment"])
        keys += [key for key, _ in _leaves(values, "" if is_global else f"{folders[0]}.")]
    groups = [
        (f"`{group}=`", ", ".join(f"`{name}`" for name in names)) for group, names in choices.items() if len(names) > 1
    ]
    yield "## Groups"
    yield (
        "[The pipeline](../pipeline.md#settings), [Learning](../learning.md#the-run) and "
        "[Recordings](../recordings.md#the-run) explain these choices."
    )
    yield _table(["group", "choices"], groups)
    yield "## Keys"
    yield _table(["key", "meaning"], [(f"`{key}`", meaning) for key, meaning in _described("config", keys)])


def gallery_page() -> Iterator[str]:
    yield "# Gallery"
    yield "`neural-mhe example NAME` writes a plant file and a log into the new folder NAME, and prints its commands."
    yield (
        "Every log here is simulated. To adapt an example, change the numbers and the columns' names in `plant.yaml`, "
        "and give it your own log. [Plant keys](reference/plant-keys.md) explains each key. Under `left` and `right`, "
        "`value` and `flux` set a boundary condition; under `measurements`, they give a sensor's position."
    )
    for name, example in GALLERY.items():
        commands = "\n".join([f"neural-mhe example {name} && cd {name}", *example.commands])
        yield f"## {example.title}\n\n{example.shows}\n\n![The estimates](figures/gallery/{name}.png)"
        yield f"```yaml\n{plant_text(name)}```\n\n```sh\n{commands}\n```"


PAGES = {
    "reference/python.md": python_page,
    "reference/commands.md": commands_page,
    "reference/plant-keys.md": plant_keys_page,
    "reference/config-keys.md": config_keys_page,
    "gallery.md": gallery_page,
}


def page_text(name: str) -> str:
    title, *rest = "\n\n".join(PAGES[name]()).split("\n\n", 1)
    return f"{title}\n\n{NOTICE}{''.join(rest)}\n"


if __name__ == "__main__":
    for page in PAGES:
        (ROOT / "docs" / page).write_text(page_text(page), encoding="utf-8")
