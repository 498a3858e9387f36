"""The commands on the coupled examples, and --hold-out."""

import re

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from neural_mhe.measured import estimate, fit
from neural_mhe.plants import read_plant


def test_a_fit_and_a_held_out_measurement(cli, tmp_path):
    calm = (ROOT / "examples" / "pipe.yaml").read_text().replace("{water: 0.03}", "0")
    (tmp_path / "pipe.yaml").write_text(calm)
    cli("simulate", "--plant", tmp_path / "pipe.yaml", "--samples", 150, "--out", tmp_path / "log.csv")
    words, guess = [tmp_path / "log.csv", "--time", "time", "--plant", tmp_path / "pipe.yaml"], tmp_path / "guess.yaml"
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
