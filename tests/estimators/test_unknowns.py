"""Unknowns, smoothing, and the bands of `estimate`."""

import numpy as np
import pandas as pd
import pytest
from inverse_problems import BED, OFFSET_BED, QUENCHED, SLAB, quench, seepage, triangular_flux
from scipy.signal import lfilter
from scipy.stats import multivariate_normal
from support import error

from neural_mhe.estimators import AccuracyWarning, NonlinearMHE, OptimalMHE, Track, smoothing
from neural_mhe.measured import estimate, fit
from neural_mhe.measured.estimating.bands import calibrate, left_out, whiteness
from neural_mhe.plants import ParabolicPlant, simulate

METHODS = [OptimalMHE, NonlinearMHE]


def flux_mhe(method):
    return method(SLAB.replace(unknown={"q": 0.3}), 0.3, samples=6, noise=0.005, disturbance=0)


@pytest.mark.parametrize(("method", "tolerance"), [(OptimalMHE, 1e-6), (NonlinearMHE, 1e-2)])
def test_the_smoother_is_the_batch_least_squares_solution(method, tolerance):
    t, Y, _ = triangular_flux(0)
    Y[[4, 17, 18]] = np.nan
    mhe = flux_mhe(method)
    known = ParabolicPlant(left={"flux": "q"}, right={"flux": 0}, measurements={"T": {"value": 1}})
    effects = np.column_stack([simulate(known, 0, {"q": q}, 0.06, inputs="linear").Y["T"] for q in np.eye(len(t))])
    first_doubt, is_read = mhe.track(None, Y, None).unknown_std["q"][0], ~np.isnan(Y)
    rows = [
        effects[is_read] / 0.005,
        np.diff(np.eye(len(t)), axis=0) / (0.3 * 0.06**0.5),
        np.eye(len(t))[:1] / first_doubt,
    ]
    covariance = np.linalg.inv(np.vstack(rows).T @ np.vstack(rows))
    track = mhe.track(None, Y, None, smooth=True)
    assert error(track.unknown["q"], covariance @ rows[0].T @ Y[is_read] / 0.005) < tolerance
    assert error(track.unknown_std["q"], covariance.diagonal() ** 0.5) < tolerance


@pytest.mark.parametrize("method", METHODS)
def test_a_smoother_that_cannot_keep_its_chunks_gives_the_same(method, monkeypatch):
    _, Y, _ = triangular_flux(0, 200)
    whole = flux_mhe(method).track(None, Y, None, smooth=True)
    monkeypatch.setattr(smoothing, "KEPT_BYTES", 1)
    monkeypatch.setattr(smoothing, "CHUNK_BYTES", 1)
    again = flux_mhe(method).track(None, Y, None, smooth=True)
    np.testing.assert_allclose([again.values, again.std], [whole.values, whole.std], atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_stream_gives_the_unknowns_of_track(method):
    _, Y, _ = triangular_flux(0)
    mhe = flux_mhe(method)
    track, stream = mhe.track(None, Y, None), mhe.stream(None)
    for y in Y:
        stream.step(y, None)
    assert stream.unknown["q"] == pytest.approx(track.unknown["q"][-1], abs=1e-6)
    assert stream.unknown_std["q"] == pytest.approx(track.unknown_std["q"][-1])


def test_the_triangular_flux_with_levels_from_the_log():
    errors = []
    for seed in range(6):
        t, Y, flux = triangular_flux(seed)
        frame = estimate(pd.DataFrame({"T": Y}, t), SLAB, smooth=True).to_frame()
        errors.append(np.sqrt(np.mean((frame["q"] - flux) ** 2)))
    assert list(frame)[-2:] == ["q", "std q"]
    assert np.mean(errors) < 0.04  # the likeliest level; a lower one is nearer here, but its bands do not hold


@pytest.mark.slow
def test_seepage_and_an_offset():
    log = pd.DataFrame(seepage(0, days=10))
    assert error(estimate(log, BED, time="t", smooth=True).unknown["v"], log["flow"]) < 0.05
    result = estimate(log.assign(A=log["A"] + 0.3), OFFSET_BED, time="t")
    assert result.unknown["b"][-1] == pytest.approx(0.3, abs=0.05)


def test_the_band_holds_an_exchange_that_jumps():
    log = pd.DataFrame(quench(0))
    result = estimate(log, QUENCHED, time="t", smooth=True)
    assert np.mean(np.abs(result.unknown["h"] - log["true h"]) < 1.96 * result.unknown_std["h"]) > 0.85
    assert error(result.unknown["h"], log["true h"]) < 0.1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("source", "named"), [("a", "b"), ("a + b", "a and b|a, b")])
def test_unknowns_that_the_log_cannot_give(method, source, named):
    plant = ParabolicPlant(
        parameters={"a": 0, "b": 0},
        unknown={"a": 0, "b": 0},
        source=source,
        right={"value": 0},
        measurements={"y": {"value": 0.5}},
    )
    with pytest.warns(AccuracyWarning, match=rf"\b({named})\b"):
        track = method(plant, 0.5, samples=11, noise=0.01).track(None, np.ones(100), None)
    assert track.unknown_std["b"][-1] > 1


