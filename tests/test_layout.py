"""The order of imports in docs/architecture.md, and the names of earlier releases."""

import ast
import importlib
import json
import sys
from functools import cache
from graphlib import TopologicalSorter

import pytest
from support import ROOT, run_process

# Each folder may import those in the rows below its own.
ROWS = [
    "cli",
    "train evaluate export exact",
    "data_gen",
    "measured models",
    "estimators",
    "plants",
    "numerics",
    "common conf examples",
]
MAY_IMPORT = {
    folder: set(" ".join(ROWS[row + 1 :]).split()) for row, each in enumerate(ROWS) for folder in each.split()
}
RELEASED = [
    pair for path in sorted(ROOT.glob("tests/formats/*/names.json")) for pair in json.loads(path.read_text()).items()
]


@cache
def imports():
    """Each source module, as a tuple of names, with the modules of this package that it imports anywhere."""
    paths = {p.relative_to(ROOT).with_suffix("").parts: p for name in MAY_IMPORT for p in (ROOT / name).rglob("*.py")}
    graph = {}
    for module, path in paths.items():
        graph[module] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
                for alias in node.names:
                    options = [(*base, alias.name), base, (*base, "__init__")]
                    graph[module].add(next(option for option in options if option in paths))
    return graph


def test_imports_run_one_way():
    assert set(MAY_IMPORT) == {path.parent.name for path in ROOT.glob("*/__init__.py")}
    for module, targets in imports().items():
        for target in targets:
            assert target[0] in {module[0], *MAY_IMPORT[module[0]]}, (module, target)


def test_no_module_is_in_a_cycle():
    assert len(list(TopologicalSorter(imports()).static_order())) == len(imports())


@pytest.mark.parametrize(
    ("stage", "absent"), [("measured", "torch"), ("exact", "torch pandas h5py yaml"), ("cli", "torch pandas scipy")]
)
def test_light_stages_stay_light(stage, absent):
    loaded = run_process(sys.executable, "-c", f"import sys, neural_mhe.{stage}; print(*sys.modules)").split()
    assert not set(absent.split()) & set(loaded)


@pytest.mark.parametrize(("module", "names"), RELEASED)
def test_released_names_still_import(module, names):
    found = importlib.import_module(f"neural_mhe.{module}")
    assert [name for name in names.split() if not hasattr(found, name)] == []


def test_an_old_path_works_as_the_first_import():
    code = (
        "from neural_mhe.cli.logs import table; import neural_mhe.exact, neural_mhe.measured.logs.table as new; "
        "print(table is new, neural_mhe.exact.kernels.AccuracyWarning is neural_mhe.exact.AccuracyWarning)"
    )
    assert run_process(sys.executable, "-c", code).split() == ["True", "True"]
