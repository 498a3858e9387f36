import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from support import ROOT, periodic_solution

from neural_mhe.measured import fit
from neural_mhe.measured.fitting import search
from neural_mhe.measured.fitting.uncertainty import covariance
from neural_mhe.models import load
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, read_plant, simulate
from neural_mhe.plants.files.documents import with_new_values

WALL = [ROOT / "examples" / "wall.csv", "--time", "time"]
UNSTABLE = ParabolicPlant("a + b*cos(3*x)", parameters={"a": 14, "b": 6})
DUCT = HyperbolicPlant("a*cos(2*x)", 0.5, "v", parameters={"a": 2, "v": 1})


def noisy_log(plant, dt, rows, tones):
    t = dt * np.arange(rows)
    _, Y, U = periodic_solution(plant, t, np.zeros(1), tones)
    return pd.DataFrame({"Y": Y + 0.02 * Y.std() * np.random.default_rng(0).normal(size=rows), "U": U}, t)


def off_by(plant, *factors):
    return plant.replace(parameters={n: f * v for (n, v), f in zip(plant.parameters.items(), factors, strict=True)})


@pytest.mark.parametrize("model", [None, "parabolic-flex"])
@pytest.mark.parametrize("factors", [(3, 3), (3, 1 / 3), (1 / 3, 3), (1 / 3, 1 / 3)])
def test_an_unstable_reaction(factors, model):
    result = fit(
        noisy_log(UNSTABLE, 1e-3, 4000, (3.0, 11, 25)), off_by(UNSTABLE, *factors), model=model and load(model)
    )
    assert (result.plant.parameters, result.warnings) == (pytest.approx(UNSTABLE.parameters, abs=0.1), [])


@pytest.mark.parametrize(("factors", "model"), [((3, 1 / 3), None), ((1 / 3, 3), None), ((2, 0.5), "hyperbolic-flex")])
def test_a_speed_whose_cost_has_many_minima(factors, model):
    result = fit(noisy_log(DUCT, 0.02, 1000, (1.0, 3.1, 7.3)), off_by(DUCT, *factors), model=model and load(model))
    assert (result.plant.parameters, result.warnings) == (pytest.approx(DUCT.parameters, rel=0.02), [])


def wave_log(rows=300, velocity=0.0, jitter=0.0):
    """exp(iωt + κx), which solves u_t = 0.5 u_xx - v u_x."""
    t, root = (
        0.01 * (np.arange(rows) + jitter * np.random.default_rng(1).uniform(-1, 1, rows)),
        np.sqrt(velocity**2 + 12j),
    )
    u = 20 + np.exp(6j * t[:, None] + (velocity - root) * np.array([0, 0.3, 0.6, 1])).real
    return pd.DataFrame(u + 1e-3 * np.random.default_rng(0).normal(size=u.shape), t, ["L", "A", "B", "R"])


def rod(**arguments):
    sensors = {"A": {"value": 0.3}, "B": {"value": 0.6}}
    return ParabolicPlant(**{"left": {"value": "L"}, "right": {"value": "R"}, "measurements": sensors} | arguments)


def test_uneven_times_gaps_and_a_guess_of_zero():
    log = wave_log(velocity=-1.0, jitter=0.3)
    log.iloc[100:160, 1] = np.nan
    result = fit(log, rod(diffusivity="D", velocity="v", parameters={"D": 1.5, "v": 0}))
    assert (result.plant.parameters, result.warnings) == (pytest.approx({"D": 0.5, "v": -1}, rel=0.01), [])


def test_warnings(monkeypatch):
    log, plant = wave_log(), rod(conductivity="k", capacity="c", parameters={"k": 1, "c": 1, "spare": 2})
    spare, tied = (result := fit(log, plant)).warnings
    assert "spare has no effect" in spare
    assert "k and c apart: it determines little more than the ratio k / c = 0.5" in tied.replace("0.499", "0.5")
    assert json.loads(result.json_text())["parameters"]["spare"] == {"value": 2, "std": None}
    assert fit(log, plant, only="k").warnings == []

    at_the_end = rod(diffusivity=0.5, measurements={"A": {"value": "p"}}, parameters={"p": 0.9})
    assert "p ran to a bound" in fit(log.assign(A=1.1 * log.R - 0.1 * log.B), at_the_end).warnings[0]
    descend = search.Search.descend
    monkeypatch.setattr(search.Search, "descend", lambda self, start, *_: descend(self, start, 1))
    assert "did not converge" in fit(log, plant, only="k").warnings[0]


@pytest.mark.parametrize("memory", [0, 0.9, 0.99])
def test_intervals_hold_the_truth_under_slow_noise(memory):
    """A linear fit, whose exact errors can be drawn by the hundred."""
    rng, t, held, widths = np.random.default_rng(0), np.linspace(0, 1, 1500), [], []
    slopes = np.column_stack([1 + 0.3 * np.sin(9 * t), np.sin(40 * t) + t])
    for noise in lfilter([1], [1, -memory], rng.normal(size=(200, 2500)))[:, 1000:]:
        miss = np.linalg.lstsq(slopes, noise)[0]
        residuals = noise - slopes @ miss
        std = covariance(slopes, residuals[:, None], np.ones((1500, 1), bool)).diagonal() ** 0.5
        held.append(np.abs(miss) < 1.96 * std)
        widths.append(std / residuals.std() / np.linalg.inv(slopes.T @ slopes).diagonal() ** 0.5)
    assert np.mean(held, axis=0).min() >= 0.87
    assert memory or np.mean(widths, axis=0).max() < 1.3


