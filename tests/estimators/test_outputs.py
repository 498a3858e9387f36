"""Every estimator's outputs, against the same formulas of its own profile."""

import numpy as np
import pytest
from scipy.integrate import simpson
from service_plants import LINEAR, PLANTS, Job, log_of, mhe_of

from neural_mhe import estimators
from neural_mhe.estimators import ExactMHE, OptimalMHE
from neural_mhe.measured import estimate
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, simulate

X = np.linspace(0, 1, 41)
SIZES = {
    "KalmanFilter": {},
    "MixtureFilter": {},
    "EnsembleFilter": {"members": 20},
    "ParticleFilter": {"particles": 50},
}


def with_outputs(plant, **further):
    u = plant.fields[0]
    return plant.replace(outputs={"point": f"2*{u}(0.4) + 1", "average": f"mean({u})", **further})


def field(values):
    return values[:, 0] if values.ndim == 3 else values


def check(track):
    """Of a track at X."""
    np.testing.assert_allclose(track.outputs["point"], 2 * field(track.values)[:, 16] + 1, atol=1e-6)
    np.testing.assert_allclose(track.outputs_std["point"], 2 * field(track.std)[:, 16], rtol=1e-4)
    np.testing.assert_allclose(track.outputs["average"][1:], simpson(field(track.values), x=X)[1:], atol=0.02)
    assert (track.outputs_std["average"] > 0).all()
    assert (track.outputs_std["average"] <= 1.01 * simpson(field(track.std), x=X)).all()


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("options", [{}, {"bias": 0.5, "bias_length": 0.3}])
def test_the_mhes_along_a_record_in_a_stream_and_ahead(name, options, tmp_path):
    plant = with_outputs(PLANTS[name])
    log = log_of(plant, 20)
    mhe = mhe_of(plant, **options)
    check(track := mhe.track(None, log, log, at=X))
    check(mhe.track(None, log, log, at=X, smooth=True))
    np.testing.assert_allclose(track.values, mhe_of(PLANTS[name], **options).track(None, log, log, at=X).values)
    assert np.abs(track.outputs["average"] - log["average"])[5:].max() < 0.2

    stream = mhe.stream(None)
    for _, row in log[:-1].iterrows():
        stream.step(row, row)
    stream.save(tmp_path / "state")
    turned = plant.replace(outputs=dict(reversed(plant.description()["outputs"].items())))
    stream = mhe_of(turned, **options).resume(tmp_path / "state")
    stream.step(log.iloc[-1], log.iloc[-1])
    assert list(stream.outputs) == ["average", "point"]
    assert stream.outputs == pytest.approx({key: each[-1] for key, each in track.outputs.items()}, abs=2e-3)
    assert stream.outputs_std == pytest.approx({key: each[-1] for key, each in track.outputs_std.items()}, rel=0.03)
    check(stream.forecast(3, at=X))


@pytest.mark.parametrize("name", ["linear", "coupled"])
@pytest.mark.parametrize("method", SIZES)
def test_the_filters(method, name):
    plant = with_outputs(PLANTS[name])
    log = log_of(plant, 8)
    estimator = getattr(estimators, method)(plant, **SIZES[method])
    check(track := estimator.track(None, log, log, at=X))
    stream = estimator.stream(None)
    for _, row in log.iterrows():
        assert stream.step(row, row).shape[-1] == 65
    assert stream.outputs["point"] == pytest.approx(track.outputs["point"][-1], abs=0.01)


def test_the_band_of_a_mean_holds_95_percent():
    plant = with_outputs(LINEAR)
    log = log_of(plant, 4000)
    track = mhe_of(plant).track(None, log, log)
    assert np.std((track.outputs["average"] - log["average"]) / track.outputs_std["average"]) == pytest.approx(
        1, abs=0.08
    )


def test_a_nonlinear_output_needs_the_nonlinear_mhe_which_estimate_then_takes():
    plant = with_outputs(LINEAR, energy="sqrt(mean(u^2))")
    with pytest.raises(ValueError, match=r"the output energy, which is not linear.*\. Use NonlinearMHE"):
        OptimalMHE(plant)
    with pytest.raises(ValueError, match=r"the output energy, which is not linear.*\. Use NonlinearMHE"):
        ExactMHE(ParabolicPlant(outputs={"energy": "mean(u^2)"}))
    with pytest.raises(ValueError, match="The effect of a bias cannot be computed for the output energy"):
        mhe_of(plant, bias=1)
    log = log_of(plant, 60)
    result = estimate(log, plant, time="time")
    assert "nonlinear" in result.method
    assert np.mean(np.abs(result.outputs["energy"] - log["energy"]) < 2.5 * result.outputs_std["energy"]) > 0.85


def test_estimate_writes_and_draws_them_and_a_job_goes_on(tmp_path):
    plant = with_outputs(LINEAR.replace(inputs=["top"]), drop="integral(u - top)")
    log = log_of(plant, 60)
    result = estimate(log, plant, time="time", at=[0.4], std=True)
    frame = result.to_frame()
    assert list(frame)[2:] == ["point", "average", "drop", "std point", "std average", "std drop"]
    np.testing.assert_allclose(frame["drop"], frame["average"] - log["top"].to_numpy(), atol=1e-9)
    np.testing.assert_allclose(frame["std point"], 2 * frame["std x=0.4"], rtol=1e-6)
    assert "average, with its 95% band" in [axes.get_title() for axes in result.figure().axes]
    levels = {"noise": 0.03, "disturbance": 0.1, "doubt": 1}
    rows = Job(tmp_path, log.to_csv(index=False), plant, time="time", **levels).follow(50, 51)
    np.testing.assert_allclose(rows["drop"], estimate(log, plant, time="time", **levels).outputs["drop"], atol=1e-4)


@pytest.mark.parametrize(
    "plant",
    [ParabolicPlant("3*x", 2.0, 1.5), HyperbolicPlant("cos(x)", "x*y", 2.0, 1.5)],
    ids=["parabolic", "hyperbolic"],
)
def test_the_exact_mhe_and_its_matrix(plant, tmp_path):
    plant = plant.replace(outputs={"law": "integral(cos(2*x)*u) - 3*u(0.5) + 2", "half": "mean(u*max(x - 0.7, 0))"})
    mhe = ExactMHE(plant)
    U = np.sin(0.04 * np.arange(301)) ** 8
    truth = simulate(plant, 0.0, U, mhe.dt)
    start = np.zeros(65)
    track = mhe.track(start, truth.Y, U)
    stream = mhe.stream(start, "grow")
    for y, u in zip(truth.Y[:-1], U[:-1], strict=True):
        stream.step(y, u)
    stream.save(tmp_path / "state")
    stream = mhe.resume(tmp_path / "state")
    np.testing.assert_allclose(stream.step(truth.Y[-1], U[-1]), track.values[-1], atol=1e-9)
    by_matrix = mhe.output_matrix @ np.concatenate([track.values[-101], truth.Y[-101:], U[-101:]]) + mhe.output_offset
    for name, value in zip(plant.outputs, by_matrix, strict=True):
        np.testing.assert_allclose(track.outputs[name][10:], truth.outputs[name][10:], atol=1e-5)
        assert [stream.outputs[name], value] == pytest.approx([track.outputs[name][-1]] * 2, abs=1e-9)
    assert track.outputs_std is stream.outputs_std is None
