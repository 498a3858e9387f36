"""A held-out sensor's own noise is no fault of the band."""

import numpy as np
import pandas as pd
import pytest

from neural_mhe.measured import read_log
from neural_mhe.measured.estimating.sensors import Sensor, score_sensors

TIMES = np.arange(2000.0)
TRUTH, NOISE = np.sin(TIMES / 50), np.random.default_rng(0).normal(size=len(TIMES))


def score(readings, estimates):
    log = read_log(pd.DataFrame({"t": TIMES, "T": readings}), "t")
    return score_sensors(log, [Sensor("T", 0.5)], estimates[:, None], 0, np.full((len(TIMES), 1), 0.002))[0]


def test_a_right_estimate_of_a_noisy_sensor_draws_no_warning():
    found = score(TRUTH + 0.05 * NOISE, TRUTH)
    assert found.noise == pytest.approx(0.05, rel=0.05)
    assert found.held < 0.1
    assert found.held_with_noise == pytest.approx(0.95, abs=0.015)
    assert "own noise of 0.05" in found.line()
    assert found.warning() is None


@pytest.mark.parametrize(
    ("readings", "estimates"),
    [(TRUTH + 0.05 * NOISE, TRUTH + 0.2), (TRUTH, TRUTH + 0.05 * NOISE), (np.sin(TIMES), np.sin(TIMES) + 0.05)],
    ids=["a biased estimate", "a jittery estimate", "a quick signal"],
)
def test_an_error_of_the_estimate_does_not_pass_for_noise(readings, estimates):
    assert "too narrow" in score(readings, estimates).warning()