def test_drift(cli, tmp_path):
    t, pieces, start = 0.01 * np.arange(301), [], 0.0
    for number, diffusivity in enumerate((0.5, 1.0)):
        inputs = {"L": np.sin(2 * np.pi * t), "R": 0 * t}
        piece = simulate(rod(diffusivity=diffusivity), start, inputs, 0.01)
        pieces.append(pd.DataFrame(inputs | piece.Y, 3 * number + t).iloc[number:])
        start = piece.state[-1]
    pd.concat(pieces).to_csv(tmp_path / "log.csv")
    (plant := tmp_path / "p.yaml").write_text(
        "kind: parabolic\nparameters: {D: 2}\ndiffusivity: D\nleft: {value: L}\nright: {value: 0}\n"
        "measurements: {A: {value: 0.3}}"
    )
    files = ["--out", tmp_path / "D.csv", "--json", tmp_path / "D.json", "--plot", tmp_path / "D.png"]
    cli("fit", tmp_path / "log.csv", "--time", "col1", "--plant", plant, "--window", 2, "--every", 1, *files)
    table = pd.read_csv(tmp_path / "D.csv", index_col="time")
    assert table.index.tolist() == pytest.approx([1, 2, 3, 4, 5])
    assert table.D.iloc[[0, 1, 3, 4]].tolist() == pytest.approx([0.5, 0.5, 1, 1], rel=5e-3)
    assert len(json.loads((tmp_path / "D.json").read_text())["windows"]) == 5


def test_two_commands_from_a_log_to_the_state(cli, tmp_path):
    guess, fitted, report = ROOT / "examples" / "wall.yaml", tmp_path / "fitted.yaml", tmp_path / "fit.json"
    cli("fit", *WALL, "--plant", guess, "--out", fitted, "--json", report, "--plot", tmp_path / "fit.png")
    found = json.loads(report.read_text())
    assert (found["warnings"], read_plant(fitted).parameters) == ([], pytest.approx({"k": 0.8, "c": 1.5e6}, rel=0.02))
    assert 0 < found["parameters"]["k"]["std"] < 0.02
    lines = zip(guess.read_text().splitlines(), fitted.read_text().splitlines(), strict=True)
    assert [new.endswith("}  # of the brick") for old, new in lines if old != new] == [True]
    assert "Left out T_brick" in cli("estimate", *WALL, "--plant", fitted).err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_fitted_file_keeps_every_other_character(encoding):
    text = "# 20 °C\r\nkind: parabolic\r\nparameters:\r\n\tD: &d {}\t# m²/s\r\n\ta: {} # a: 1\r\ndiffusivity: D\r\n"
    edited = with_new_values(text.format("1/2", "'3'").encode(encoding), {"D": 5e-7, "a": -1.25})
    assert edited == text.format("5.0e-07", "-1.25").encode(encoding)


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (lambda text: text.split("measurements")[0], [], "no measurements"),
        (lambda text: "kind: parabolic", [], "no parameters"),
        (lambda text: text.replace("k: 0.4", "k: -1"), [], "conductivity must be positive"),
        (lambda text: text.replace("T_room", "T_rom"), [], "Did you mean 'T_room'"),
        (str, ["--only", "k,cc"], "no parameter 'cc'. Did you mean 'c'"),
        (str, ["--to", "1h"], "too few rows"),
        (str, ["--window", "9d"], "longer than the log"),
        (str, ["--every", "1d"], "--every needs --window"),
        (str, ["--model", "parabolic"], "use --model parabolic-flex"),
        (str, ["--model", "parabolic-flex"], "this one has layers"),
    ],
)
def test_bad_input_leaves_the_output_as_it_was(change, flags, message, cli, tmp_path):
    (tmp_path / "guess.yaml").write_text(change((ROOT / "examples" / "wall.yaml").read_text()))
    (out := tmp_path / "fitted.yaml").write_text("precious")
    cli("fit", *WALL, "--plant", tmp_path / "guess.yaml", "--out", out, *flags, fails_with=message)
    assert (out.read_text(), len(list(tmp_path.iterdir()))) == ("precious", 2)


def test_the_standard_errors_match_the_spread_over_many_logs():
    plant, t = (
        ParabolicPlant(diffusivity="D", parameters={"D": 0.5}, measurements={"a": {"value": 0.5}}),
        np.arange(300) / 50,
    )
    clean, rng = simulate(plant, 0.0, np.sin(4 * t), 0.02, inputs="linear").Y["a"], np.random.default_rng(0)
    logs = [pd.DataFrame({"U": np.sin(4 * t), "a": clean + 0.02 * rng.normal(size=300)}, t) for _ in range(16)]
    values, std = np.array([fit(log, plant).parameters["D"] for log in logs]).T
    assert np.sqrt(np.mean((values - 0.5) ** 2)) / std.mean() == pytest.approx(1, abs=0.45)
