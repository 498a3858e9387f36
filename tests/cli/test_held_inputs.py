"""The pipeline under held inputs, for the paper's plants and for a plant file."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from service_plants import COUPLED, LINEAR, PLANTS
from support import PLANT, SMALL_OVERRIDES, error, model_overrides

from neural_mhe.data_gen import Dataset, RecordSettings, draw_log
from neural_mhe.data_gen.paper.pairs import draw_windows
from neural_mhe.estimators import AccuracyWarning, ExactMHE, KalmanFilter
from neural_mhe.measured import estimate
from neural_mhe.models import load
from neural_mhe.plants import simulate
from neural_mhe.plants.files.yaml_text import as_yaml


def with_conditions(plant, **conditions):
    return plant.replace(conditions=plant.description()["conditions"] | conditions)


@pytest.mark.slow
@pytest.mark.parametrize("kind", PLANT)
def test_a_model_of_the_paper_knows_what_it_learned(kind, cli, tmp_path):
    words = [f"out={tmp_path}", f"pde={kind}", *SMALL_OVERRIDES, *model_overrides("green"), "trainer.steps=4"]
    cli("run", *words, "data.inputs=held")
    assert "exact MHE for smooth inputs" in (tmp_path / "report" / "index.html").read_text()
    assert json.loads((tmp_path / "data" / "dataset.json").read_text())["format_version"] == 5
    cli("run", *words, fails_with="data.inputs")
    model = load(tmp_path / "models" / "green.safetensors")
    with warnings.catch_warnings(action="ignore"):  # it has seen only a few plants
        bound = model.for_plant(PLANT[kind])
    assert bound.inputs == "held"
    with pytest.raises(ValueError, match="learned held inputs, and cannot take smooth ones"):
        model.for_plant(PLANT[kind], inputs="smooth")
    with pytest.warns(AccuracyWarning, match="values between them may be far off"):
        bound.run(np.zeros(bound.points), np.zeros(30), np.zeros(30), at=[0.37 * bound.x[-1]])
    with pytest.raises(ValueError, match="so it needs"):
        model.for_plant(PLANT[kind], samples=7)


@pytest.mark.parametrize(("kind", "most"), [("parabolic", 1e-3), ("hyperbolic", 0.03)])
def test_the_windows_are_true_motions_under_a_held_input(kind, most):
    mhe = ExactMHE(PLANT[kind], inputs="held")
    windows = draw_windows(mhe, np.random.default_rng(0), 12, noise=0.0)
    found = mhe(windows["true_start"], windows["Y"], windows["U"])
    assert error(found, windows["state"]) < most
    assert error(ExactMHE(PLANT[kind])(windows["true_start"], windows["Y"], windows["U"]), windows["state"]) > 2 * most


@pytest.mark.parametrize("name", PLANTS)
def test_conditions_hold_the_inputs_for_the_draws_the_filters_and_estimate(name):
    plant = with_conditions(PLANTS[name], held=True, disturbance=0.0, noise=1e-3)
    plant = plant.replace(start=12) if name != "coupled" else plant
    log = draw_log(plant, 60)
    assert KalmanFilter(plant).inputs == "held"
    if name != "coupled":
        held, linear = (simulate(plant, None, log["top"], 0.05, inputs=each).Y["near"] for each in ("held", "linear"))
        assert np.std((log["near"] - held)[1:]) < np.std((log["near"] - linear)[1:]) / 3
    assert RecordSettings(plant.description()).format_version == 5


@pytest.mark.slow
def test_a_model_of_a_plant_file_knows_it_too(cli, tmp_path):
    plant = with_conditions(LINEAR, held=True, horizon=0.2).replace(outputs={"average": "mean(u)"})
    (tmp_path / "plant.yaml").write_text(as_yaml(plant.description()))
    small = ["experiment=smoke", "data.workers=1", "data.train=16", "evaluation.truth_plants=1", "trainer.steps=3"]
    cli("run", f"plant={tmp_path / 'plant.yaml'}", f"out={tmp_path}", "model=residual", *small)
    assert "outputs" not in Dataset(tmp_path / "data").settings.plant
    model = load(tmp_path / "models" / "residual.safetensors")
    log = pd.DataFrame(draw_log(plant, 30))
    assert list(estimate(log, plant, time="time", model=model, inputs="held").to_frame())[-2:] == [
        "average",
        "std average",
    ]
    with pytest.raises(ValueError, match="learned held inputs, and cannot take --inputs linear"):
        estimate(log, plant, time="time", model=model, inputs="linear")
    with pytest.raises(ValueError, match="`conditions` say that they are linear"):
        model.for_plant(LINEAR)
    assert estimate(log, plant, time="time").conditions()["held"]


def test_each_field_and_lump_of_a_coupled_plant_has_its_own_range_of_starts():
    plant = with_conditions(COUPLED, start={"b": [30, 40], "tank": [-9, -8]}, horizon=0.05)
    firsts = [draw_log(plant, 2, seed, [0.5]) for seed in range(6)]
    assert all(25 < each["b x=0.5"][0] < 40 and -9 < each["tank"][0] < -6 for each in firsts)
    assert np.ptp([each["b x=0.5"][0] for each in firsts]) > 1
    for start, message in [([0, 1], "a range for each field or lump by name"), ({"c": [0, 1]}, "has no key 'c'")]:
        with pytest.raises(ValueError, match=message):
            with_conditions(COUPLED, start=start)
