import re
import runpy
import sys

import pytest
from support import ROOT


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Run an example, and return the last number of each line that it prints, by the line's label."""

    def run(name, *flags):
        monkeypatch.syspath_prepend(ROOT / "examples")
        monkeypatch.setattr(sys, "argv", [name, "--out", str(tmp_path / "out.png"), *flags])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        assert (tmp_path / "out.png").stat().st_size > 1000
        return {
            label: float(value)
            for label, value in re.findall(r"^(.*): .* ([\d.e+-]+)(?: over.*)?$", capsys.readouterr().out, re.M)
        }

    return run


def test_paper_simulation(example):
    printed = example("paper_simulation.py", "--dt", "2e-5", "--duration", "0.8")
    assert printed["exact MHE, converged"] < 0.3 * printed["state"]
    assert printed["shipped model"] == pytest.approx(printed["exact MHE, converged"], rel=0.02)
    assert printed["exact MHE, 4 terms"] == pytest.approx(printed["exact MHE, converged"], rel=0.3)


def test_hyperbolic_simulation(example):
    printed = example("hyperbolic_simulation.py", "--duration", "3")
    assert (
        max(printed[name] for name in ("exact MHE, T = 1", "exact MHE, T = 0.25", "shipped model"))
        < 0.03 * printed["state"]
    )


def test_output_feedback(example):
    printed = example("output_feedback.py")
    for kind in ("parabolic", "hyperbolic"):
        assert min(printed[f"{kind}, {name}"] for name in ("open loop", "exact MHE for smooth inputs")) > 50
        assert max(printed[f"{kind}, {name}"] for name in ("exact MHE", "flex")) < 0.7e-4


def test_drifting_reaction(example):
    printed = example("drifting_reaction.py", "--duration", "2")
    assert max(printed["a"], printed["b"]) < 0.3
    assert printed["state, tracked"] < 0.2 * printed["state, with the first guess"]


def test_one_window(example):
    assert example("one_window.py")["the window"] < 0.03


def test_surface_flux(example):
    printed = example("surface_flux.py")
    assert printed["smoothed"] < 0.6 * printed["filtered"] < 4500


@pytest.mark.parametrize("name", ["rod", "wall"])
def test_shipped_log_is_what_its_script_makes(name, example, tmp_path):
    example(f"make_{name}_log.py")
    shipped = (ROOT / "examples" / f"{name}.csv").read_text()
    assert (tmp_path / "out.png").read_text().splitlines() == shipped.splitlines()


@pytest.mark.slow
def test_python_in_the_docs_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = 0
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        code = re.findall(r"```python\n(.*?)```", page.read_text(), re.S)
        (script := tmp_path / f"{page.stem}_page.py").write_text("\n".join(code))
        runpy.run_path(str(script))
        blocks += len(code)
    assert blocks >= 5
