"""The four filters that take their assumptions from a plant's conditions."""

import itertools
import pickle
import warnings

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import multivariate_normal
from support import CONDITIONS, FAMILIES

from neural_mhe.data_gen import draw_log
from neural_mhe.estimators import (
    AccuracyWarning,
    EnsembleFilter,
    KalmanFilter,
    MixtureFilter,
    NonlinearMHE,
    OptimalMHE,
    ParticleFilter,
)
from neural_mhe.export import export
from neural_mhe.plants import CoupledPlant, HyperbolicPlant, ParabolicPlant, read_plant

SMALL = {
    KalmanFilter: {},
    MixtureFilter: {"hypotheses": 4},
    EnsembleFilter: {"members": 12},
    ParticleFilter: {"particles": 40},
}
FAULTS = {"parameters": {"q": [-1, 1]}, "jumps": {"q": 1.5}, "spikes": {"share": 0.03, "size": 1}}
GAUSSIAN = ParabolicPlant(
    parameters={"q": 0},
    unknown={"q": 0.2},
    diffusivity=0.2,
    left={"flux": "q"},
    right={"value": "a"},
    measurements={"T": {"value": 0.2}},
    conditions=CONDITIONS
    | {"disturbance": 0.1, "parameters": {"q": [-1, 1]}, "inputs": {"a": {"range": [-1, 1], "period": 1}}},
)


def with_conditions(plant, **changes):
    return plant.replace(conditions=plant.description_of("conditions") | changes)


JUMPING = with_conditions(GAUSSIAN, **FAULTS).replace(unknown={"q": 0})
PLANTS = {
    "linear": JUMPING,
    "timed": JUMPING.replace(source="sin(30*t)"),
    "timed nonlinear": JUMPING.replace(source="sin(30*t) - u^3"),
    "latent": JUMPING.replace(diffusivity=None, conductivity=0.2, enthalpy="u + 0.5*tanh(u/0.05)"),
    "coupled": FAMILIES["coupled"],
    "channel": HyperbolicPlant(
        parameters={"q": 0},
        unknown={"q": 0},
        source="q - u^3",
        measurements={"T": {"value": 0.3}},
        conditions=CONDITIONS | FAULTS | {"inputs": {"U": {"range": [-1, 1], "period": 1}}},
    ),
}


def small(kind, plant, **arguments):
    nodes = {"nodes": 9} if plant.needs_nonlinear else {}
    return kind(plant, points=9, **SMALL[kind] | nodes | arguments)


def rows_of(log, rows):
    return {name: values[rows] for name, values in log.items()}


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_the_kalman_filter_is_the_mhe_over_one_step():
    log = draw_log(GAUSSIAN, 50)
    expected = OptimalMHE(GAUSSIAN, 0.05, samples=2, noise=0.03, disturbance=0.1).track(None, log, log, smooth=True)
    np.testing.assert_array_equal(KalmanFilter(GAUSSIAN).track(None, log, log, smooth=True).values, expected.values)
    plant = FAMILIES["nonlinear"]
    log = draw_log(plant, 50)
    expected = NonlinearMHE(plant, 0.05, samples=2, noise=0.01, disturbance=0.5, nodes=33).run(None, log, log)
    np.testing.assert_array_equal(KalmanFilter(plant, noise=0.01).run(None, log, log), expected)


@pytest.mark.parametrize("nodes", [None, 17])
def test_a_mixture_is_the_kalman_filter_as_jumps_and_spikes_become_rare(nodes):
    log = draw_log(GAUSSIAN, 80)
    kalman = KalmanFilter(GAUSSIAN, nodes=nodes).track(None, log, log, flux_at=[0.5])
    np.testing.assert_array_equal(MixtureFilter(GAUSSIAN, nodes=nodes).track(None, log, log).values, kalman.values)
    rare = MixtureFilter(
        GAUSSIAN, nodes=nodes, spikes={"share": 1e-12, "size": 1}, jumps=None if nodes else {"q": 1e12}
    )
    found = rare.track(None, log, log, flux_at=[0.5])
    for name in ("values", "std", "flux", "flux_std"):
        size = kalman.flux_std.mean() if "flux" in name else kalman.std.mean()
        np.testing.assert_allclose(getattr(found, name), getattr(kalman, name), atol=0.03 * size, rtol=0.01)


