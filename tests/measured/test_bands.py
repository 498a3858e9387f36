"""The calibration of the bands, on checks whose errors are known."""

import numpy as np
import pytest

from neural_mhe.estimators import Track
from neural_mhe.measured.estimating.bands import END_POWER, calibrate, left_out, whiteness
from neural_mhe.plants import ParabolicPlant

FREE = ParabolicPlant(left={"flux": 0}, right={"flux": 0}, measurements={"T": {"value": 0.5}, "q": {"flux": 0.2}})
ERRORS, STD = np.array([0.5, -0.5, np.nan, 0.5, 0.5]), np.full(5, 0.3)


def test_a_check_sets_its_errors_against_its_band():
    check = left_out("T", ERRORS, STD)
    assert [check.rms, check.bias, check.claimed, check.held, check.count] == pytest.approx([0.5, 0.25, 0.3, 1, 4])
    assert left_out("T", ERRORS, np.full(5, 0.25)).held == 0


def test_the_bands_grow_to_the_error_that_was_seen():
    calibration = calibrate(FREE, {"T": left_out("T", ERRORS, STD)}, {"u": 0.3}, trust=1)
    track = calibration.applied(Track(np.zeros((1, 1)), np.full((1, 1), 0.3), np.zeros((1, 1)), np.full((1, 1), 3.0)))
    assert [track.std.item(), track.flux_std.item()] == pytest.approx([0.5, 5])
    assert calibrate(FREE, {"q": left_out("q", ERRORS, STD)}, {"u": 0.6}, trust=1).flat == pytest.approx(0.8)
    assert calibrate(FREE, {"T": left_out("T", ERRORS, STD)}, {"u": 0.3}, trust=0).flat == pytest.approx(0.5)
    assert calibrate(FREE, {"T": left_out("T", ERRORS / 9, STD)}, {"u": 0.3}, trust=1).factor == 1


def test_an_error_near_a_set_end_counts_for_more_and_an_unknowns_for_less():
    near = calibrate(FREE.replace(left={"value": 0}), {"T": left_out("T", ERRORS, STD)}, {"u": 0.3}, trust=1)
    assert near.flat == pytest.approx(0.4 / (1 - np.exp(-2)) ** END_POWER)
    assert calibrate(FREE, {"T": left_out("T", ERRORS, STD, STD / 2)}, {"u": 0.3}, trust=1).flat == pytest.approx(0.2)


def test_whiteness():
    noise = np.random.default_rng(0).normal(size=10_001)
    assert whiteness([noise]) == 1
    assert whiteness([noise[1:] + noise[:-1]]) == pytest.approx(0.52, abs=0.02)
