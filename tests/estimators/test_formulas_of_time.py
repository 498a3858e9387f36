"""A formula of t is known between the rows, so rows far apart must cost nothing."""

import numpy as np
import pandas as pd
import pytest
from c_programs import COMPILER, Program

from neural_mhe.data_gen import draw_log
from neural_mhe.estimators import AccuracyWarning, NonlinearMHE, OptimalMHE
from neural_mhe.export import export
from neural_mhe.measured import fit
from neural_mhe.plants import ParabolicPlant, simulate

DAY, DEPTH = 86400.0, (6e-7 * 86400 / np.pi) ** 0.5
SOIL = ParabolicPlant(
    length=2,
    parameters={"D": 6e-7},
    diffusivity="D",
    left={"value": "10 + 6*sin(2*pi*t/86400)"},
    right={"value": 10},
    start=f"10 - 6*exp(-x/{DEPTH})*sin(x/{DEPTH})",
    measurements={"probe": {"value": 0.2}},
)
TIMES = {
    "daily": DAY * np.arange(20),
    "a long gap": 3600.0 * np.delete(np.arange(200), range(40, 163)),
    "uneven": np.cumsum(np.append(0, np.random.default_rng(0).uniform(0.3, 1.4, 40))) * DAY,
}
LIMIT = {OptimalMHE: 1e-3, NonlinearMHE: 0.05}


def wave(x, t):
    return 10 + 6 * np.exp(-x / DEPTH) * np.sin(2 * np.pi * t / DAY - x / DEPTH)


def built(estimator, step, **arguments):
    return estimator(SOIL, horizon=3 * step, samples=4, points=21, noise=0.05, disturbance=1e-4, **arguments)


@pytest.mark.parametrize("estimator", LIMIT)
@pytest.mark.parametrize(("times", "inputs"), [*((name, "linear") for name in TIMES), ("daily", "held")])
def test_a_daily_wave_between_the_rows(times, inputs, estimator):
    t = TIMES[times]
    mhe = built(estimator, np.median(np.diff(t)), inputs=inputs)
    for smooth in (False, True):
        track = mhe.track(None, wave(0.2, t), None, times=t, at=[0.1], smooth=smooth)
        assert track.values[:, 0] == pytest.approx(wave(0.1, t), abs=LIMIT[estimator])


@pytest.mark.parametrize("estimator", LIMIT)
def test_a_stream_and_a_window_follow_the_wave_too(estimator):
    mhe, readings = built(estimator, DAY), wave(0.2, TIMES["daily"])
    stream, rows = mhe.stream(None), mhe.run(None, readings, None)
    assert np.array([stream.step(y, None) for y in readings]) == pytest.approx(rows, abs=1e-8)
    assert rows[-1, 1] == pytest.approx(wave(0.1, 0), abs=LIMIT[estimator])
    assert mhe(rows[0], readings[:4], None)[1] == pytest.approx(wave(0.1, 0), abs=0.05)


def test_simulations_follow_the_wave():
    assert simulate(SOIL, None, None, DAY, samples=9).Y["probe"] == pytest.approx(wave(0.2, 0), abs=1e-3)
    conditions = {"step": DAY, "horizon": 3 * DAY, "noise": 0.05, "disturbance": 0}
    assert draw_log(SOIL.replace(conditions=conditions), 9, at=[0.1])["x=0.1"] == pytest.approx(wave(0.1, 0), abs=1e-3)


@pytest.mark.parametrize("times", TIMES)
def test_a_fit_follows_the_wave(times):
    log = pd.DataFrame({"t": TIMES[times], "probe": wave(0.2, TIMES[times])})
    found = fit(log, SOIL.replace(parameters={"D": 4e-7}), time="t", max_gap=9 * DAY)
    assert found.plant.parameters["D"] == pytest.approx(6e-7, rel=5e-3)


@pytest.mark.skipif(COMPILER is None, reason="no C compiler is on the path")
@pytest.mark.parametrize("inputs", ["linear", "held"])
def test_the_c_file_follows_the_wave(inputs, tmp_path):
    export(built(OptimalMHE, DAY, inputs=inputs), tmp_path / "mhe.c", at=[0.1])
    rows = Program(tmp_path).run(None, wave(0.2, TIMES["daily"]), np.zeros((20, 0)))
    assert rows.values == pytest.approx(wave(0.1, 0), abs=1e-3)


def test_the_c_file_warns_of_a_pulse_that_it_may_miss(tmp_path):
    plant = SOIL.replace(left={"flux": "exp(-(t - 4e7)^2)"})
    with pytest.warns(AccuracyWarning, match="miss a shorter pulse"):
        export(OptimalMHE(plant, horizon=DAY, samples=2), tmp_path / "mhe.c")


@pytest.mark.parametrize("estimator", LIMIT)
def test_a_formula_that_is_too_fast_to_follow_is_refused(estimator, monkeypatch):
    monkeypatch.setattr("neural_mhe.numerics.panels.MAX_PANELS", 20_000)
    plant = SOIL.replace(left={"value": "sin(t)"})
    with pytest.raises(ValueError, match=r"left.*too often.*unit of time"):
        estimator(plant, horizon=DAY, samples=2).run(None, np.zeros(9), None)