def test_a_mixture_with_room_for_every_history_is_the_exact_posterior():
    """A stirred body, u' = q - u. The reference sums over every history of jumps, each as one Gaussian."""
    dt, noise, chance, samples, start = 0.25, 0.05, 0.2, 6, 0.3
    conditions = {"step": dt, "noise": noise, "parameters": {"q": [-1, 2]}, "jumps": {"q": dt / chance}}
    plant = ParabolicPlant(
        -1.0,
        source="q",
        parameters={"q": 0.5},
        unknown={"q": 0},
        left={"flux": 0},
        right={"flux": 0},
        start=start,
        measurements={"T": {"value": 0.5}},
        conditions=conditions,
    )
    readings = np.array([0.3, 0.33, 0.38, 0.5, 0.75, 0.98])
    _, on_level, on_rise = expm(np.array([[-dt, dt, 0], [0, 0, 1], [0, 0, 0]]))[0]
    likelihoods, means, squares = [], [], []
    for jumps in itertools.product([0, 1], repeat=samples - 1):
        levels = np.eye(samples)[np.append(0, np.cumsum(jumps))]  # q at each sample, from independent values
        weights = np.zeros((samples, samples))
        for row in range(1, samples):
            forced = on_level * levels[row - 1] + on_rise * (levels[row] - levels[row - 1])
            weights[row] = np.exp(-dt) * weights[row - 1] + forced
        predicted = start * np.exp(-dt * np.arange(samples)) + weights.sum(axis=1) * 0.5
        covariance = 0.75 * weights @ weights.T + noise**2 * np.eye(samples)
        gain = np.linalg.solve(covariance, 0.75 * weights @ levels[-1])
        prior = chance ** sum(jumps) * (1 - chance) ** (len(jumps) - sum(jumps))
        likelihoods.append(prior * multivariate_normal(predicted, covariance).pdf(readings))
        means.append(0.5 + gain @ (readings - predicted))
        squares.append(means[-1] ** 2 + 0.75 - gain @ covariance @ gain)
    mean = np.average(means, weights=likelihoods)
    std = np.sqrt(np.average(squares, weights=likelihoods) - mean**2)
    track = MixtureFilter(plant, hypotheses=16).track(None, readings, None)
    # A jump begins from the merged mixture, so that is near but not the same.
    assert (track.unknown["q"][-1], track.unknown_std["q"][-1]) == pytest.approx((mean, std), rel=0.02)
    assert KalmanFilter(plant).track(None, readings, None).unknown_std["q"][-1] != pytest.approx(std, rel=0.05)


@pytest.mark.parametrize(("kind", "size"), [(EnsembleFilter, "members"), (ParticleFilter, "particles")])
def test_the_sampling_filters_converge_to_the_kalman_filter(kind, size):
    log = draw_log(GAUSSIAN, 40, seed=1)
    kalman = KalmanFilter(GAUSSIAN).track(None, log, log)
    distances = []
    for count in (200, 12_800):
        tracks = [kind(GAUSSIAN, seed=seed, **{size: count}).track(None, log, log) for seed in range(3)]
        distances.append(rms([(each.values - kalman.values)[5:] for each in tracks]) / rms(kalman.std[5:]))
    assert distances[1] < min(distances[0] / 4, 0.1)  # the square root of 64 is 8
    assert rms(tracks[0].std[5:]) == pytest.approx(rms(kalman.std[5:]), rel=0.05)


def test_an_ensemble_on_a_grid_has_the_extended_filters_estimate_and_band():
    plant = FAMILIES["nonlinear"]
    log = draw_log(plant, 30)
    kalman, ensemble = (
        small(kind, plant, **own).track(None, log, log)
        for kind, own in [(KalmanFilter, {}), (EnsembleFilter, {"members": 400})]
    )
    assert rms((ensemble.values - kalman.values)[10:]) < 0.2 * rms(kalman.std[10:])
    assert rms(ensemble.std[10:]) == pytest.approx(rms(kalman.std[10:]), rel=0.05)


