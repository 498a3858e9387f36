import io
import re

import numpy as np
import pandas as pd
import pytest
from support import KINDS, PLANT, ROOT, error, periodic_solution

from neural_mhe.measured import estimate

ROD = [
    ROOT / "examples" / "rod.csv",
    "--plant",
    ROOT / "examples" / "rod.yaml",
    "--time",
    "time",
    "--u",
    "end",
    "--y",
    "flux",
    "--y-scale",
    "5e-3",
]
# The test plants, stretched to a length of 2 and a time scale of 1000.
PLANT_FILES = {
    "parabolic": "kind: parabolic\nlength: 2\ndiffusivity: 4e-3\nreaction: 21e-3*cos(5*acos(x/2))",
    "hyperbolic": "kind: hyperbolic\nlength: 2\nspeed: 2e-3\ng: 5e-3*cos(3*acos(x/2))\nf: 2e-3*cos(x)*cos(1.5*y+1)",
}


def numbers(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("model", "jitter", "tolerance"), [("exact", 0, 1e-6), ("exact", 0.4, 1e-3), ("shipped", 0, 3e-3)]
)
def test_estimates_follow_the_plant(kind, model, jitter, tolerance, cli, tmp_path):
    t = (np.arange(900) + jitter * np.random.default_rng(0).uniform(-1, 1, 900)) / 317
    state, Y, U = periodic_solution(PLANT[kind], t, np.array([0.15, 0.5, 0.9]))
    columns = np.column_stack([5e4 + 1000 * t, -Y / (2 if kind == "parabolic" else 1), U])
    np.savetxt(tmp_path / "log.txt", columns, header="t y u")
    (tmp_path / "plant.yaml").write_text(PLANT_FILES[kind])
    flags = [
        "--time",
        "t",
        "--y",
        "y",
        "--y-scale",
        "-1e0",
        "--u",
        "u",
        "--at",
        "0.3,1,1.8",
        "--model",
        kind if model == "shipped" else model,
    ]
    printed = cli("estimate", tmp_path / "log.txt", "--plant", tmp_path / "plant.yaml", *flags).out
    assert printed.startswith("time,x=0.3,x=1,x=1.8\n")
    np.testing.assert_array_equal(numbers(printed)[:, 0], columns[:, 0])
    assert error(numbers(printed)[700:, 1:], state[700:]) < tolerance


def test_measured_left_end_constants_and_gaps(cli, tmp_path):
    t = np.linspace(0, 3, 601)
    wave = (np.exp(5j * t[:, None] + np.sqrt(5j) * np.array([0, 0.4, 1]))).real + 280
    logged = np.column_stack([t, wave])
    logged[400:403, 1] = np.nan
    np.savetxt(tmp_path / "log.csv", logged, delimiter=",", header="t,a,b,c", comments="")
    (tmp_path / "plant.yaml").write_text("kind: parabolic")
    words = [
        "estimate",
        tmp_path / "log.csv",
        "--plant",
        tmp_path / "plant.yaml",
        "--time",
        "t",
        "--y",
        "0",
        "--u",
        "c",
        "--left",
        "a",
    ]
    output = cli(*words, "--at", "0.4")
    misses = np.abs(numbers(output.out)[:, 1] - wave[:, 1])
    assert misses[350:395].max() < 1e-6
    assert misses[395:].max() < 1e-4  # the filled gap
    assert "Filled 3 missing value(s) of 'a'" in output.err
    cli(*words, "--model", "parabolic", fails_with="not trained with a measured left end")


def test_a_log_at_rest_is_right_from_its_first_row(cli, tmp_path):
    at_rest = np.column_stack([np.linspace(0, 0.3, 301), np.full(301, 3 * np.cosh(3)), np.full(301, np.sinh(3))])
    np.savetxt(tmp_path / "log.txt", at_rest, header="t y u")
    (tmp_path / "plant.yaml").write_text("kind: parabolic\nreaction: -9")
    flags = ["--time", "t", "--y", "y", "--u", "u", "--at", "0.5"]
    printed = cli("estimate", tmp_path / "log.txt", "--plant", tmp_path / "plant.yaml", *flags).out
    np.testing.assert_allclose(numbers(printed)[:, 1], np.sinh(1.5), rtol=1e-6)


