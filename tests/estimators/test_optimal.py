"""OptimalMHE and general plants, against shooting, finite volumes and a textbook Kalman filter."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import PLANT, error, periodic_solution

from neural_mhe.estimators import ExactMHE, OptimalMHE
from neural_mhe.models import load
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, simulate

WALL = [(0.02, 0.5, 1.2e6), (0.08, 0.04, 5e4), (0.2, 0.8, 1.5e6)]


def shoot(omega, layers, at, ambient=0.0, v=lambda x: 0, reaction=lambda x: 0):
    """(u, flux) at `at` of three solutions that go like exp(iωt): two free ones, and one driven by the ambient."""
    state, left, found = np.array([1, 0, 0, 0, 1, 0], complex), 0.0, np.zeros((len(at), 2, 3), complex)
    for thickness, k, c in layers:

        def slope(x, y, k=k, c=c):
            (u, flux), kx, cx = y.reshape(2, 3), k(x) if callable(k) else k, c(x) if callable(c) else c
            source = reaction(x) * (u - [0, 0, ambient]) + v(x) * flux / kx - 1j * omega * u
            return np.append(-flux / kx, cx * source)

        solved = solve_ivp(slope, (left, left + thickness), state, "DOP853", dense_output=True, rtol=1e-10, atol=1e-12)
        within = (at >= left - 1e-12) & (at <= left + thickness + 1e-12)
        found[within] = solved.sol(at[within]).T.reshape(-1, 2, 3)
        state, left = solved.y[:, -1], left + thickness
    return found


def periodic(omega, dt, steps, layers, **physics):
    """Any solution will do: each kind of end then gets the signal that this solution has there."""
    x = np.linspace(0, sum(layer[0] for layer in layers), 61)
    basis = shoot(omega, layers, x, **physics)
    weights = np.linalg.solve(basis[[0, -1], 0, :2], np.array([1, 0.6j]) - basis[[0, -1], 0, 2])
    tone = np.exp(1j * omega * dt * np.arange(steps))
    u, flux = (tone[:, None, None] * (basis @ np.append(weights, 1))).real.transpose(2, 0, 1)
    return u, flux, (tone * physics.get("ambient", 0)).real


def end(kind, name, u, inflow, gradient):
    exchange = {"exchange": 3.0, "ambient": name}
    return {
        "value": ({"value": name}, u),
        "gradient": ({"gradient": name}, gradient),
        "flux": ({"flux": name}, inflow),
        "exchange": (exchange, u + inflow / 3),
        "both": (exchange | {"flux": 0.7}, u + (inflow - 0.7) / 3),
    }[kind]


def assert_follows(plant, dt, u, flux, Y, U, **levels):
    mhe, late = OptimalMHE(plant, 100 * dt, 61, **levels), slice(-400, None)
    track = mhe.track(np.full(61, 5.0), Y, U, flux_at=mhe.x[::10])
    assert np.abs(track.values - u)[late].max() < 1e-3 * np.ptp(u)
    assert np.abs(track.flux - flux[:, ::10])[late].max() < 3e-3 * np.ptp(flux)
    truth = simulate(plant, u[0], U, dt, points=61)
    assert plant.growth_rate() > 0 or np.abs(truth.state - u)[late].max() < 1e-5 * np.ptp(u)


@pytest.mark.parametrize(("left", "right"), list(pairwise(["value", "gradient", "flux", "exchange", "both", "value"])))
def test_every_kind_of_end(left, right):
    u, flux, _ = periodic(10, 2e-3, 3000, [(1, 2, 1.5)])
    left, a = end(left, "a", u[:, 0], flux[:, 0], -flux[:, 0] / 2)
    right, b = end(right, "b", u[:, -1], -flux[:, -1], -flux[:, -1] / 2)
    sensors = {"T": {"value": 0.4}, "G": {"gradient": 0.7}}
    plant = ParabolicPlant(conductivity=2, capacity=1.5, left=left, right=right, measurements=sensors)
    mhe = OptimalMHE(plant, 0.2, 61, noise=0.01, disturbance=0.1)
    record = mhe.run(np.full(61, 5.0), {"T": u[:, 24], "G": -flux[:, 42] / 2}, {"a": a, "b": b})
    assert np.abs(record - u)[-400:].max() < 1e-3 * np.ptp(u)
    assert np.abs(simulate(plant, u[0], {"a": a, "b": b}, 2e-3, points=61).state - u).max() < 1e-6


def test_layered_wall():
    u, flux, _ = periodic(0.02 / 300, 300, 4000, WALL)
    layers = [dict(zip(("thickness", "conductivity", "capacity"), layer, strict=True)) for layer in WALL]
    plant = ParabolicPlant(
        layers=layers,
        left={"exchange": "h", "ambient": "room"},
        right={"value": "out"},
        measurements={"Q": {"flux": 0}, "T": {"value": 0.1}},
        parameters={"h": 7.7},
    )
    signals = pd.DataFrame({"Q": flux[:, 0], "T": u[:, 20], "room": u[:, 0] + flux[:, 0] / 7.7, "out": u[:, -1]})
    assert_follows(plant, 300, u, flux, signals, signals)


def test_fin_with_an_ambient():
    u, flux, air = periodic(0.01, 2, 3000, [(0.3, 200, 2.4e6)], ambient=0.5 + 0.3j, reaction=lambda x: -4e-3 * (1 + x))
    ends = {"left": {"value": "base"}, "right": {"flux": "tip"}, "measurements": {"T": {"value": 0.15}}}
    plant = ParabolicPlant("-4e-3*(1 + x)", length=0.3, conductivity=200, capacity=2.4e6, ambient="air", **ends)
    assert_follows(plant, 2, u, flux, u[:, 30], {"base": u[:, 0], "tip": -flux[:, -1], "air": air})


def test_graded_bed_with_flow():
    k, c, v = (lambda x: 1 + 2 * x), (lambda x: 3e6 - 2e6 * x**2), (lambda x: 2e-5 * (1 + x))
    u, flux, _ = periodic(0.02 / 300, 300, 2000, [(0.45, k, c)], v=v)
    ends = {"left": {"value": "top"}, "right": {"value": "deep"}, "measurements": {"T": {"value": 0.15}}}
    plant = ParabolicPlant(length=0.45, conductivity=k, capacity=c, velocity=v, **ends)
    assert_follows(plant, 300, u, flux, u[:, 20], {"top": u[:, 0], "deep": u[:, -1]})


@pytest.mark.parametrize("disturbance", [0, 1e-3, 1.0])
def test_unstable_plant_with_its_sensor_at_the_far_end(disturbance):
    u, flux, _ = periodic(20, 1e-3, 4000, [(1, 1, 1)], reaction=lambda x: 14 + 6 * np.cos(3 * x))
    plant = ParabolicPlant("14 + 6*cos(3*x)", left={"value": "V"}, measurements={"Y": {"gradient": 0}})
    assert_follows(plant, 1e-3, u, flux, -flux[:, 0], {"V": u[:, 0], "U": u[:, -1]}, disturbance=disturbance)


def test_hyperbolic_plant():
    plant = PLANT["hyperbolic"].replace(measurements={"out": {"value": 0}, "mid": {"value": 0.5}})
    mhe = OptimalMHE(plant, disturbance=0.1)
    state, Y, U = periodic_solution(PLANT["hyperbolic"], mhe.dt * np.arange(1500), mhe.x, (0.7, 2.0))
    assert np.abs(mhe.run(np.ones(65), {"out": Y, "mid": state[:, 32]}, U) - state)[-400:].max() < 1e-3 * np.ptp(state)
    delay = OptimalMHE(HyperbolicPlant(speed=2, right={"value": "inlet"}))
    t = delay.dt * np.arange(400)
    assert error(delay.run(np.zeros(65), None, np.sin(3 * t), at=[0])[-99:, 0], np.sin(3 * (t - 0.5))[-99:]) < 1e-4


CELLS, DT, NOISE, Q = 48, 2e-3, 0.05, 0.5
SENSORS = {"a": {"value": 0.25}, "b": {"value": 0.75}}


def finite_differences(cells, reaction):
    generator = cells**2 * (np.eye(cells + 1, k=1) + np.eye(cells + 1, k=-1) - 2 * np.eye(cells + 1))
    generator += reaction * np.eye(cells + 1)
    generator[[0, -1]] = 0
    return generator


@pytest.mark.parametrize(("reaction", "missing", "limit"), [(3, 0, 1.02), (12, 0, 1.02), (12, 1 / 3, 1.05)])
def test_against_a_textbook_kalman_filter(reaction, missing, limit):
    """The errors obey the same equation whatever the input, so the state itself is taken out at every step."""
    rng, x, steps = np.random.default_rng(0), np.linspace(0, 1, CELLS + 1)[1:-1], 8000
    rates, modes = np.linalg.eigh(finite_differences(CELLS, reaction)[1:-1, 1:-1])
    transition, sums = modes * np.exp(rates * DT) @ modes.T, rates[:, None] + rates
    source = modes.T @ np.exp(-0.5 * ((x[:, None] - x) / 0.2) ** 2) @ modes
    spread = Q**2 * modes @ (source * np.expm1(sums * DT) / sums) @ modes.T
    pushes = rng.multivariate_normal(0 * x, spread, steps, check_valid="ignore", method="eigh")
    gaps = (rng.random((steps, 2)) < missing / 2) | (np.arange(steps)[:, None] % 200 < 120 * missing)
    drive = np.linalg.solve(modes * rates @ modes.T, transition - np.eye(len(x)))[:, -1] * CELLS**2

    state, mean, covariance, U, Y, states, means = 0 * x, 0 * x, 0 * spread, [], [], [], []
    for push, gap in zip(pushes, gaps, strict=True):
        U.append(-1.5 * (reaction > 9) * state[23])  # keeps an unstable plant bounded
        state, mean = transition @ state + drive * U[-1] + push, transition @ mean + drive * U[-1]
        covariance = transition @ covariance @ transition.T + spread
        Y.append(np.where(gap, np.nan, state[[11, 35]] + NOISE * rng.normal(size=2)))
        for node, reading in zip(np.array([11, 35])[~gap], Y[-1][~gap], strict=True):
            gain = covariance[node] / (covariance[node, node] + NOISE**2)
            mean, covariance = mean + gain * (reading - mean[node]), covariance - np.outer(gain, covariance[node])
        states.append(state), means.append(mean)

    plant = ParabolicPlant(reaction, measurements=SENSORS)
    mhe = OptimalMHE(plant, 100 * DT, CELLS + 1, noise=NOISE, disturbance=Q, inputs="held")
    track = mhe.track(np.zeros(CELLS + 1), pd.DataFrame(Y, columns=list(SENSORS)), U)
    errors, kalman = (track.values[:, 1:-1] - states)[200:], (np.array(means) - states)[200:]
    assert np.sqrt(np.mean(errors**2) / np.mean(kalman**2)) < limit
    np.testing.assert_allclose(np.mean(track.std[200:, 1:-1] ** 2, 0) ** 0.5, np.mean(errors**2, 0) ** 0.5, rtol=0.15)
    assert missing or np.allclose(track.std[-1], mhe.std)


def test_held_inputs_that_jump_at_every_sample():
    U, x, orders = np.random.default_rng(0).normal(size=300), np.linspace(0, 1, 65), np.pi * np.arange(1, 400)
    line, modes, states, Y = 2 * (-1.0) ** np.arange(2, 401) / orders, 0 * orders, [0 * x], [0.0]
    for value in U[1:]:  # the sine series of u - x U
        modes = (modes - line * value) * np.exp(-(orders**2) * 1e-3)
        (
            states.append(value * x + np.sin(np.outer(x, orders)) @ modes),
            Y.append(value + orders * np.cos(orders) @ modes),
        )
        modes = modes + line * value
    assert error(OptimalMHE(ParabolicPlant(), inputs="held", disturbance=1).run(0 * x, Y, U), states) < 1e-4
    assert error(simulate(ParabolicPlant(), 0, U, 1e-3, inputs="held").Y[1:], Y[1:]) < 1e-4


def test_uneven_times_and_an_insulated_body():
    times, plant = (
        np.cumsum(np.random.default_rng(0).uniform(2e-4, 5e-3, 300)),
        ParabolicPlant(left={"flux": 0}, right={"flux": "q"}),
    )
    mhe = OptimalMHE(plant)
    track = mhe.track(mhe.x**2 / 2 + np.cos(np.pi * mhe.x), None, np.ones(300), times=times)
    since = times[:, None] - times[0]
    assert error(track.values, since + mhe.x**2 / 2 + np.cos(np.pi * mhe.x) * np.exp(-(np.pi**2) * since)) < 1e-4
    assert np.isinf(mhe.std).all()


@pytest.mark.parametrize("seed", range(3))
def test_window_batch_record_stream_and_matrix_agree(seed):
    rng = np.random.default_rng(seed)
    ends = {"left": {"exchange": 2, "ambient": 20}, "right": {"flux": "q"}, "measurements": SENSORS}
    plant = ParabolicPlant(rng.uniform(-5, 5), ambient="air", **ends)
    mhe = OptimalMHE(plant, samples=31, noise={"a": 0.1, "b": 0.3}, disturbance=1, inputs=["linear", "held"][seed % 2])
    start, log = np.cos(2 * mhe.x), pd.DataFrame(rng.normal(size=(400, 4)), columns=["a", "b", "q", "air"])
    assert error(mhe.matrix @ np.append(start, log[:31].T) + mhe.offset, mhe.run(start, log, log)[30]) < 1e-9
    log.loc[[7, 100, 101], "a"] = log.loc[[101, 102], "b"] = np.nan
    record, stream = mhe.run(start, log, log), mhe.stream(start)
    np.testing.assert_allclose([stream.step(row, row) for _, row in log.iterrows()], record, atol=1e-9)
    batch = {name: np.stack([log[name][:31], log[name][200:231]]) for name in log}
    np.testing.assert_allclose(
        mhe(start, batch, batch), [record[30], mhe(start, log[200:231], log[200:231])], atol=1e-9
    )
    np.testing.assert_allclose(mhe.run(start, log, log, at=[0.5], every=7), record[::7, [32]], atol=1e-9)


def test_it_is_the_least_squares_estimate_over_a_window():
    """From a settled arrival cost, minimise over the start's error and the disturbances, by one big linear solve."""
    mhe, rng = OptimalMHE(ParabolicPlant(12), 0.02, 9, 11, noise=0.5, disturbance=1), np.random.default_rng(0)
    owner, Y = mhe.kalman, rng.normal(size=11)
    size, step = owner.model.size, expm(mhe.dt * owner.model.space.generator)
    roots = [
        v * np.sqrt(np.maximum(w, 0)) for w, v in map(np.linalg.eigh, [owner.covariance, owner.model.usual.spread])
    ]
    state, outputs = np.hstack([roots[0], np.zeros((size, 10 * size))]), []
    for i in range(1, 11):
        state = step @ state
        state[:, i * size : (i + 1) * size] += roots[1]
        outputs.append(owner.on_state[0] @ state)
    best = np.linalg.lstsq(np.vstack([outputs, np.eye(11 * size)]), np.append(Y[1:] / 0.5, np.zeros(11 * size)))[0]
    assert error(mhe(np.zeros(9), Y, np.zeros(11)), mhe._rows[:, :size] @ state @ best) < 1e-6