def settled_scores(name, records, **arguments):
    """The RMS errors of the mixture and of the Kalman filter, each field's over its spread; and the share in band."""
    plant = read_plant(name)
    x = np.linspace(0, plant.length, 17)
    logs = [draw_log(plant, 201, seed, x) for seed in range(records)]
    truth = np.array([np.column_stack([log[column] for column in plant.state_names(x)]) for log in logs])
    truth = truth.reshape(records, 201, len(plant.fields), -1)
    units = truth.std(axis=(0, 1, 3))[:, None] if plant.is_coupled else 1
    scores = []
    for estimator in (MixtureFilter(plant, points=17, **arguments), KalmanFilter(plant, points=17)):
        with warnings.catch_warnings(action="ignore"):
            tracks = [estimator.track(None, log, log) for log in logs]
        errors = np.reshape([each.values for each in tracks], truth.shape) - truth
        is_held = np.abs(errors) <= 1.96 * np.reshape([each.std for each in tracks], truth.shape) + 1e-9
        scores.append((rms((errors / units)[:, 100:]), is_held.mean()))
    return scores


def test_the_mixture_on_the_wall():
    (error, held), (kalman, _) = settled_scores("wall", 32)
    assert error < min(0.062, 0.75 * kalman)
    assert 0.92 < held < 0.98


def test_the_mixture_on_the_tube():
    (error, held), (kalman, _) = settled_scores("tube", 12)
    assert error < 0.85 * kalman
    assert 0.92 < held < 0.98


def test_the_mixture_tells_a_queue_from_a_free_road():
    (error, _), (kalman, _) = settled_scores("road", 16, hypotheses=16)
    assert error < min(0.10, 0.6 * kalman)


@pytest.mark.filterwarnings("ignore::neural_mhe.estimators.AccuracyWarning")
@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("kind", SMALL)
def test_a_stream_that_is_saved_extended_and_asked_to_forecast_gives_the_rows_of_track(kind, name, tmp_path):
    plant = PLANTS[name]
    log = draw_log(plant, 24, seed=2)
    times = log["time"] + 0.02 * (np.arange(24) >= 5)
    estimator = small(kind, plant, inputs="held" if name == "coupled" else "linear")
    whole = estimator.track(None, log, log, times=times)
    stream = estimator.stream(None)
    rows = [stream.step(rows_of(log, row), rows_of(log, row), dt=0.07 if row == 5 else None) for row in range(10)]
    close = {"atol": 1e-3 if kind is KalmanFilter else 1e-7}  # which goes over to its steady gain by another rule
    np.testing.assert_allclose(stream.std, whole.std[9], **close)
    assert stream.unknown["q"] == pytest.approx(whole.unknown["q"][9], abs=close["atol"])
    forecast = stream.forecast(20)
    assert forecast.std[-1].mean() > 0 and np.isfinite(forecast.values).all()  # noqa: PT018
    with pytest.raises(ValueError, match=r"finite|number"):
        stream.step(dict.fromkeys(plant.measurements, np.inf), rows_of(log, 10))
    stream.save(tmp_path / "state")

    stream = pickle.loads(pickle.dumps(estimator)).resume(tmp_path / "state")
    later = rows_of(log, slice(10, 20))
    rows += list(stream.extend(later, later).values)
    rows += [stream.step(rows_of(log, row), rows_of(log, row)) for row in range(20, 24)]
    np.testing.assert_allclose(rows, whole.values, **close)
    before = stream.std.mean()
    stream.widen(log, log)
    assert stream.std.mean() > before


@pytest.mark.parametrize("name", ["timed nonlinear", "latent", "coupled", "channel"])
def test_the_mixtures_bands_hold_on_every_kind_of_plant(name):
    plant = PLANTS[name]
    x = np.linspace(0.1, 0.9, 5)
    held = []
    for seed in range(4):
        log = draw_log(plant, 100, seed, x)
        track = MixtureFilter(plant, nodes=17).track(None, log, log, at=x)
        truth = np.column_stack([log[column] for column in plant.state_names(x)[: 5 * len(plant.fields)]])
        held.append(
            np.abs(track.values.reshape(truth.shape) - truth)[20:] <= 1.96 * track.std.reshape(truth.shape)[20:]
        )
    assert 0.88 < np.mean(held) < 0.995


@pytest.mark.parametrize("size", [3, -9999])
@pytest.mark.parametrize("kind", SMALL)
def test_a_spike_is_skipped_and_named(kind, size):
    log = draw_log(with_conditions(JUMPING, spikes={"share": 0, "size": 1}, jumps={}, missing=0), 31)
    stream = kind(JUMPING).stream(None)
    stream.extend(rows_of(log, slice(30)), rows_of(log, slice(30)))
    expected = stream.forecast(1, log["a"][30:]).values[0]
    assert rms(stream.step(log["T"][30] + size, log["a"][30]) - expected) < 0.05
    assert stream.skipped == ["T"]