def test_a_fit_around_an_unknown():
    t, rng = 0.02 * np.arange(500), np.random.default_rng(0)
    sensors = {"a": {"value": 0.1}, "b": {"value": 0.5}}
    known = ParabolicPlant(
        parameters={"D": 0.4}, diffusivity="D", left={"flux": "q"}, right={"value": 0}, measurements=sensors
    )
    Y = simulate(known, 0, {"q": np.cumsum(0.1 * rng.normal(size=500))}, 0.02, inputs="linear").Y
    log = pd.DataFrame({name: y + 0.005 * rng.normal(size=500) for name, y in Y.items()}, t)
    result = fit(log, known.replace(parameters={"D": 1, "q": 0}, unknown=["q"]))
    assert list(result.parameters) == ["D"]
    assert result.plant.parameters["D"] == pytest.approx(0.4, rel=0.05)


def test_bands_are_calibrated_on_measurements_and_never_on_held_out_sensors():
    t, rng = 0.01 * np.arange(1500), np.random.default_rng(0)
    U = np.sin(5 * t) + np.sin(1.3 * t)
    state = simulate(ParabolicPlant(conductivity="0.3 + 1.5*x^2", capacity=1), 0.0, U, 0.01, points=11).state
    log = pd.DataFrame(state[:, [5, 3, 7]] + 0.003 * rng.normal(size=(1500, 3)), t, ["a", "b", "c"]).assign(U=U)
    wrong, sensors = ParabolicPlant(measurements={"a": {"value": 0.5}}), {"b": 0.3, "c": 0.7}
    result = estimate(log, wrong, sensors=sensors)
    assert min(score.held for score in result.scores) > 0.8
    np.testing.assert_array_equal(estimate(log.assign(b=log["b"] + 9), wrong, sensors=sensors).std, result.std)
    given = estimate(log, wrong, sensors=sensors, noise=0.003, disturbance=1e-3)
    assert max(score.held for score in given.scores) < 0.5
    assert "Warning" in given.summary()
    assert "nothing to calibrate" in estimate(log, wrong.replace(measurements={})).summary()


def test_a_long_record_smooths_and_weighs_as_one_gaussian_does():
    """A well-mixed body is one Ornstein-Uhlenbeck process, and 400 samples take the filter into its settled gain."""
    plant = ParabolicPlant(-2, left={"flux": 0}, right={"flux": 0}, measurements={"y": {"value": 0.5}})
    t, mhe = 0.1 * np.arange(400), OptimalMHE(plant, 0.1, samples=2, noise=0.3, disturbance=1, correlation=1e3)
    Y = np.random.default_rng(0).normal(size=400)
    Y[0], fading = np.nan, np.exp(-2 * t)
    prior = np.exp(-2 * np.abs(t[:, None] - t)) / 4 + np.outer(fading, fading) * (mhe.std[32] ** 2 - 1 / 4)
    of_readings = prior[1:, 1:] + 0.09 * np.eye(399)
    gain, track = np.linalg.solve(of_readings, prior[1:]).T, mhe.track(np.zeros(65), Y, None, at=[0.5], smooth=True)
    assert error(track.values[:, 0], gain @ Y[1:]) < 1e-5
    assert error(track.std[:, 0] ** 2, (prior - gain @ prior[1:]).diagonal()) < 1e-5
    likelihood = multivariate_normal(cov=of_readings).logpdf(Y[1:])
    assert mhe.innovations(np.zeros(65), Y, None)[1] == pytest.approx(likelihood, rel=1e-5)


def test_a_flux_band_grows_by_what_the_left_out_readings_missed():
    plant = ParabolicPlant(measurements={"q": {"flux": 0}})
    calibration = calibrate(plant, {"q": left_out("q", np.array([3.0, -3.0]), np.ones(2))}, {"u": 0.5}, trust=1)
    track = calibration.applied(Track(np.zeros((1, 1)), np.full((1, 1), 0.5), np.zeros((1, 1)), np.full((1, 1), 2.0)))
    assert (track.std.item(), track.flux_std.item()) == pytest.approx((1.5, 6))


def test_a_band_that_held_by_chance_is_trusted_only_as_far_as_the_misses_are_white():
    white = np.random.default_rng(0).normal(size=20_000)
    assert [whiteness([white]), whiteness([lfilter([1], [1, -0.75], white)])] == pytest.approx([1, 0.25], abs=0.03)
    plant = ParabolicPlant(left={"flux": 0}, right={"flux": 0}, measurements={"a": {"value": 0.5}})
    checks = {"a": left_out("a", np.array([2.0, -2.0]), np.full(2, 2.0))}
    assert [calibrate(plant, checks, {"u": 1.0}, trust).flat for trust in (1, 0.75)] == pytest.approx([0, 1])
