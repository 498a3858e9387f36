import ast
import os
import shutil
import sys
import tomllib
import zipfile

import pytest
from support import ROOT, run_process

MAY_IMPORT = {
    "exact": set(),
    "data_gen": {"exact"},
    "models": {"exact"},
    "train": {"exact", "data_gen", "models"},
    "evaluate": {"exact", "data_gen", "models"},
    "cli": {"exact", "data_gen", "models", "train", "evaluate"},
    "conf": set(),
}


def test_package_list_is_complete():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    stages = [path.parent for path in ROOT.glob("*/__init__.py")]
    found = [path.parent.relative_to(ROOT).parts for stage in stages for path in stage.rglob("__init__.py")]
    assert sorted(listed) == sorted(".".join(["neural_mhe", *parts]) for parts in found)


@pytest.mark.parametrize("stage", MAY_IMPORT)
def test_imports_run_one_way(stage):
    for path in (ROOT / stage).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(path.relative_to(ROOT).parts):
                assert node.module.split(".")[0] in MAY_IMPORT[stage], path


def test_wheel_works_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in MAY_IMPORT:
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    run_process(sys.executable, "-c", "from setuptools.build_meta import build_wheel; build_wheel('..')", cwd=source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    wanted = {
        path.relative_to(source)
        for name in MAY_IMPORT
        for path in (source / name).rglob("*")
        if path.suffix not in ("", ".pyc")
    }
    assert {path.relative_to(site / "neural_mhe") for path in site.glob("neural_mhe/**/*.*")} == wanted

    # -S keeps the editable install out of sight.
    paths = os.pathsep.join([str(site), *(path for path in sys.path if path.endswith("site-packages"))])
    command = [
        sys.executable,
        "-S",
        "-m",
        "neural_mhe.cli",
        "generate",
        "experiment=smoke",
        "data.train=2",
        "data.workers=1",
    ]
    run_process(*command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths})
    assert (tmp_path / "runs" / "parabolic-smoke" / "data" / "train-00000.h5").exists()
