"""Wild and stuck readings, and the true ones that only look so."""

import numpy as np
import pandas as pd
import pytest
from service_plants import LINEAR, PLANTS, first_field, log_of, truth_of

from neural_mhe.estimators.outliers import find_outliers
from neural_mhe.measured import estimate, fit
from neural_mhe.measured.stuck import stuck_readings
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, simulate

ROWS = np.arange(2000)
WAVE = 12 + 3 * np.sin(ROWS / 15)


def noise(seed, size=0.05):
    return size * np.random.default_rng(seed).normal(size=len(ROWS))


def with_faults(log):
    faulty, rng = log.copy(), np.random.default_rng(1)
    faulty.loc[rng.choice(np.arange(10, 390, 9), 12, replace=False), "middle"] += rng.choice([-3, 2, 40], 12)
    faulty.loc[0, "near"] = faulty.loc[150:152, "near"] = 85
    faulty.loc[250:330, "far"] = faulty.loc[250, "far"]
    return faulty


@pytest.mark.parametrize("plant", PLANTS.values(), ids=list(PLANTS))
def test_a_faulty_log_is_nearly_as_good_as_the_clean_one(plant):
    log, options = log_of(plant, 400), {"nodes": 17} if plant.needs_nonlinear else {}
    clean, faulty = (estimate(each, plant, time="time", at=[0.4], **options) for each in (log, with_faults(log)))
    assert not clean.skipped
    assert faulty.skipped["near"] == [1, 151, 152, 153]
    assert faulty.skipped["far"] == list(range(252, 332))
    assert len(faulty.skipped["middle"]) == 12
    assert "Skipped 4 wild reading(s) of 'near': rows 1, 151 to 153." in faulty.summary()
    assert "was used as it is" not in faulty.summary()
    errors = [np.std(first_field(each.values) - truth_of(log)) for each in (clean, faulty)]
    assert errors[1] < 1.2 * errors[0]
    assert sum("skipped" in axes.get_legend_handles_labels()[1] for axes in faulty.figure().axes) == 3


def test_a_fit_skips_them_too_unless_it_keeps_all():
    plant = LINEAR.replace(conditions=LINEAR.description_of("conditions") | {"disturbance": 0})
    log, guess = with_faults(log_of(plant, 400)), plant.replace(parameters={"k": 0.2})
    found = fit(log, guess, time="time")
    assert found.parameters["k"].value == pytest.approx(0.3, rel=0.02)
    assert sum("skipped" in axes.get_legend_handles_labels()[1] for axes in found.figure().axes) == 3
    assert fit(log, guess, time="time", keep_all=True).stretches[0].rms["near"] > 1


@pytest.mark.parametrize("seed", range(5))
def test_sound_series_are_left_alone(seed):
    freezing = np.maximum(3 - ROWS / 100, 0) + np.minimum(12 - ROWS / 100, 0)
    series = {
        "noise": 12 + noise(seed),
        "a wave": WAVE + noise(seed),
        "a quick wave": np.sin(ROWS / 1.3) + noise(seed, 0.01),
        "steps": 10.0 * (ROWS // 150 % 2) + noise(seed),
        "steps with no noise": 5 + 10.0 * (ROWS // 150 % 2),
        "pulses that fade": 5 + 10 * np.exp(-(ROWS % 100) / 3) + noise(seed),
        "a coarse logger": np.round(2 * (12 + np.sin(ROWS / 100) + noise(seed))) / 2,
        "freezing": np.round(freezing + noise(seed, 0.01) * (freezing != 0), 3),
        "melting wax": np.round(28 + freezing + noise(seed, 0.01), 1),
        "at rest, then heated": 20 + np.maximum(ROWS - 500, 0) ** 0.5,
    }
    for name, values in series.items():
        assert not find_outliers(values)[1:].any(), name
        assert not stuck_readings(values, [WAVE], can_stand=name == "melting wax").any(), name


@pytest.mark.parametrize("seed", range(5))
def test_spikes_are_found_on_a_moving_signal(seed):
    rng = np.random.default_rng(seed)
    is_spike = rng.random(len(ROWS)) < 0.03
    found = find_outliers(WAVE + noise(seed) + is_spike * rng.choice([-1, 1], len(ROWS)) * rng.uniform(1, 5, len(ROWS)))
    assert found[is_spike].mean() > 0.93
    assert found[~is_spike].mean() < 0.005


@pytest.mark.parametrize(("decimals", "end"), [(3, 920), (3, 2000), (1, 1000), (0, 2000)])
def test_a_stuck_run_is_found_on_fine_and_coarse_loggers(decimals, end):
    values = np.round(12 + 5 * np.sin(ROWS / 15) + noise(0), decimals)
    values[900:end] = values[900]
    found = np.flatnonzero(stuck_readings(values, [WAVE]))
    assert 890 < found[0] <= 901
    assert end - 1 <= found[-1] < end + 5


def test_an_inputs_pulse_is_no_fault_of_the_sensor_and_its_own_faults_get_a_warning():
    pipe = HyperbolicPlant(right={"value": "inlet"}, measurements={"outlet": {"value": 0}})
    inlet = 20 + 10.0 * (ROWS[:300] % 100 == 50)
    log = pd.DataFrame({"inlet": inlet, "outlet": np.roll(inlet, 10) + noise(0)[:300]}, 0.1 * ROWS[:300])
    assert not estimate(log, pipe, inputs="held").skipped

    log = log_of(LINEAR)
    log["top"] += noise(0)[:300]
    log.loc[100:140, "top"], log.loc[200, "top"] = log.loc[100, "top"], log.loc[200, "top"] + 2
    said = estimate(log, LINEAR, time="time").summary()
    assert "the input 'top' looks stuck in rows 102 to 141" in said
    assert "the input 'top' looks wild in row 201" in said


@pytest.mark.parametrize(
    ("top", "row"),
    [(12 + 0.4 * (ROWS[:300] == 20) + 0.02 * ROWS[:300].clip(50), 20), (8 + 8.0 * (ROWS[:300] // 40 % 2), 81)],
    ids=["a tiny pulse", "steps"],
)
def test_an_input_does_not_excuse_a_spike_that_is_no_answer_to_it(top, row):
    log = pd.DataFrame(simulate(LINEAR, 12.0, {"top": top}, 0.05, inputs="linear").Y, 0.05 * ROWS[:300])
    log = log.add(noise(0)[:300], axis=0).assign(top=top)
    log.iloc[row, 0] = 85
    assert row + 1 in estimate(log, LINEAR).skipped["near"]


def test_the_exact_mhe_bridges_a_spike_and_warns_of_a_stuck_sensor():
    plant, U = ParabolicPlant(5.0), np.sin(ROWS[:400] / 30)
    log = pd.DataFrame({"U": U, "Y": simulate(plant, 0.0, U, 0.005).Y + noise(0, 0.01)[:400]}, 0.005 * ROWS[:400])
    faulty = log.copy()
    faulty.iloc[100, 1], faulty.iloc[300:340, 1] = 85, log.iloc[300, 1]
    clean, found = estimate(log, plant), estimate(faulty, plant)
    assert np.abs(found.values - clean.values)[:300].max() < 0.01
    assert "looks stuck in rows 302 to 340" in found.summary()