LAYER = {"thickness": 0.1, "conductivity": 1, "capacity": 1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measurements": {"T": {"value": 1.2}}}, "measurements: T: 1.2 is outside"),
        ({"measurements": {"T": {"vlaue": 1}}}, "Did you mean 'value'"),
        ({"measurements": {str(n): {"value": 0} for n in range(65)}}, "limit of 64"),
        ({"layers": [LAYER, LAYER | {"thickness": 0}]}, "layer 2: thickness must be positive"),
        ({"layers": [LAYER] * 21}, "limit of 20"),
        ({"layers": [LAYER], "length": 1.0}, "layers and length exclude"),
        ({"layers": [LAYER] * 2, "measurements": {"G": {"gradient": 0.1}}}, "jumps at a joint"),
        ({"conductivity": "1 - 2*x"}, "conductivity must be positive"),
        ({"conductivity": 1, "capacity": -1}, "capacity must be positive"),
        ({"conductivity": 1, "diffusivity": 1.0}, "diffusivity and conductivity exclude"),
        ({"left": {"value": 0, "flux": 1}}, "left: value and flux exclude"),
        ({"right": {"exchange": 1}}, "exchange and ambient go together"),
        ({"reaction": "aa*x", "parameters": {"a": 1}}, "Did you mean 'a'"),
        ({"parameters": {"pi": 3}}, "cannot use 'pi'"),
        ({"velocity": 1e4}, "flow too fast.*NonlinearMHE"),
        ({"reaction": 45, "measurements": {"T": {"value": 0.5}}}, "unstable mode.*no sensor"),
    ],
)
def test_bad_plants(arguments, message):
    with pytest.raises(ValueError, match=message):
        OptimalMHE(ParabolicPlant(**arguments))


