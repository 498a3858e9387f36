"""Streams in service: the gate, uneven steps, saving, and forecasts."""

from itertools import pairwise

import numpy as np
import pytest
from service_plants import LINEAR, PLANTS, STEP, first_field, log_of, mhe_of, truth_of
from support import PLANT, periodic_solution, window_of

from neural_mhe.common.array_files import write_arrays
from neural_mhe.estimators import ExactMHE, NonlinearMHE, OptimalMHE
from neural_mhe.estimators.state_files import FORMAT
from neural_mhe.models import load
from neural_mhe.plants import ParabolicPlant

UNKNOWN = LINEAR.replace(parameters={"q": 0}, unknown={"q": 0.1}, right={"flux": "q"})
MORE = PLANTS | {
    "unknown": UNKNOWN,
    "nonlinear unknown": UNKNOWN.replace(conductivity="k*u/12"),
    "timed": LINEAR.replace(source="3*sin(70*t)"),
    "nonlinear timed": PLANTS["nonlinear"].replace(source="3*sin(12*t)"),
}
each_plant = pytest.mark.parametrize("plant", PLANTS.values(), ids=list(PLANTS))
each_of_more = pytest.mark.parametrize("plant", MORE.values(), ids=list(MORE))


def steps(stream, log, **options):
    return np.array([stream.step(row, row, **options) for row in log.to_dict("records")])


@each_of_more
def test_a_skipped_reading_is_a_missing_one(plant):
    log, mhe, wild = log_of(plant, 400), mhe_of(plant, reject=5), [60, 300, 301, 302]
    spiked, gapped = log.copy(), log.copy()
    spiked.loc[wild, "near"], gapped.loc[wild, "near"] = 85, np.nan
    expected = mhe_of(plant).run(None, gapped, log)
    assert np.abs(mhe_of(plant).run(None, spiked, log) - expected).max() > 5
    np.testing.assert_allclose(mhe.run(None, spiked, log), expected, atol=1e-7)
    stream = mhe.stream(None)
    np.testing.assert_allclose(steps(stream, spiked[:303]), expected[:303], atol=1e-7)
    assert stream.skipped == ["near"]
    smoothed = [each.track(None, Y, log, smooth=True).values for each, Y in [(mhe, spiked), (mhe_of(plant), gapped)]]
    np.testing.assert_allclose(*smoothed, atol=1e-7)


@each_plant
def test_the_gate_follows_a_true_step_within_ten_samples(plant):
    """The plant gains heat that the estimator is not told of."""
    log = log_of(plant, 120)
    later = log.copy()
    later.loc[100:, list(plant.measurements)] += 2
    gated, plain = (mhe_of(plant, reject=each, disturbance=0.5).run(None, later, log, at=[0.4]) for each in (4, None))
    lag = np.abs(first_field(gated) - first_field(plain))
    assert lag[101] > 1.5
    assert lag[109:].max() < 0.1


def test_levels_are_chosen_without_the_spikes_that_the_gate_will_skip():
    log = log_of(LINEAR)
    log.loc[[40, 90, 200], "far"] = 85
    mhe = OptimalMHE.for_record(LINEAR, None, log, log, horizon=STEP, samples=2, reject=5)
    assert mhe.noise["far"] == pytest.approx(0.03, rel=0.2)


@each_of_more
def test_uneven_steps_give_what_track_gives(plant):
    log = log_of(plant, 90).iloc[np.cumsum(np.random.default_rng(0).integers(1, 4, 25))]
    mhe, times = mhe_of(plant), log["time"].to_numpy()
    stream, rows = mhe.stream(None), log.to_dict("records")
    found = [stream.step(row, row, dt=dt) for row, dt in zip(rows, np.diff(times, prepend=0), strict=True)]
    track = mhe.track(None, log, log, times=times)
    np.testing.assert_allclose(found, track.values, atol=1e-7)
    np.testing.assert_allclose(stream.std, track.std[-1], atol=1e-6)
    assert stream.time == pytest.approx(times[-1] - times[0])


@pytest.mark.parametrize("kind", PLANT)
def test_uneven_steps_of_the_exact_mhe_follow_the_plant(kind):
    mhe = ExactMHE(PLANT[kind])
    times = np.append(0, np.cumsum(np.random.default_rng(0).uniform(0.3, 1.7, 260))) * mhe.dt
    state, Y, U = periodic_solution(PLANT[kind], times, mhe.x, (3.0, 7.0))
    stream = mhe.stream(state[0], "grow")
    found = [stream.step(y, u, dt=dt) for y, u, dt in zip(Y, U, np.diff(times, prepend=-1), strict=True)]
    assert np.abs(found - state)[150:].max() < 0.01


@each_of_more
def test_a_resumed_stream_gives_the_same_numbers(plant, tmp_path):
    log, mhe = log_of(plant, 320), mhe_of(plant, reject=5)
    log.loc[[300, 301, 302, 303, 304], "near"], log.loc[310, "far"] = 85, np.nan
    stream, resumed = mhe.stream(None), mhe.stream(None)
    for first, last in pairwise([0, 1, 302, 320]):
        resumed.save(tmp_path / "state")
        resumed = mhe_of(plant, reject=5).resume(tmp_path / "state")
        np.testing.assert_array_equal(steps(resumed, log[first:last]), steps(stream, log[first:last]))
    np.testing.assert_array_equal(resumed.std, stream.std)
    assert resumed.unknown == stream.unknown


