"""The bias field, against a dense Gaussian process; and in streams."""

import re

import numpy as np
import pytest
from service_plants import PLANTS, log_of, mhe_of

from neural_mhe.estimators import KalmanFilter, NonlinearMHE, OptimalMHE
from neural_mhe.export import export
from neural_mhe.plants import ParabolicPlant, simulate

SENSORS = {"a": 0.2, "b": 0.7}
COOLED = ParabolicPlant(
    left={"flux": "heater"},
    right={"exchange": 2, "ambient": 0},
    measurements={name: {"value": x} for name, x in SENSORS.items()},
)
BIAS = {"bias": 0.5, "bias_time": 0.4, "bias_length": 0.6}
STEP = 0.05
NOISE = 0.2
X = np.linspace(0, 1, 11)


def gaussian_process(times, misfits, time, x):
    """The mean and the standard deviation of the bias at (time, x), given the misfits that are not NaN."""

    def covariance(first, second):
        gaps = np.abs(first[:, None] - second)
        return BIAS["bias"] ** 2 * np.exp(-gaps[..., 0] / BIAS["bias_time"] - gaps[..., 1] / BIAS["bias_length"])

    is_read = ~np.isnan(misfits.ravel())
    read = np.array([(t, place) for t in times for place in SENSORS.values()])[is_read]
    wanted = np.column_stack([np.full(len(x), time), x])
    weights = np.linalg.solve(covariance(read, read) + NOISE**2 * np.eye(len(read)), covariance(read, wanted))
    variances = BIAS["bias"] ** 2 - np.sum(weights * covariance(read, wanted), axis=0)
    return misfits.ravel()[is_read] @ weights, np.sqrt(variances)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("method", [OptimalMHE, NonlinearMHE])
def test_with_no_disturbance_it_is_a_simulation_plus_a_gaussian_process(method, smooth):
    times = STEP * np.arange(80)
    U = {"heater": np.minimum(times, 1.0)}
    plain = simulate(COOLED, 0.0, U, STEP, points=11)
    misfits = np.random.default_rng(0).normal(size=(80, 2))
    misfits[50:56, 0] = np.nan
    Y = {name: plain.Y[name] + misfits[:, index] for index, name in enumerate(SENSORS)}
    mhe = method(COOLED, STEP, points=11, samples=2, noise=NOISE, disturbance=0, **BIAS)
    track = mhe.track(np.zeros(11), Y, U, smooth=smooth)
    for row in (54, 79):
        seen = slice(None if smooth else row + 1)
        mean, std = gaussian_process(times[seen], misfits[seen], times[row], X)
        np.testing.assert_allclose(track.values[row] - plain.state[row], mean, atol=5e-3)
        np.testing.assert_allclose(track.std[row], std, rtol=0.01)


def test_a_long_one_is_a_straight_line_that_vanishes_at_a_dirichlet_boundary():
    plant = COOLED.replace(left={"value": 0}, right={"value": 0})
    mhe = OptimalMHE(plant, 1, points=11, samples=2, noise=1e-3, disturbance=0, bias=1, bias_time=50, bias_length=100)
    found = mhe.run(np.zeros(11), {"a": np.ones(30), "b": np.full(30, -2)}, None)[-1]
    np.testing.assert_allclose(found, np.interp(X, [0, 0.2, 0.7, 1], [0, 1, -2, 0]), atol=1e-3)


@pytest.mark.parametrize("plant", PLANTS.values(), ids=list(PLANTS))
def test_a_resumed_stream_gives_the_records_rows_and_refuses_another_bias(plant, tmp_path):
    log = log_of(plant, 30)
    log["near"] += 1
    mhe = mhe_of(plant, **BIAS)
    rows = [row for _, row in log.iterrows()]
    stream = mhe.stream(None)
    for row in rows[:20]:
        stream.step(row, row)
    stream.save(tmp_path / "state")
    resumed = mhe.resume(tmp_path / "state")
    track = mhe.track(None, log, log)
    np.testing.assert_allclose([resumed.step(row, row) for row in rows[20:]], track.values[20:], atol=2e-3)
    np.testing.assert_allclose(resumed.std, track.std[-1], rtol=0.02, atol=1e-6)
    assert np.abs(track.values - mhe_of(plant).run(None, log, log)).max() > 0.1
    assert re.search(rb"format_version\W+3", (tmp_path / "state").read_bytes())
    with pytest.raises(ValueError, match="bias"):
        mhe_of(plant, **BIAS | {"bias_time": 1}).resume(tmp_path / "state")


def test_a_matrix_cannot_hold_it(tmp_path):
    with pytest.raises(ValueError, match="cannot carry a bias"):
        export(mhe_of(PLANTS["linear"], **BIAS), tmp_path / "matrix.npz")


def test_the_kalman_filter_takes_it_too():
    plant = PLANTS["linear"]
    log = log_of(plant, 30)
    found = KalmanFilter(plant, points=11, **BIAS).run(None, log, log)
    np.testing.assert_allclose(found, mhe_of(plant, **BIAS).run(None, log, log), atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bias": -1}, "bias"),
        ({"bias_time": 3}, "give it a size above 0"),
        ({"bias": 1, "bias_length": 0}, "bias_length"),
        ({"bias": 1, "bias_time": 1e12}, "past the limit"),
        ({"bias": {"rock": 1}}, "rock"),
    ],
)
def test_bad_levels_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        OptimalMHE(COOLED, 0.1, **arguments)