def test_time_in_a_likely_wrong_unit_is_announced(cli):
    assert "give --time-scale" in cli("estimate", *ROD, "--time-scale", 1 / 86400).err
    assert "give --time-scale" not in cli("estimate", *ROD).err


def test_readme_example_scores_its_sensors_and_plots(cli, tmp_path):
    out, plot = tmp_path / "rod (1).csv", tmp_path / "rod.png"
    printed = cli(
        "estimate",
        *ROD,
        "--at",
        "0.1",
        "--sensor",
        "at_10cm=0.1",
        "--score-after",
        "10min",
        "--out",
        out,
        "--plot",
        plot,
    ).out
    measured = np.loadtxt(ROD[0], delimiter=",", skiprows=2)[120:, 3]
    expected = np.sqrt(np.mean((numbers(out.read_text())[120:, 1] - measured) ** 2))
    assert float(re.search(r"RMS error (\S+),", printed)[1]) == pytest.approx(expected, rel=0.01)
    assert expected < 0.05
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--u", "ned"], "time, end, flux"),
        (["--at", "0.1,0.4"], "0.4 is outside the plant"),
        (["--at", "a"], "--at"),
        (["--horizon", "0"], "horizon must be positive"),
        (["--decay", "-1"], "decay must be zero or positive"),
        (["--model", "hyperbolic"], "for a HyperbolicPlant"),
        (["--model", "parabolic", "--horizon", "60"], "trained for --horizon 112.5"),
        (["--sensor", "at_10cm=0.1", "--score-after", "1d"], "no values after"),
        (["--plot", ROOT / "examples" / "rod.csv" / "plot.png"], "rod.csv"),
        (["--time-scale", "1e9", "--model", "parabolic"], "past the limit"),
    ],
)
def test_failed_run_leaves_the_output_as_it_was(flags, message, cli, tmp_path):
    (tmp_path / "out.csv").write_text("precious")
    cli("estimate", *ROD, "--out", tmp_path / "out.csv", *flags, fails_with=message)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "precious")]


def test_the_log_is_never_overwritten(cli, tmp_path):
    (log := tmp_path / "log.csv").write_bytes(ROD[0].read_bytes())
    cli("estimate", log, *ROD[1:], "--out", log, fails_with="is an input")


def test_evaluate_on_a_users_plants(cli, tmp_path):
    for kind, content in PLANT_FILES.items():
        (tmp_path / f"{kind}.yaml").write_text(content)
    rows = cli("evaluate", "--plant", *tmp_path.iterdir()).out.splitlines()[2:]
    assert [0 < float(row.split()[2]) < 1e-3 for row in rows] == [True, True]


def test_what_was_assumed_is_said(cli, tmp_path):
    (tmp_path / "plant.yaml").write_text("kind: parabolic\ndiffusivity: 1e-3")
    said = cli("estimate", ROD[0], "--plant", tmp_path / "plant.yaml", "--time", "time", "--u", 4, "--y", "flux").err
    assert all(part in said for part in ("--u 4 as a constant", "left end, x = 0, as 0", "Y has no effect"))
    assert "no effect" not in cli("estimate", *ROD).err


def test_python_gives_what_the_command_does(cli):
    frame = pd.read_csv(ROD[0], skiprows=[1], index_col="time")
    found = estimate(frame, ROD[2], u="end", y="flux", y_scale=5e-3, at=[0.1, 0.2]).to_frame()
    assert (list(found), found.index.tolist()) == (["x=0.1", "x=0.2"], frame.index.tolist())
    np.testing.assert_allclose(found, numbers(cli("estimate", *ROD, "--at", "0.1,0.2").out)[:, 1:], rtol=1e-8)
