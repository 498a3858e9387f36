"""The filters of a plant file's report, against the exact posterior where that is known."""

import numpy as np
import pytest
from support import CONDITIONS, SMALL_RECORDS

from neural_mhe.data_gen import RecordSettings, generate
from neural_mhe.evaluate.records.filters import EKF, ENSEMBLE, MIXTURE, OPTIMAL, PARTICLES, Filters, StartPrior, Tuning
from neural_mhe.evaluate.records.intervals import paired_ratio
from neural_mhe.evaluate.records.tuning import tune_filters
from neural_mhe.plants import ParabolicPlant, read_plant

QUIET = CONDITIONS | {"disturbance": 0.1, "missing": 0, "parameters": {"q": [-1, 1]}}


def estimates(folder, tunings, level=0, records=1, **conditions):
    plant = ParabolicPlant(
        parameters={"q": 0},
        unknown={"q": level},
        diffusivity=0.2,
        left={"flux": "q"},
        right={"value": 0},
        measurements={"T": {"value": 0.2}},
        conditions=QUIET | conditions,
    )
    settings = RecordSettings(plant.description(), **SMALL_RECORDS | {"windows": 7, "train": 64})
    dataset = generate(folder, settings)
    test, prior, found = (
        dataset.read("test"),
        StartPrior(settings, dataset.read("train")),
        {name: [] for name in tunings},
    )
    for index in range(records):
        filters = Filters(settings, prior, test["plant"][index], test["t"][index], test["U"][index])
        for name, tuning in tunings.items():
            found[name].append(filters.run(name, filters.build(name, tuning, particles=300), test["Y"][index]))
    return {name: np.array(each)[:, :, 20:] for name, each in found.items()}, test["state"][:records, 20:]


def test_on_a_gaussian_plant_they_are_all_the_kalman_filter(tmp_path):
    found, _ = estimates(tmp_path, dict.fromkeys([OPTIMAL, EKF, MIXTURE, ENSEMBLE, PARTICLES], Tuning()), level=0.1)
    values, std = found.pop(OPTIMAL)[0]
    for name, ((own, own_std),) in found.items():
        assert np.std(own - values) < 0.5 * std.mean(), name  # a cloud's mean has an error of its own
        assert own_std.mean() == pytest.approx(std.mean(), rel=0.1), name


def test_with_jumps_and_spikes_particles_and_a_gated_filter_beat_a_plain_one(tmp_path):
    tunings = {OPTIMAL: Tuning(), EKF: Tuning(reject=3, burst=1), PARTICLES: Tuning(), MIXTURE: Tuning()}
    found, truth = estimates(tmp_path, tunings, records=3, jumps={"q": 2}, spikes={"share": 0.05, "size": 2})
    plain, gated, particles, mixture = (np.std(found[name][:, 0] - truth) for name in tunings)
    assert max(particles, gated, mixture) < 0.6 * plain


def test_a_cloud_that_is_told_thrice_the_noise_has_the_kalman_filters_band_for_that_noise(tmp_path):
    clouds, _ = estimates(tmp_path / "told", dict.fromkeys([ENSEMBLE, PARTICLES], Tuning(noise=3)), 0.1, records=3)
    exact, _ = estimates(tmp_path / "real", {OPTIMAL: Tuning()}, 0.1, records=3, noise=3 * QUIET["noise"])
    for name, found in clouds.items():
        assert found[:, 1].mean() == pytest.approx(exact[OPTIMAL][:, 1].mean(), rel=0.1), name


def test_tuning_finds_a_noise_factor_beyond_a_worse_one():
    errors = {1: 0.21, 2: 0.22, 4: 0.18, 8: 0.19, 16: 0.12}
    found = tune_filters(read_plant("road"), lambda _, tuning: errors.get(tuning.noise, 0.2), with_particles=True)
    assert [found[name].noise for name in (EKF, MIXTURE, ENSEMBLE, PARTICLES)] == [16] * 4


def test_drawn_starts_keep_two_separate_groups_apart():
    rng, plant = np.random.default_rng(0), read_plant("road")
    levels, inputs = rng.choice([0.2, 0.8], 800), rng.uniform(0.1, 0.5, (800, 1, 1))
    train = {"plant": np.zeros((800, 1)), "U": inputs, "state": levels[:, None, None], "unknown": inputs}
    starts = StartPrior(RecordSettings(plant.description()), train).examples(np.zeros(1), np.array([0.3]), 0.25)
    assert np.abs(np.abs(starts[:, 0] - 0.5) - 0.3).max() < 0.02
    assert np.mean(starts[:, 0] > 0.5) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(
    ("name", "setting", "best"),
    [(ENSEMBLE, "noise", 64), (PARTICLES, "noise", 16), (EKF, "disturbance", 512), (EKF, "walk", 0.0075),
     (ENSEMBLE, "inflation", 1.8), (MIXTURE, "hypotheses", 64), (PARTICLES, "jitter", 0.8)],
)  # fmt: skip
def test_a_search_goes_on_past_its_usual_range(name, setting, best):
    def error(rival, tuning):
        return 1 + abs(np.log((getattr(tuning, setting) + 1e-3) / (best + 1e-3))) * (rival == name)

    assert getattr(tune_filters(read_plant("road"), error, with_particles=True)[name], setting) == pytest.approx(best)


def test_paired_intervals_hold_the_true_ratio_though_the_records_differ_widely():
    rng, held, widths = np.random.default_rng(0), [], []
    for _ in range(60):
        difficulty = rng.lognormal(0, 0.5, 128)
        own, rival = difficulty * rng.lognormal(0, 0.1, (2, 128))
        ratio = paired_ratio(0.9 * own, rival)
        held.append(ratio.low < 0.9 < ratio.high)
        widths.append(ratio.high - ratio.low)
    assert np.mean(held) > 0.85
    assert np.median(widths) < 0.1  # unpaired, it would be 0.35
    assert paired_ratio(own[:4], rival[:4]) is None