@pytest.mark.parametrize("kind", SMALL)
def test_a_repeated_reading_is_a_lost_one_where_sensors_stick(kind):
    log = draw_log(with_conditions(JUMPING, missing=0), 30)
    stuck, lost = ({"T": np.where(np.arange(30) > 20, value, log["T"])} for value in (log["T"][20], np.nan))
    found = small(kind, with_conditions(JUMPING, stuck=0.01)).track(None, stuck, log)
    np.testing.assert_array_equal(found.values, small(kind, JUMPING).track(None, lost, log).values)


@pytest.mark.parametrize("nodes", [None, 9])
@pytest.mark.parametrize("kind", SMALL)
def test_a_prior_of_examples_is_the_first_estimate(kind, nodes):
    rng = np.random.default_rng(0)
    examples = np.column_stack([rng.normal(2, 0.5, 400)[:, None] * np.linspace(1, 0, 9), rng.normal(0.5, 0.2, 400)])
    sizes = {EnsembleFilter: {"members": 1000}, ParticleFilter: {"particles": 400}, MixtureFilter: {"hypotheses": 1}}
    stream = kind(JUMPING, points=9, nodes=nodes, prior=examples, **sizes.get(kind, {})).stream(None)
    profile = stream.step(np.nan, 0.0)
    np.testing.assert_allclose(np.append(profile, stream.unknown["q"]), examples.mean(axis=0), atol=1e-3)
    assert (stream.std[0], stream.unknown_std["q"]) == pytest.approx(examples.std(axis=0)[[0, -1]], rel=0.1)


def blowing_up(kind, starts, **arguments):
    """u_t = u², which blows up within a step from above 20."""
    plant = ParabolicPlant(
        diffusivity=1e-3, source="u**2", left={"flux": 0}, right={"flux": 0}, measurements={"T": {"value": 0.5}}
    )
    return kind(
        plant, 0.05, noise=0.1, disturbance=0, points=5, nodes=9, prior=np.outer(starts, np.ones(5)), **arguments
    )


def test_a_particle_that_blows_up_is_replaced_and_counted():
    with pytest.warns(AccuracyWarning, match="Replaced 2 member"):
        track = blowing_up(ParticleFilter, [0.5] * 9 + [1e3], particles=20).track(None, np.full(11, np.nan), None)
    np.testing.assert_allclose(track.values[-1], 0.5 / (1 - 0.5 * 0.5), rtol=1e-3)


def test_an_ensemble_is_not_inflated_while_nothing_is_read():
    plain, inflated = (blowing_up(EnsembleFilter, [-0.1, 0.1], inflation=each) for each in (1, 1.2))
    unread = np.full(11, np.nan)
    np.testing.assert_array_equal(plain.track(None, unread, None).std, inflated.track(None, unread, None).std)


@pytest.mark.parametrize("plant", [GAUSSIAN, JUMPING])
def test_particles_that_lose_the_track_find_it_again(plant):
    first, second = (draw_log(with_conditions(GAUSSIAN, missing=0), 40, seed) for seed in range(2))
    log = {
        "T": np.append(first["T"], second["T"] + 6 * np.exp(-second["time"] / 10)),
        "a": np.append(first["a"], second["a"]),
    }
    with pytest.warns(AccuracyWarning, match="lost the track"):
        track = ParticleFilter(plant, particles=500).track(None, log, log)
    assert rms((track.expected["T"] - log["T"])[50:]) < 0.5


