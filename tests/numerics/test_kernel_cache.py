"""The compiled kernels on disk, by a small kernel in two files that is kept the way ours are."""

import subprocess
import sys

import numpy as np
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


def test_a_cache_that_cannot_be_written_is_named(scaled, tmp_path):
    code = f"{FULL_DISK}\nimport outer; outer.scaled(5)"
    said = subprocess.run([sys.executable, "-B", "-c", code], cwd=tmp_path, capture_output=True, text=True).stderr
    assert said.count("NUMBA_CACHE_DIR") == 1


def test_an_error_that_is_not_the_caches_leaves_it_alone(scaled, tmp_path):
    assert scaled() == 10
    files = {file: file.stat().st_mtime_ns for file in tmp_path.glob("__pycache__/*.nb[ic]")}
    code = "import outer\ntry: outer.scaled(None)\nexcept Exception as error: print(type(error).__name__)"
    assert run_process(sys.executable, "-B", "-c", code, cwd=tmp_path).strip() == "TypingError"
    assert files == {file: file.stat().st_mtime_ns for file in tmp_path.glob("__pycache__/*.nb[ic]")} != {}


def test_the_solver_runs_without_the_compiler(monkeypatch):
    """u_t = exp(-u) from 0 gives log(1 + t)."""
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    code = """
import numpy as np
from neural_mhe.estimators import NonlinearMHE
from neural_mhe.plants import ParabolicPlant
ends = dict.fromkeys(["left", "right"], {"flux": 0})
plant = ParabolicPlant(source="exp(-u)", start=0, measurements={"T": {"value": 0.5}}, **ends)
mhe = NonlinearMHE(plant, 0.2, 5, 3, nodes=5)
print(mhe.track(None, np.log1p(0.1 * np.arange(6)), None).values[-1, 0])
"""
    assert float(run_process(sys.executable, "-c", code)) == pytest.approx(np.log(1.5), abs=1e-3)