@pytest.mark.parametrize("first_horizon", ["hold", "grow"])
@pytest.mark.parametrize("name", ["parabolic", "hyperbolic", "parabolic-flex", "parabolic-state"])
def test_the_papers_estimators_resume(name, first_horizon, tmp_path):
    def build(plant):
        return ExactMHE(plant) if name in PLANT else load(name).for_plant(plant)

    plant = PLANT[name.partition("-")[0]]
    mhe = build(plant)
    state, Y, U = window_of(mhe, plant, 2)
    stream = mhe.stream(state[0], first_horizon if mhe.can_grow else "hold")
    for y, u in zip(Y[:40], U[:40], strict=True):
        stream.step(y, u)
    stream.save(tmp_path / "state")
    resumed = build(plant).resume(tmp_path / "state")
    for y, u in zip(Y[40:], U[40:], strict=True):
        np.testing.assert_array_equal(resumed.step(y, u), stream.step(y, u))
    with pytest.raises(ValueError, match="another estimator"):
        build(ParabolicPlant(3.0)).resume(tmp_path / "state")


@each_of_more
def test_many_samples_at_once_are_so_many_steps(plant):
    log, mhe = log_of(plant, 60), mhe_of(plant)
    stream, whole = mhe.stream(None), mhe.track(None, log, log)
    found = [stream.extend(log[:20], log[:20]).values, steps(stream, log[20:30])]
    last = stream.extend(log[30:], log[30:])
    np.testing.assert_allclose(np.concatenate([*found, last.values]), whole.values, atol=1e-7)
    np.testing.assert_allclose(last.std, whole.std[30:], atol=1e-6)
    np.testing.assert_allclose(stream.std, whole.std[-1], atol=1e-6)


def test_a_state_that_is_cut_newer_or_anothers_is_refused_by_name(tmp_path):
    stream, path = mhe_of(LINEAR).stream(None), tmp_path / "state"
    steps(stream, log_of(LINEAR, 5))
    stream.save(path)
    content = path.read_bytes()
    others = {"noise": mhe_of(LINEAR, noise=0.1), "parameters.k": mhe_of(LINEAR.replace(parameters={"k": 0.4}))}
    for cause, other in (others | {"method": NonlinearMHE(LINEAR)}).items():
        with pytest.raises(ValueError, match=rf"state is the state of another estimator.*{cause}"):
            other.resume(path)
    assert path.read_bytes() == content
    for damaged in (content[:-3], content[:20], content[:-1] + bytes([content[-1] ^ 1]), b""):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"state is (truncated|damaged)"):
            mhe_of(LINEAR).resume(path)
    write_arrays(path, FORMAT, 99, {}, {})
    with pytest.raises(ValueError, match="state has format version 99"):
        mhe_of(LINEAR).resume(path)


@each_plant
def test_a_forecasts_band_widens_and_holds_and_the_stream_stays(plant):
    log, mhe, ahead = log_of(plant, 3000), mhe_of(plant), 15
    stream, held = mhe.stream(None), []
    for first in range(0, len(log) - 2 * ahead, ahead):
        stream.extend(log[first : first + ahead], log[first : first + ahead])
        coming = log[first + ahead : first + 2 * ahead]
        forecast = stream.forecast(coming, at=[0.4])
        held.append(np.abs(first_field(forecast.values) - truth_of(coming)) <= 1.96 * first_field(forecast.std))
    assert 0.90 < np.mean(held) < 0.98
    assert (np.diff(first_field(forecast.std)) > 0).all()
    seen = log[: first + ahead]
    np.testing.assert_allclose(stream.std, mhe.track(None, seen, seen).std[-1], atol=1e-5)
    standing = stream.forecast(ahead, {"top": seen["top"].iloc[-1]})
    np.testing.assert_array_equal(stream.forecast(ahead).values, standing.values)


def test_bad_arguments_leave_the_stream_as_it_was():
    log, stream = log_of(LINEAR, 10), mhe_of(LINEAR).stream(None)
    with pytest.raises(ValueError, match="no sample yet"):
        stream.forecast(3)
    steps(stream, log[:5])
    row = log.to_dict("records")[5]
    for call, message in [
        (lambda: stream.step(row, row, dt=0), "dt"),
        (lambda: stream.forecast(3, np.ones(4)), "must agree"),
        (lambda: stream.forecast(0), "samples"),
        (lambda: stream.extend(log, log, times=log["time"]), "must begin after"),
        (lambda: mhe_of(LINEAR, reject=0.2), "standard deviations"),
        (lambda: ExactMHE(ParabolicPlant()).rejecting(5), "this estimator computes none"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    np.testing.assert_allclose(steps(stream, log[5:]), mhe_of(LINEAR).run(None, log, log)[5:], atol=1e-9)
