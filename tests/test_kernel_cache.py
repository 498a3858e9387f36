"""The compiled kernels on disk, by a small kernel in two files that is kept the way ours are."""

import sys

import pytest
from support import run_process

OUTER = """from inside import factor
from neural_mhe.numerics.compiled.jit import entry

@entry
def scaled(x):
    return factor() * x
"""
INSIDE = """from neural_mhe.numerics.compiled.jit import inner

@inner
def factor():
    return {}
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
NO_PRIVATE_PARTS = "import numba.core.cpu as c, numba.core.compiler as k; del c.CPUTargetOptions, k.Compiler"


@pytest.fixture
def scaled(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "outer.py").write_text(OUTER)
    (tmp_path / "inside.py").write_text(INSIDE.format(2))

    def run(first="pass"):
        return int(
            run_process(sys.executable, "-B", "-c", f"{first}\nimport outer; print(outer.scaled(5))", cwd=tmp_path)
        )

    return run


def test_a_changed_or_damaged_kernel_is_compiled_again(scaled, tmp_path):
    assert scaled() == 10
    (tmp_path / "inside.py").write_text(INSIDE.format(3))
    assert scaled() == 15
    for pattern, share in (("*.nbi", 0), ("*.nbc", 0.5)):
        (file,) = tmp_path.glob(f"__pycache__/{pattern}")
        size = file.stat().st_size
        file.write_bytes(file.read_bytes()[: int(share * size)])
        assert scaled() == 15
        assert file.stat().st_size > 0.9 * size


def test_it_runs_with_a_cache_that_is_full(scaled, tmp_path):
    assert scaled(FULL_DISK) == 10
    assert not list(tmp_path.glob("__pycache__/*.nbc"))


def test_it_runs_without_the_private_parts_of_numba(scaled):
    restore = "import neural_mhe.numerics.compiled.jit; c.CPUTargetOptions, k.Compiler = kept"
    assert scaled(f"{NO_PRIVATE_PARTS.replace('del', 'kept = c.CPUTargetOptions, k.Compiler; del')}; {restore}") == 10
