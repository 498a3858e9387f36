"""The commands on the coupled examples, and --hold-out."""

import re

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from neural_mhe.measured import estimate, fit
from neural_mhe.plants import read_plant

EXAMPLES = {"bed": "rock x=0.6", "pipe": "water x=40", "flume": "speed x=4", "tubular_reactor": "c x=0.3"}


def drawn(cli, name, folder, samples=150, examples=ROOT / "examples"):
    words = ["--plant", examples / f"{name}.yaml"]
    cli("simulate", *words, "--samples", samples, "--at", EXAMPLES[name].partition("=")[2], "--out", folder / "log.csv")
    return [folder / "log.csv", "--time", "time", *words], pd.read_csv(folder / "log.csv")


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_is_estimated_where_no_sensor_reads(name, cli, tmp_path):
    (words, log), column = drawn(cli, name, tmp_path), EXAMPLES[name]
    out = ["--out", tmp_path / "out.csv", "--plot", tmp_path / "out.png"]
    printed = cli("estimate", *words, "--at", column.partition("=")[2], "--std", "--nodes", 25, *out).out
    found = pd.read_csv(tmp_path / "out.csv")
    errors = (found[column] - log[column]).abs()
    assert np.sqrt(np.mean(errors**2)) < 0.3 * log[column].std()
    assert np.mean(errors < 1.96 * found[f"std {column}"]) > 0.8
    assert f"--disturbance {column.split()[0]}=" in printed
    if name == "bed":
        assert list(found)[1:] == ["air x=0.6", "rock x=0.6", "tank", "std air x=0.6", "std rock x=0.6", "std tank"]


def test_a_fit_and_a_held_out_measurement(cli, tmp_path):
    calm = (ROOT / "examples" / "pipe.yaml").read_text().replace("{water: 0.03}", "0")
    (tmp_path / "pipe.yaml").write_text(calm)
    (words, _), guess = drawn(cli, "pipe", tmp_path, examples=tmp_path), tmp_path / "guess.yaml"
    guess.write_text(words[-1].read_text().replace("film: 300", "film: 100").replace(", start: 40", ""))
    cli("fit", *words[:-1], guess, "--only", "film", "--hold-out", "end", "--out", tmp_path / "fitted.yaml")
    fitted = read_plant(tmp_path / "fitted.yaml")
    assert (fitted.parameters["film"], list(fitted.measurements)) == (pytest.approx(300, rel=0.05), ["middle", "end"])
    levels = ["--noise", 0.1, "--disturbance", "water=0.03", "--nodes", 33]
    printed = cli("estimate", *words, *levels, "--hold-out", "end").err
    assert float(re.search(r"end at x=50: RMS error ([\d.]+)", printed)[1]) < 0.6
    cli("estimate", *words, "--hold-out", "edn", fails_with="Did you mean 'end'")
    cli("estimate", *words, "--sensor", "end=50", fails_with="--hold-out")
    cli("estimate", *words, "--disturbance", "watr=1", fails_with="Did you mean 'water'")
    cli("export", "optimal", *words[-2:], "--out", tmp_path / "a.c", fails_with="coupled")


def test_a_held_out_measurement_has_no_part_in_the_estimate():
    log, plant = pd.read_csv(ROOT / "examples" / "wall.csv"), ROOT / "examples" / "wall.yaml"
    plant = fit(log, plant, time="time").plant
    first, second = (
        estimate(each, plant, time="time", hold_out="Q_in") for each in (log, log.assign(Q_in=log.Q_in + 50))
    )
    assert np.array_equal(first.values, second.values)
    assert second.scores[0].bias == pytest.approx(first.scores[0].bias - 50)
    assert first.scores[0].rms < 0.3 * log.Q_in.std()
