"""Wild and stuck readings, and the true ones that only look so."""

import numpy as np
import pandas as pd
import pytest
from service_plants import LEVELS, LINEAR, PLANTS, Job, first_field, log_of, truth_of

from neural_mhe.estimators.outliers import find_outliers
from neural_mhe.measured import estimate, fit, teach
from neural_mhe.measured.stuck import stuck_readings
from neural_mhe.plants import CoupledPlant, HyperbolicPlant, ParabolicPlant, simulate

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
    assert "Skipped 4 outlying reading(s) of 'near': rows 1, 151 to 153." in faulty.summary()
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
        assert not stuck_readings(values, [WAVE], can_stand=name in ("freezing", "melting wax")).any(), name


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
    assert "the input 'top' has outliers in row 201" in said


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


def dropout(log):
    return np.isin(log.index, range(150, 190))


FAULTS = {
    "a dropout": (dropout, 0.0),
    "a code at the end": (lambda log: log.index >= len(log) - 30, 85.0),
    "a code at the start": (lambda log: log.index < 6, -40.0),
    "dense codes": (lambda log: np.random.default_rng(0).random(len(log)) < 0.15, 85.0),
    "dense spikes": (lambda log: np.random.default_rng(1).random(len(log)) < 0.15, None),
}


def faulty_and_emptied(log, fault):
    where, value = FAULTS[fault]
    spikes = log["near"] + np.random.default_rng(2).choice([-1, 1], len(log)) * np.linspace(3, 30, len(log))[::-1]
    return (log.assign(near=log["near"].mask(where(log), each)) for each in (spikes if value is None else value, None))


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("levels", [{}, LEVELS], ids=["chosen", "given"])
def test_a_faulty_log_is_as_good_as_one_with_those_cells_emptied(fault, levels):
    log = log_of(LINEAR, 400)
    faulty, emptied = (
        estimate(each, LINEAR, time="time", at=[0.4], **levels) for each in faulty_and_emptied(log, fault)
    )
    errors = [np.std(each.values[:, 0] - truth_of(log)) for each in (faulty, emptied)]
    assert errors[0] < 1.2 * errors[1]
    assert len(faulty.skipped["near"]) == pytest.approx(FAULTS[fault][0](log).sum(), rel=0.05)


@pytest.mark.parametrize("fault", ["a dropout", "a code at the end", "dense codes"])
def test_so_is_a_job_that_gets_a_few_rows_at_a_time(fault, tmp_path):
    log = log_of(LINEAR, 220)
    faulty, emptied = faulty_and_emptied(log, fault)
    job = Job(tmp_path, faulty.to_csv(index=False), LINEAR, time="time", at=[0.4], **LEVELS)
    found = job.follow(140, 152, 153, 170, 193, 194, 205).iloc[:, 1]
    expected = estimate(emptied, LINEAR, time="time", at=[0.4], **LEVELS).values[:, 0]
    assert np.std(found - truth_of(log)) < 1.2 * np.std(expected - truth_of(log))


def test_a_noisy_sensor_that_freezes_near_zero_is_found_unless_the_plant_changes_phase():
    log = 0.45 * log_of(LINEAR, 300).set_index("time") / 12
    log.iloc[100:160, 0] = log.iloc[100, 0]
    bounded = LINEAR.replace(bounds=[0, 1], conditions=None)
    assert estimate(log, bounded, nodes=9, **LEVELS).skipped["near"] == list(range(102, 161))
    assert "near" not in estimate(log, bounded.replace(capacity="1 + exp(-u^2)"), nodes=9, **LEVELS).skipped


SHUNTED = ParabolicPlant(
    parameters={"R": 0.5},
    inputs=["I"],
    diffusivity=0.3,
    left={"value": 10},
    right={"flux": "I"},
    start=10,
    measurements={name: {"value": x, "offset": "R*I"} for name, x in {"V": 0.5, "W": 0.9}.items()},
)


def pulsed_log():
    """Each pulse of the input leaps out of the readings and back, as a spike does. Row 251 is a real spike."""
    current = 4.0 * (ROWS[:400] % 40 // 3 == 5)
    readings = simulate(SHUNTED, None, {"I": current}, 0.005, inputs="held").Y
    log = pd.DataFrame(readings, 0.005 * ROWS[:400]).add(noise(0, 0.01)[:400], axis=0).assign(I=current)
    log.iloc[250, :2] += 2
    return log


def test_pulses_that_the_plant_predicts_are_kept_by_every_command(tmp_path):
    log = pulsed_log()
    assert find_outliers(log["V"].to_numpy()).sum() == 31
    assert estimate(log, SHUNTED, inputs="held").skipped == {"V": [251], "W": [251]}
    taught = teach(log, SHUNTED, hold_out="W", inputs="held")
    fitted = fit(log, SHUNTED.replace(parameters={"R": 0.05}), inputs="held")
    for result in (taught, fitted):
        assert {name: np.flatnonzero(flags).tolist() for name, flags in result.log.skipped.items()} == {
            "V": [250],
            "W": [250],
        }
    assert fitted.parameters["R"].value == pytest.approx(0.5, rel=0.01)
    job = Job(tmp_path, log.to_csv(index_label="t"), SHUNTED, time="t", inputs="held", noise=0.01, disturbance=0.01)
    job.run(210)
    assert not job.run(217).skipped
    assert job.run(260).skipped == {"V": [252], "W": [252]}


@pytest.mark.slow
def test_a_water_hammer_is_kept_though_the_grid_blurs_it():
    pipe = CoupledPlant(
        {
            "H": {"flux": "100*V", "left": {"value": 100}, "start": 100},
            "V": {"flux": "0.01*H", "right": {"value": "outflow"}, "start": 0.5},
        },
        measurements={"G": {"reads": "H", "at": 0.3}},
    )
    since = ROWS[:100] - 20  # in tenths of a transit; Joukowsky's surge is a ΔV / g
    head = 100 + 50 * (since > 0) * ((np.abs(since % 40 - 10.5) < 3) * 1.0 - (np.abs(since % 40 - 30.5) < 3))
    log = pd.DataFrame({"G": head + noise(0)[:100], "outflow": 0.5 * (since <= 0)}, 0.1 * ROWS[:100])
    assert find_outliers(log["G"].to_numpy()).sum() == 24
    assert not estimate(log, pipe, nodes=65, noise=0.05, disturbance=0.01).skipped


def test_an_event_that_the_plant_cannot_explain_is_named():
    log = log_of(LINEAR)
    log.loc[100:103, "near"] += [6, 8, 9, 9.5]
    said = estimate(log, LINEAR, time="time").summary()
    assert "'near' shows 1 event(s) that the plant cannot explain, in rows 101 to 104" in said


def test_a_spike_takes_no_true_front_with_it():
    front = 53.5 - 4.7 / (1 + np.exp(-(ROWS[:100] - 52.5) / 0.8)) + noise(0, 0.02)[:100]
    front[50] -= 80
    assert np.flatnonzero(find_outliers(front)).tolist() == [50]


@pytest.mark.parametrize("flickers", [np.random.default_rng(0).random(300) < 0.6, np.arange(300) % 2 == 0])
def test_a_sensor_that_flickers_keeps_its_true_readings(flickers):
    log = log_of(LINEAR)
    is_lost = flickers & np.isin(log.index, range(100, 160))
    found = estimate(log.assign(near=log["near"].mask(is_lost, 0)), LINEAR, time="time", **LEVELS)
    assert found.skipped["near"] == (1 + np.flatnonzero(is_lost)).tolist()
