"""The data and the models of a plant file."""

import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from support import CONDITIONS, FAMILIES, SMALL_RECORDS, error

from neural_mhe.data_gen import RecordSettings, draw_log, generate
from neural_mhe.estimators import AccuracyWarning, NonlinearMHE, OptimalMHE
from neural_mhe.measured import estimate
from neural_mhe.models import OutsideFamilyWarning, load, save
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant

PLANT = FAMILIES["nonlinear"]
INPUTS = {"inputs": {"U": {"range": [0.5, 1.5], "period": 1}}}
SENSOR = {"measurements": {"y": {"value": 0.4}}, "conditions": CONDITIONS | INPUTS}
OTHERS = {
    "linear": ParabolicPlant(**SENSOR),
    "channel": HyperbolicPlant(g=0.3, **SENSOR),
    "nonlinear channel": HyperbolicPlant(speed="U", inputs=["U"], source="-u*abs(u)", right={"value": 1}, **SENSOR),
}


def log_of(plant, samples=300, at=(0.55,)):
    return pd.DataFrame(draw_log(plant, samples, 1, at))


@pytest.mark.parametrize("plant", [PLANT, *OTHERS.values()], ids=["nonlinear", *OTHERS])
def test_a_drawn_log_has_the_levels_that_it_declares(plant):
    """Then the least-squares MHE at those levels has white innovations of unit size, and honest bands."""
    log, method = log_of(plant, 1500), NonlinearMHE if plant.needs_nonlinear else OptimalMHE
    mhe = method(plant, 0.1, samples=3, noise=0.03, disturbance=0.5)
    assert np.nanstd(mhe.innovations(None, log, log)[0][20:]) == pytest.approx(1, abs=0.08)
    track = mhe.track(None, log, log, at=[0.55])
    assert np.std((track.values[20:, 0] - log["x=0.55"][20:]) / track.std[20:, 0]) == pytest.approx(1, abs=0.12)
    assert log[list(plant.measurements)].isna().mean().mean() == pytest.approx(0.05, abs=0.04)


def test_the_splits_draw_their_own_plants(records_of):
    drawn = {split: records_of("nonlinear").read(split, ["plant"])["plant"] for split in ("train", "test", "outside")}
    assert not np.isin(drawn["test"], drawn["train"]).any()
    assert 0.2 <= drawn["train"].min() < 0.22 < 0.38 < drawn["train"].max() <= 0.4
    assert (np.abs(drawn["outside"] - 0.3) > 0.1).all()


def test_draws_that_blow_up_are_counted(tmp_path, caplog):
    def settings(highest):
        plant = ParabolicPlant(
            parameters={"r": 0},
            source="r*exp(u)",
            right={"value": 0},
            measurements=SENSOR["measurements"],
            conditions=CONDITIONS | {"disturbance": 0, "parameters": {"r": [0, highest]}},
        )
        return RecordSettings(plant.description(), **SMALL_RECORDS)

    generate(tmp_path / "some", settings(3.9), workers=1)  # Bratu's problem has no steady state past r = 3.51
    assert "were drawn again: those with r from 3." in caplog.text
    with pytest.raises(ValueError, match=r"draws of the \w+ plants failed, with r from"):
        generate(tmp_path / "most", settings(30), workers=1)


def test_a_trained_model_nears_the_mhe_with_honest_bands(residual_of):
    log = log_of(PLANT, 2000)
    track = residual_of("nonlinear").for_plant(PLANT).track(None, log, log, at=[0.55])
    exact = NonlinearMHE(PLANT, 0.4, samples=9, noise=0.03, disturbance=0.5).run(None, log, log, at=[0.55])
    errors = track.values[:, 0] - log["x=0.55"]
    assert errors.std() < 1.4 * (exact[:, 0] - log["x=0.55"]).std()
    assert 0.6 < np.std(errors / track.std[:, 0]) < 1.2


@pytest.mark.parametrize("family", FAMILIES)
def test_a_stored_model_gives_the_same_by_every_route(family, residual_of, tmp_path):
    plant, model = FAMILIES[family], residual_of(family)
    save(model, tmp_path / "model.safetensors")
    log, estimator = (
        log_of(plant, 60),
        pickle.loads(pickle.dumps(load(tmp_path / "model.safetensors").for_plant(plant))),
    )
    guess = np.tile(estimator.x, (2, 1)) if plant.is_coupled else estimator.x
    for start in (None, guess):
        track, stream = model.for_plant(plant).track(start, log, log), estimator.stream(start)
        np.testing.assert_allclose([stream.step(row, row) for _, row in log.iterrows()], track.values, atol=1e-4)
        assert stream.unknown == pytest.approx({name: each[-1] for name, each in track.unknown.items()}, abs=1e-4)
    window = log[: estimator.samples]
    np.testing.assert_allclose(estimator(guess, window, window), track.values[len(window) - 1], atol=1e-4)
    inputs = np.random.default_rng(0).normal(size=(3, model.channels.size))
    assert error(model.in_numpy()(inputs), model(torch.from_numpy(inputs).float()).detach().numpy()) < 1e-5


def test_an_unknown_is_estimated_and_not_shown(residual_of):
    model, plant = residual_of("unknown"), FAMILIES["unknown"]
    for q in (-2, 2):
        log = log_of(plant.replace(parameters={"q": q}), 100)
        assert abs(np.mean(model.for_plant(plant).track(None, log, log).unknown["q"][40:] - log["q"][40:])) < 0.7


def test_warnings_and_refusals_on_a_log(residual_of):
    model, log = residual_of("nonlinear"), log_of(PLANT)
    result = estimate(log, PLANT, time="time", model=model, sensors={"x=0.55": 0.55})
    assert result.scores[0].rms < 0.1
    for changed, plant, message in [
        (log, PLANT.replace(parameters={"k": 0.5}), "k = 0.5 is outside"),
        (log.assign(a=log["a"] + 1.5), PLANT, "a is outside"),
        (log.assign(far=log["far"] + np.resize([-1, 1], 300)), PLANT, "contradict"),
        (log[::2], PLANT, "Resampled"),
    ]:
        with pytest.warns((OutsideFamilyWarning, AccuracyWarning)) as caught:
            estimate(changed, plant, time="time", model=model)
        assert any(message in str(each.message) for each in caught)
    with pytest.raises(ValueError, match=r"another plant.*conductivity"):
        estimate(log, PLANT.replace(conductivity="k"), time="time", model=model)
    with pytest.raises(ValueError, match="too far from the model's"):
        estimate(log[::10], PLANT, time="time", model=model)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": {}}, "inputs.*a"),
        ({"parameters": {"k": [0.3, 0.3]}}, "k"),
        ({"parameters": {"c": [1, 2]}}, "'c'"),
        ({"horizon": 0.42}, "whole number"),
        ({"jumps": {"k": 2}}, "'k' is not under `unknown`"),
        ({"spikes": {"share": 1.5, "size": 1}}, "share of the readings"),
        ({"spikes": {"share": 0.1}}, "lacks `size`"),
        ({"stuck": -0.1}, "share of the readings"),
    ],
)
def test_bad_conditions(changes, message):
    with pytest.raises(ValueError, match=message):
        RecordSettings(PLANT.replace(conditions=PLANT.description()["conditions"] | changes).description())