def test_bad_arguments():
    plant, zeros = ParabolicPlant(measurements=SENSORS), np.zeros(101)
    mhe, start = OptimalMHE(plant), np.zeros(65)
    for call, message in [
        (lambda: OptimalMHE(plant, noise=0), "noise must be positive"),
        (lambda: OptimalMHE(plant, noise={"a": 1}), "noise lacks b"),
        (lambda: OptimalMHE(plant, inputs="hold"), "inputs must be"),
        (lambda: mhe(start, zeros, zeros), "Y must be a mapping with a, b"),
        (lambda: mhe.run(start, {"a": zeros, "bb": zeros}, zeros), "lacks 'b'.*Did you mean 'bb'"),
        (lambda: mhe.run(start, {"a": zeros, "b": zeros}, zeros * np.nan), "U must be finite"),
        (lambda: mhe.stream(start).step({"a": 0, "b": 0}, np.nan), "u must be finite"),
        (lambda: ExactMHE(plant), "its own measurements.*OptimalMHE"),
        (lambda: load("parabolic").for_plant(ParabolicPlant(velocity=1)), "a velocity.*OptimalMHE"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_uniform_material_is_the_papers_plant():
    named = ParabolicPlant("a", length="L", conductivity=4, capacity=2, parameters={"a": 3, "L": 2})
    np.testing.assert_allclose(ExactMHE(named).matrix, ExactMHE(ParabolicPlant(3, 2, 2)).matrix)