BARE = GAUSSIAN.replace(conditions=None)
LARGE = CoupledPlant({name: {"diffusivity": 1, "left": {"value": 0}, "right": {"value": 0}} for name in "abcdfghk"})


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: MixtureFilter(JUMPING, hypotheses=0), "hypotheses"),
        (lambda: MixtureFilter(JUMPING, hypotheses=257), "256"),
        (lambda: EnsembleFilter(JUMPING, members=0), "members"),
        (lambda: ParticleFilter(JUMPING, particles=10**9), "1,?000,?000"),
        (lambda: ParticleFilter(LARGE, 0.1, disturbance=0, particles=10**6), "use fewer particles"),
        (lambda: ParticleFilter(JUMPING, seed=-1), "seed"),
        (lambda: ParticleFilter(JUMPING, jitter=2), "jitter"),
        (lambda: EnsembleFilter(JUMPING, inflation=0.9), "inflation"),
        (lambda: KalmanFilter(BARE), "no `conditions`.*step=, noise=, disturbance="),
        (lambda: KalmanFilter(BARE, 0.1, disturbance=0), "Pass noise=,"),
        (lambda: KalmanFilter(BARE.replace(unknown=["q"]), 0.1, noise=1, disturbance=0), "level of q is `auto`"),
        (lambda: KalmanFilter(GAUSSIAN, "-1min"), "step must be a positive"),
        (lambda: KalmanFilter(GAUSSIAN, burst=2), "give reject too"),
        (lambda: MixtureFilter(BARE, 0.1, noise=1, disturbance=0, jumps={"q": 1}), "q needs a range"),
        (lambda: MixtureFilter(JUMPING, spikes={"share": 0.1}), "spikes lacks `size`"),
        (lambda: MixtureFilter(JUMPING, prior=np.zeros((5, 3))), r"shape \(examples, 66\)"),
        (lambda: MixtureFilter(JUMPING, prior=np.zeros((5, 66)), doubt=1), "give one of them"),
        (lambda: MixtureFilter(JUMPING).track(None, [0.0], [0.0], smooth=True), "use KalmanFilter"),
        (lambda: MixtureFilter(JUMPING).rejecting(3), "has no gate"),
    ],
)
def test_bad_arguments_name_their_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_only_the_kalman_filter_of_a_linear_plant_exports(tmp_path):
    export(KalmanFilter(GAUSSIAN), tmp_path / "a.c")
    own = (tmp_path / "a.c").read_text()
    export(OptimalMHE(GAUSSIAN, 0.05, samples=2, noise=0.03, disturbance=0.1), tmp_path / "a.c")
    assert (tmp_path / "a.c").read_text() == own
    for estimator in (MixtureFilter(JUMPING), ParticleFilter(JUMPING), KalmanFilter(FAMILIES["nonlinear"])):
        with pytest.raises(ValueError, match="does not export"):
            export(estimator, tmp_path / "b.c")
    assert not (tmp_path / "b.c").exists()


def test_a_state_is_refused_by_a_filter_with_other_settings(tmp_path):
    stream = EnsembleFilter(JUMPING, members=5).stream(None)
    stream.step(0.0, 0.0)
    stream.save(tmp_path / "state")
    for other in (EnsembleFilter(JUMPING, members=6), EnsembleFilter(JUMPING, members=5, jumps={"q": 9})):
        with pytest.raises(ValueError, match="another estimator"):
            other.resume(tmp_path / "state")


@pytest.mark.filterwarnings("ignore::neural_mhe.estimators.AccuracyWarning")
@pytest.mark.parametrize("kind", [MixtureFilter, EnsembleFilter, ParticleFilter])
def test_the_order_of_a_plants_keys_changes_no_result(kind, tmp_path):
    plant = PLANTS["coupled"]
    turned = plant.replace(
        **{key: dict(reversed(plant.description_of(key).items())) for key in ("fields", "measurements")}
    )
    log = draw_log(plant, 12)
    examples = np.random.default_rng(0).normal(size=(30, 4)).repeat([9, 9, 1, 1], axis=1) / [*[1] * 9, *[5] * 11]
    one = small(kind, plant, prior=examples)
    other = small(kind, turned, prior=examples[:, np.r_[9:18, :9, 18, 19]])
    expected = one.run(None, log, log)
    np.testing.assert_allclose(other.run(None, log, log)[:, ::-1], expected, atol=1e-9)
    start = np.outer([1, -1], np.ones(9))
    np.testing.assert_allclose(other.run(start[::-1], log, log)[:, ::-1], one.run(start, log, log), atol=1e-9)
    stream = one.stream(None)
    stream.extend(rows_of(log, slice(11)), rows_of(log, slice(11)))
    stream.save(tmp_path / "state")
    found = other.resume(tmp_path / "state").step(rows_of(log, 11), rows_of(log, 11))
    np.testing.assert_allclose(found[::-1], expected[-1], atol=1e-7)
