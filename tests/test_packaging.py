import os
import shutil
import sys
import tomllib
import zipfile

import pytest
from support import ROOT, run_process

FOLDERS = [path.parent.name for path in ROOT.glob("*/__init__.py")]


def test_package_list_is_complete():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    stages = [path.parent for path in ROOT.glob("*/__init__.py")]
    found = [path.parent.relative_to(ROOT).parts for stage in stages for path in stage.rglob("__init__.py")]
    assert sorted(listed) == sorted(".".join(["neural_mhe", *parts]) for parts in found)


@pytest.mark.slow
def test_wheel_works_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in FOLDERS:
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    run_process(sys.executable, "-c", "from setuptools.build_meta import build_wheel; build_wheel('..')", cwd=source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    wanted = {
        path.relative_to(source)
        for name in FOLDERS
        for path in (source / name).rglob("*")
        if path.suffix and "__pycache__" not in path.parts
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
    run_process(*command[:4], "example", "plate", cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths})
    assert (tmp_path / "plate" / "log.csv").exists()
    assert (tmp_path / "runs" / "parabolic-smoke" / "data" / "train-00000.h5").exists()
