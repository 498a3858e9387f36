"""The rivals of a model of recordings, each against something independent."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge as ReferenceRidge
from surveys import SENSORS, X, drifting, survey, two_fields

from neural_mhe.data_gen import Recordings, generate
from neural_mhe.evaluate import EvaluationSettings, evaluate
from neural_mhe.evaluate.recordings.scores import Score
from neural_mhe.evaluate.recordings.signals import joined
from neural_mhe.models import Local
from neural_mhe.numerics.ridge import ridge_path
from neural_mhe.train import TrainSettings, problem_of, train

QUICK = EvaluationSettings(rival_samples=2000)


def test_a_ridge_path_with_unknown_targets_is_that_of_scikit_learn():
    rng = np.random.default_rng(0)
    features, targets = rng.normal(size=(60, 5)), rng.normal(size=(60, 4))
    targets[rng.random(targets.shape) < [0, 0, 0.2, 0.7]] = np.nan
    for penalty, weights in zip([0.1, 30], ridge_path(features, targets, np.array([0.1, 30])), strict=True):
        for target, own in zip(targets.T, weights.T, strict=True):
            known = ~np.isnan(target)
            np.testing.assert_allclose(
                own, ReferenceRidge(penalty, fit_intercept=False).fit(features[known], target[known]).coef_
            )


@pytest.mark.parametrize("period", [None, 1.0])
def test_a_lost_reading_lies_between_its_neighbours(period):
    rng = np.random.default_rng(0)
    x, readings = rng.random(6), rng.normal(size=(1, 50, 6))
    readings[rng.random(readings.shape) < 0.4] = np.nan
    readings[0, 7] = np.nan
    for row, found in zip(readings[0], joined(readings, x, period)[0], strict=True):
        known = np.array([index for index in np.argsort(x) if not np.isnan(row[index])], int)
        np.testing.assert_allclose(found, np.interp(x, x[known], row[known], period=period) if len(known) else row)


def test_a_score_leaves_out_what_is_unknown_and_counts_a_failure():
    truth = np.array([[[0, np.nan], [0, 0]], [[np.nan, 0], [np.nan, np.nan]]])
    found = Score(np.array([1, 2])).add(truth, np.full((2, 2, 2), 4.0), np.array([1.0, 3.0]))
    summary = found.summary({"a": slice(1), "b": slice(1, 2)})
    assert (summary["rms"], summary["held"], summary["by_group"]) == (10**0.5, 0.5, {"a": 4, "b": 4})
    assert summary["each_recording"] == [12**0.5, 2]
    assert Score(np.ones(2)).add(truth, np.nan * truth).rms == np.inf


@pytest.mark.slow
def test_the_report_scores_everyone_on_the_test_recordings_and_names_the_winner(local_of, recordings_of, tmp_path):
    metrics = evaluate({"<mine>": local_of("line")}, recordings_of("line"), tmp_path, QUICK)
    test = survey(9)
    found = local_of("line").for_plant(drifting()).run(None, test, None, at=X)
    np.testing.assert_allclose(
        metrics["models"]["<mine>"]["along_x"]["u"], np.sqrt(np.mean((found - test["state"]) ** 2, axis=0)), rtol=1e-3
    )
    rivals = {name: entry["rms"] for name, entry in metrics["references"].items()}
    lines = np.array(
        [np.interp(X, list(SENSORS.values()), row) for row in zip(*(test[name] for name in SENSORS), strict=True)]
    )
    assert rivals["straight lines"] <= 1.0001 * np.sqrt(np.mean((lines - test["state"]) ** 2))
    ridge = np.array(metrics["references"]["ridge regression"]["along_x"]["u"])
    assert ridge[SENSORS["a"] < X].max() < 0.3 * rivals["straight lines"]  # downstream of a sensor, all is linear
    assert rivals["mean profile"] == pytest.approx(test["state"].std(), rel=0.05)
    assert metrics["lost"] == ["b"]
    assert all(entry["lost"] > entry["rms"] for name, entry in metrics["references"].items() if name != "mean profile")
    page = (tmp_path / "index.html").read_text()
    assert metrics["models"]["<mine>"]["rms"] < min(rivals.values())
    assert "</h1><p><strong>&lt;mine&gt; has the least RMS error" in page
    assert "<mine>" not in page


@pytest.mark.slow
def test_the_trees_find_what_no_line_can(tmp_path):
    def folded(seed):
        arrays = survey(seed, 600)
        return arrays | {"state": np.abs(arrays["b"] - 10)[:, None] + 0 * X}

    dataset = generate(tmp_path, Recordings(drifting(train=[folded(0)], test=[folded(1)])))
    model = train(
        Local(problem_of(dataset.settings), 2, 2), dataset, tmp_path, "a", TrainSettings(1, 2, target="state")
    )
    rivals = evaluate({"a": model}, dataset, tmp_path, EvaluationSettings(rival_samples=2000, lost=[]))["references"]
    assert rivals["boosted trees"]["rms"] < 0.5 * rivals["ridge regression"]["rms"]
    assert "</h1><p><strong>A rival wins: " in (tmp_path / "index.html").read_text()


@pytest.mark.slow
def test_each_field_and_lump_has_its_own_error(local_of, recordings_of, tmp_path):
    metrics = evaluate({"a": local_of("ring")}, recordings_of("ring"), tmp_path, EvaluationSettings(rival_samples=400))
    mean = metrics["references"]["mean profile"]
    assert mean["by_group"]["stress"] > 500 * mean["by_group"]["level"] > 500 * mean["by_group"]["mean"]
    train = np.concatenate([two_fields(seed)["mean"][:167] for seed in (0, 1)])
    assert mean["by_group"]["mean"] == pytest.approx(np.sqrt(np.mean((two_fields(2)["mean"] - train.mean()) ** 2)))
    assert 0.5 < mean["rms"] < 2  # in shares of each one's spread
