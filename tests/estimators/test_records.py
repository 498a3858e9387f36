"""Batches, records and streams, against one window at a time."""

import numpy as np
import pytest
from support import KINDS, PLANT, error, periodic_solution

from neural_mhe.estimators import ExactMHE

MHE = {kind: ExactMHE(PLANT[kind], 0.6 * PLANT[kind].unit_horizon) for kind in KINDS}


def by_windows(mhe, start, signals):
    lag, rows = mhe.samples - 1, []
    for end in range(len(signals["Y"])):
        window = {name: values[end - lag : end + 1] for name, values in signals.items()}
        rows.append(start if end < lag else mhe(rows[end - lag], **window))
    return np.array(rows)


@pytest.mark.parametrize("samples", [2, 16, 17, 101, 701])
@pytest.mark.parametrize(("kind", "names"), [("parabolic", "Y U"), ("parabolic", "Y U left"), ("hyperbolic", "Y U")])
def test_run_and_stream_equal_the_window_form(kind, names, samples):
    mhe, rng = ExactMHE(PLANT[kind], 0.6 * PLANT[kind].unit_horizon, 33, samples), np.random.default_rng(samples)
    start, signals = rng.normal(size=33), {name: rng.normal(size=1777) for name in names.split()}
    expected, stream = by_windows(mhe, start, signals), mhe.stream(start)
    steps = [stream.step(y, u, left=left[0] if left else None) for y, u, *left in zip(*signals.values(), strict=True)]
    assert error(mhe.run(start, **signals), expected) < 1e-12
    assert error(steps, expected) < 1e-11
    assert error(mhe.run(start, **signals, every=7, at=mhe.x[[3, 32]]), expected[::7, [3, 32]]) < 1e-11


def test_short_records_hold_the_start():
    start = np.arange(65.0)
    for length in (0, 1, 100):
        np.testing.assert_array_equal(
            MHE["parabolic"].run(start, np.ones(length), np.ones(length)), np.tile(start, (length, 1))
        )


@pytest.mark.slow
def test_recursion_does_not_drift_over_a_million_steps():
    mhe = ExactMHE(PLANT["parabolic"])
    period = mhe.dt * np.arange(2000)
    state, Y, U = periodic_solution(mhe.plant, period, mhe.x, [np.pi, 7 * np.pi])
    stream, samples = mhe.stream(np.full(65, 20.0)), list(zip(Y.tolist(), U.tolist(), strict=True))
    for _ in range(500):
        for y, u in samples:
            estimate = stream.step(y, u)
    assert error(estimate, state[-1]) < 1e-6
    assert error(estimate, mhe.run(state[0], np.tile(Y, 3), np.tile(U, 3))[-1]) < 1e-10


@pytest.mark.parametrize("kind", KINDS)
def test_bad_sample_leaves_the_stream_usable(kind):
    mhe, (Y, U) = MHE[kind], np.random.default_rng(0).normal(size=(2, 250))
    stream = mhe.stream(np.ones(65))
    for index, (y, u) in enumerate(zip(Y, U, strict=True)):
        if index in (3, 150):
            for bad in (np.nan, np.inf, "1", [1, 2]):
                with pytest.raises(ValueError, match="y must be one finite number"):
                    stream.step(bad, u)
        estimate = stream.step(y, u)
        last, estimate[:] = estimate.copy(), 0  # what the caller does to a result must not reach the stream
    assert error(last, mhe.run(np.ones(65), Y, U)[-1]) < 1e-12


def test_batch_as_large_as_the_grid():
    mhe = MHE["parabolic"]
    inputs = np.random.default_rng(0).normal(size=(65, 65, 267))
    start, Y, U = np.split(inputs, [65, 166], axis=-1)
    assert error(mhe(start, Y, U), inputs @ mhe.matrix.T) < 1e-13
    assert error(mhe(start[0, 0], Y[0], U[0])[7], mhe(start[0, 0], Y[0, 7], U[0, 7])) < 1e-13
    with pytest.raises(ValueError, match="axes of the arguments must agree"):
        mhe(start[:, :1], Y[0], U[0])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["start", "Y", "U"])
@pytest.mark.parametrize("batch", [(), (3,)])
def test_bad_windows_are_named(kind, name, batch):
    good = {"start": np.ones((*batch, 65)), "Y": np.ones((*batch, 101)), "U": np.ones((*batch, 101))}
    for value in (np.nan, np.inf):
        bad = good[name].copy()
        bad[..., 0] = value  # where the weight may be zero
        with pytest.raises(ValueError, match=f"{name} must be finite"):
            MHE[kind](**good | {name: bad})
    with pytest.raises(ValueError, match=f"{name} must have shape"):
        MHE[kind](**good | {name: good[name][..., 1:]})
    with pytest.raises(ValueError, match=f"{name} must hold real numbers"):
        MHE[kind](**good | {name: good[name] * 1j})


def test_other_refusals():
    mhe, start = MHE["hyperbolic"], np.ones(65)
    with pytest.raises(ValueError, match="Y must have shape"):
        mhe(start, np.ones(100), np.ones(102))
    with pytest.raises(ValueError, match="equally long"):
        mhe.run(start, np.ones(300), np.ones(301))
    with pytest.raises(ValueError, match=r"U must be finite.*index \[2\]"):
        mhe.run(start, np.ones(3), [1, 1, np.nan])
    with pytest.raises(ValueError, match="positions from 0"):
        mhe.run(start, np.ones(3), np.ones(3), at=[1.5])
    with pytest.raises(ValueError, match="left end"):
        mhe(start, np.ones(101), np.ones(101), left=1)
    with pytest.raises(ValueError, match="left end"):
        mhe.stream(start).step(1, 1, left=1)
