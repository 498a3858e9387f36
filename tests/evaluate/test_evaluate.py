import json
import re

import numpy as np
import pytest
from support import HORIZON, KINDS, PLANT, SMALL_MODELS, SMALL_STUDY, error, periodic_solution

from neural_mhe.data_gen import DataSettings
from neural_mhe.data_gen.paper.pairs import rms
from neural_mhe.estimators import ExactMHE, OptimalMHE
from neural_mhe.evaluate import EvaluationSettings, evaluate, observer_baselines
from neural_mhe.evaluate.measures import summarise
from neural_mhe.evaluate.paper.baselines import compare_with_baselines
from neural_mhe.evaluate.paper.disturbances import disturbed
from neural_mhe.evaluate.paper.rollouts import draw_record, roll
from neural_mhe.evaluate.paper.stability import certify
from neural_mhe.evaluate.records import study
from neural_mhe.plants import ParabolicPlant


@pytest.mark.parametrize("kind", KINDS)
def test_report(kind, trained, dataset_of, tmp_path):
    models = {name: trained(name, kind) for name in SMALL_MODELS}
    models["<script>$\\oops$"] = models.pop("fno")
    evaluate(models, dataset_of(kind), tmp_path, EvaluationSettings(**SMALL_STUDY | {"truth_plants": 4}))
    metrics, page = json.loads((tmp_path / "metrics.json").read_text()), (tmp_path / "index.html").read_text()

    arrays, errors = dataset_of(kind).read("test"), []
    for plant, starts, Ys, Us, labels in zip(
        *(arrays[name] for name in ("plant", "start", "Y", "U", "label")), strict=True
    ):
        one = models["green"].estimate_windows(
            {"plant": plant[None], "start": starts[None], "Y": Ys[None], "U": Us[None]}
        )
        errors += map(error, one[0], labels)
    reported = metrics["models"]["green"]["splits"]["test"]["vs_exact"]
    assert [reported[key] for key in ("mean", "median", "worst")] == pytest.approx(
        [np.mean(errors), np.median(errors), max(errors)], rel=1e-4
    )
    assert len(metrics["models"]["green"]["stability"]["test"]["each_plant"]["spectral_radius"]) == 4
    assert metrics["references"]["exact MHE"]["splits"]["test"]["vs_exact"]["worst"] == 0
    assert [source[:14] for source in re.findall(r'(?:src|href)="([^"]*)"', page)] == ["data:image/png"] * 5
    assert (
        page.index("near is each model to the exact MHE")
        < page.index("Closest to the true state")
        < page.index("<details>")
    )
    truth = metrics["truth"]["test"]["exact MHE"]["mean"]
    assert truth == pytest.approx(metrics["references"]["exact MHE"]["splits"]["test"]["vs_state"]["mean"])
    assert "<script>" not in page
    assert "&lt;script&gt;" in page


def test_model_of_another_problem_is_refused(trained, dataset_of, tmp_path):
    with pytest.raises(ValueError, match="kind was 'parabolic' and is now 'hyperbolic'"):
        evaluate({"green": trained("green", "parabolic")}, dataset_of("hyperbolic"), tmp_path)


def test_divergence_is_not_averaged_away():
    assert summarise(np.array([1.0, np.nan, 2.0]))["mean"] == np.inf


def test_certificate_of_a_diagonal_model_has_its_closed_form():
    exact, learned = (np.hstack([a * np.eye(3), np.ones((3, 6))]) for a in (0.5, 0.6))
    certificate = certify(learned, exact)
    assert certificate[:2] == pytest.approx((0.6, 0.1))
    assert 0.1 / (1 - 0.6) <= certificate.rollout_gain < 1.06 * 0.1 / (1 - 0.6)
    assert certify(2 * learned, exact).rollout_gain == np.inf


@pytest.mark.parametrize("seed", range(5))
def test_bound_holds_for_random_non_normal_models(seed):
    rng = np.random.default_rng(seed)
    exact = np.hstack([np.triu(rng.normal(size=(6, 6)), 1) + 0.7 * np.eye(6), rng.normal(size=(6, 8))])
    learned = exact + np.triu(1e-3 * rng.normal(size=exact.shape))
    gain, ours, theirs, largest = certify(learned, exact).rollout_gain, np.ones(6), np.ones(6), 0
    for signals in 1 + rng.normal(size=(100, 8)):
        largest = max(largest, np.sqrt(np.mean(theirs**2) + 2 * np.mean(signals**2)))
        ours, theirs = learned @ np.append(ours, signals), exact @ np.append(theirs, signals)
        assert np.sqrt(np.mean((ours - theirs) ** 2)) <= gain * largest


@pytest.mark.parametrize(
    ("kind", "build", "order"),
    [
        ("parabolic", observer_baselines.forward_euler, 2),
        ("parabolic", observer_baselines.ImplicitObserver, 2),
        ("hyperbolic", observer_baselines.forward_euler, 1),
        ("hyperbolic", observer_baselines.ImplicitObserver, 3),
    ],
)
def test_observer_baselines_converge_to_the_state_at_their_order(kind, build, order, monkeypatch):
    mhe, errors = ExactMHE(PLANT[kind], samples=801), []
    state, Y, U = periodic_solution(PLANT[kind], mhe.dt * np.arange(801), mhe.x, [3.0, 11.0])
    for cells in (48, 96):
        monkeypatch.setattr(observer_baselines, "CELLS", cells)
        baseline = build(mhe)
        baseline.reset(state[0])
        errors.append(error(baseline.advance(Y, U), state[-1]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.35)


@pytest.mark.parametrize("kind", KINDS)
def test_kalman_filter_finds_the_state_and_wins_under_noise(kind):
    data = DataSettings(kind, HORIZON[kind])
    record = draw_record(PLANT[kind], data, 8, 0.1, np.random.default_rng(0))
    result = compare_with_baselines({}, data, [PLANT[kind]], [record])
    assert result["Kalman filter"]["clean"] < 1e-5
    assert result["Kalman filter"]["noisy"] < result["exact MHE"]["noisy"]
    assert result["optimal MHE"]["disturbed"] == pytest.approx(result["Kalman filter"]["disturbed"], rel=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_disturbed_unstable_plant_stays_bounded_and_has_the_declared_disturbance(kind):
    plant, data = ParabolicPlant(14) if kind == "parabolic" else PLANT[kind], DataSettings(kind, HORIZON[kind])
    rng = np.random.default_rng(0)
    record = disturbed(draw_record(plant, data, 300, 0.1, rng), plant, data, 0.3, rng)
    optimal = OptimalMHE(plant, noise=float(record.deviation[0]), disturbance=0.3)
    best, exact = (roll(mhe, record.start, record.Y[0], record.U) - record.state for mhe in (optimal, ExactMHE(plant)))
    assert plant.growth_rate() > 0
    assert np.abs(record.state).max() < 30
    assert rms(best[9:].ravel()) == pytest.approx(rms(optimal.std), rel=0.15)
    assert rms(best[9:].ravel()) < rms(exact[9:].ravel())


def test_settled_is_the_second_half_of_a_record():
    assert study._settled(np.arange(6)[None]).tolist() == [[3, 4, 5]]
