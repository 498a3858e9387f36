"""The explicit MHEs against things that do not share their code."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from support import BOUND, KINDS, PLANT, error, periodic_solution, window_of

from neural_mhe.data_gen import SmoothFamily
from neural_mhe.estimators import AccuracyWarning, ExactMHE, solve_kernels
from neural_mhe.numerics import unpack_triangle
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, integrate_observer


def cosine(amplitude, gamma):
    return lambda x: amplitude * np.cos(gamma * np.arccos(x))


CASES = [
    *((ParabolicPlant(reaction), 0.1, 1e-6) for reaction in (0, 25, -25, cosine(25, 9), lambda x: 50 * x - 25)),
    (ParabolicPlant(lambda x: 12 * np.tanh((x - 0.9) / 0.06) - 10), 0.1, 1e-6),  # a front near the measured end
    *((ParabolicPlant(reaction), 0.1, 1e-5) for reaction in (50, -50, cosine(50, 8.5))),
    *((PLANT["parabolic"], horizon, 1e-6) for horizon in (1e-3, 0.1, 1.0)),
    *((HyperbolicPlant(g, f), horizon, 1e-6) for g, f in ((0, 0), (5, 5), (-5, -5)) for horizon in (0.37, 1.0)),
    *((PLANT["hyperbolic"], horizon, 1e-6) for horizon in (0.1, 0.5, 1.0, 1.3)),
    *(
        (SmoothFamily(kind, BOUND[kind], 1).draw(np.random.default_rng(seed)), None, 1e-6)
        for kind in KINDS
        for seed in range(4)
    ),
]


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parent / "reference").glob("*.json")), ids=lambda path: path.stem
)
def test_reference_cases(path):
    case = json.loads(path.read_text())
    mhe = ExactMHE(PLANT[path.stem.split("_")[0]], case["horizon"], decay=case.get("decay", 0))
    assert error(mhe(case["start"], case["Y"], case["U"]), case["expected"]) < 1e-6


@pytest.mark.parametrize(("plant", "horizon", "tolerance"), CASES)
def test_true_start_gives_the_state(plant, horizon, tolerance):
    mhe = ExactMHE(plant, horizon)
    state, Y, U = window_of(mhe, plant)
    assert error(mhe(state[0], Y, U), state[-1]) < tolerance


def mistake(x):
    return 3 * (1 - x) * np.cos(5 * x)


@pytest.mark.parametrize(("plant", "horizon", "tolerance"), [case for case in CASES if case[0].kind == "parabolic"])
def test_wrong_start_gives_the_parabolic_observer(plant, horizon, tolerance):
    mhe = ExactMHE(plant, horizon)
    state, Y, U = window_of(mhe, plant)
    observer = integrate_observer(plant, lambda x: periodic_solution(plant, [0.0], x)[0][0] + mistake(x), Y, U, mhe.dt)
    assert error(mhe(state[0] + mistake(mhe.x), Y, U), observer.state[-1]) < tolerance


def observer_error_by_characteristics(plant, horizon, cells):
    """Heun's method on the observer's error PDE. The kink that the mistake leaves stays on the nodes."""
    x, h = np.linspace(0, 1, cells + 1), 1 / cells
    f = unpack_triangle(plant.unit_coefficients["f"].sampled(cells + 1), cells + 1)
    sources = h * (f - np.diag(f.diagonal()) / 2)
    sources[:, 0] += plant.unit_coefficients["g"](x) - solve_kernels(plant, cells + 1).gain - h * f[:, 0] / 2
    implicit = np.eye(cells + 1) - h / 2 * sources
    implicit[-1] = np.eye(cells + 1)[-1]
    step, u = np.linalg.solve(implicit, np.eye(cells + 1, k=1) @ (np.eye(cells + 1) + h / 2 * sources)), mistake(x)
    for _ in range(round(horizon * cells)):
        u = step @ u
    return u[:: cells // 64]


@pytest.mark.parametrize("horizon", [23 / 64, 0.75, 1.0])
@pytest.mark.parametrize("plant", dict.fromkeys(case[0] for case in CASES[::2] if case[0].kind == "hyperbolic"))
def test_wrong_start_gives_the_hyperbolic_observer(plant, horizon):
    mhe = ExactMHE(plant, horizon)
    state, Y, U = window_of(mhe, plant)
    coarse, middle, fine = (observer_error_by_characteristics(plant, horizon, cells) for cells in (64, 128, 256))
    assert error(mhe(state[0] + mistake(mhe.x), Y, U), state[-1] + (64 * fine - 20 * middle + coarse) / 45) < 1e-6


def test_collocated_hyperbolic_observer_agrees_with_the_reference():
    case = json.loads((Path(__file__).parent / "reference" / "hyperbolic_short_horizon.json").read_text())
    observer = integrate_observer(PLANT["hyperbolic"], case["start"], case["Y"], case["U"], case["horizon"] / 100)
    assert error(observer.state[-1], case["expected"]) < 1e-6


@pytest.mark.parametrize("decay", [0, 8])
def test_start_that_breaks_both_ends_and_a_measured_left_end(decay):
    mhe = ExactMHE(PLANT["parabolic"], decay=decay)
    t = mhe.dt * np.arange(mhe.samples)
    Y, U, left = 30 * np.cos(20 * t), np.sin(9 * t), 3 - np.cos(15 * t)
    observer = integrate_observer(mhe.plant, 20.0, Y, U, mhe.dt, decay=decay, left=left)
    assert error(mhe(np.full(65, 20.0), Y, U, left=left), observer.state[-1]) < 1e-6


def test_hyperbolic_start_that_contradicts_the_input_keeps_its_jump():
    """With Y = U = 0 and a start of 1, w is (1 + ∫ l) moved left by T, and zero behind it."""
    plant, horizon = HyperbolicPlant(0, 4), 0.37
    kernels, mhe = solve_kernels(plant, 1025), ExactMHE(plant, horizon)
    fine = kernels.x
    moved = 1 + np.array([np.trapezoid(row[: i + 1], fine[: i + 1]) for i, row in enumerate(kernels.inverse)])

    def estimate(row):
        def target(y):
            return np.interp(y + horizon, fine, moved)

        x = fine[row]
        integral = quad(
            lambda y: np.interp(y, fine, kernels.direct[row]) * target(y),
            0,
            min(x, 1 - horizon),
            epsabs=1e-6,
            epsrel=1e-6,
        )
        return target(x) * (x + horizon < 1) - integral[0]

    expected = [estimate(row) for row in range(0, 1025, 64)]
    assert error(mhe(np.ones(65), np.zeros(101), np.zeros(101))[::4], expected) < 1e-5


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("points", "samples"), [(64, 100), (81, 128), (200, 77), (65, 2001)])
def test_other_grids(kind, points, samples):
    mhe = ExactMHE(PLANT[kind], 0.6 * PLANT[kind].unit_horizon, points, samples)
    state, Y, U = window_of(mhe, PLANT[kind])
    assert error(mhe(state[0], Y, U), state[-1]) < 1e-6


@pytest.mark.parametrize(("points", "samples"), [(3, 2), (4, 3), (6, 7), (9, 8)])
def test_tiny_grids_are_exact_for_polynomial_solutions(points, samples):
    x, t = np.linspace(0, 1, points), np.linspace(0, 0.5, samples)
    assert error(ExactMHE(HyperbolicPlant(), 0.5, points, samples)(x, t, 1 + t), x + 0.5) < 1e-10
    heat = ExactMHE(ParabolicPlant(), 0.5, points, samples, decay=3)
    assert error(heat(x**2, 2 + 0 * t, 1 + 2 * t, left=2 * t), x**2 + 1) < 1e-8


@pytest.mark.parametrize("kind", KINDS)
def test_eighth_order_in_the_sample_spacing(kind):
    steps, errors = np.array([30, 45, 60]), []
    for count in steps:
        mhe = ExactMHE(PLANT[kind], 1.0, samples=count + 1)
        records = [
            periodic_solution(PLANT[kind], t0 + np.linspace(0, 1, count + 1), mhe.x, [20.0]) for t0 in (0, np.pi / 40)
        ]
        errors.append(np.hypot(*(error(mhe(state[0], Y, U), state[-1]) for state, Y, U in records)))
    assert 7.3 < -np.polyfit(np.log(steps), np.log(errors), 1)[0] < 9.3


def test_truncated_series_converges_at_order_five_halves():
    terms, errors = np.array([8, 16, 32, 64]), []
    for count in terms:
        mhe = ExactMHE(PLANT["parabolic"], points=257, terms=int(count))
        state, Y, U = window_of(mhe, mhe.plant)
        errors.append(error(mhe(state[0], Y, U), state[-1]))
    assert -np.polyfit(np.log(terms), np.log(errors), 1)[0] == pytest.approx(2.5, abs=0.2)


def test_formula_as_printed_misses_the_state():
    """The paper's source term against the corrected one, both by a plain sine series that this test sums itself."""
    plant, horizon = PLANT["parabolic"], 0.1
    kernels, t = solve_kernels(plant, 513), np.linspace(0, horizon, 4001)
    x, weights = kernels.x, np.full(513, 1 / 512)
    weights[[0, -1]] /= 2
    state, Y, U = periodic_solution(plant, t, x)
    n = np.pi * np.arange(1, 13)
    sines = np.sqrt(2) * np.sin(np.outer(n, x))

    def upper_integral(kernel, values):
        return (weights * values) @ kernel - weights * values * kernel.diagonal() * np.where(x < 1, 0.5, 1)

    def estimate(source_of_u):
        drive = np.outer(sines @ (weights * kernels.theta), Y)
        drive += np.outer(sines @ (weights * source_of_u) - np.sqrt(2) * n * np.cos(n), U)
        modes = np.exp(-(n**2) * horizon) * (sines @ (weights * (state[0] + upper_integral(kernels.inverse, state[0]))))
        modes += np.trapezoid(np.exp(-np.outer(n**2, horizon - t)) * drive, t)
        w = (modes - sines @ (weights * x) * U[-1]) @ sines + x * U[-1]
        return w - upper_integral(kernels.direct, w)

    slope = (1.5 * kernels.inverse[-1] - 2 * kernels.inverse[-2] + 0.5 * kernels.inverse[-3]) * 512
    slope[-2:] = slope[-3]  # the difference would leave the triangle
    assert error(estimate(-kernels.gain[-1] * kernels.theta), state[-1]) > 0.3
    assert error(estimate(-slope), state[-1]) < 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_two_horizons_equal_one_of_twice_the_length(kind):
    horizon = 0.4 * PLANT[kind].unit_horizon
    short, long = ExactMHE(PLANT[kind], horizon), ExactMHE(PLANT[kind], 2 * horizon, samples=201)
    state, Y, U = window_of(long, PLANT[kind])
    # A mistake that is flat at x = 1 in the target system leaves no kink for the grid to miss.
    kernels = solve_kernels(PLANT[kind], 1025)
    flat = np.sin(np.pi * kernels.x) ** 8
    start = state[0] + (flat - (kernels.direct @ flat - kernels.direct.diagonal() * flat / 2) / 1024)[::16]
    assert error(short(short(start, Y[:101], U[:101]), Y[100:], U[100:]), long(start, Y, U)) < 1e-6


@pytest.mark.parametrize("decay", [0, 5])
def test_parabolic_error_decays_as_the_paper_says(decay):
    plant = ParabolicPlant(lambda x: 0.5 * np.cos(3 * x))  # mild, or the paper's constant overflows
    overshoot = (1 + 0.5 * np.e) ** 2 * np.exp(0.5 * np.e)
    for horizon in (0.01, 0.1, 0.5):
        on_start = ExactMHE(plant, horizon).matrix[:, :65]
        assert (
            np.exp(-(np.pi**2) * horizon) * 0.99
            < np.linalg.norm(on_start, 2)
            < overshoot * np.exp(-(np.pi**2) * horizon)
        )
    eigenvalues = np.sort(np.abs(np.linalg.eigvals(ExactMHE(PLANT["parabolic"], decay=decay).matrix[:, :65])))[::-1]
    np.testing.assert_allclose(eigenvalues[:3], np.exp(-0.1 * ((np.pi * np.arange(1, 4)) ** 2 + decay)), rtol=1e-5)


def test_hyperbolic_error_decays_as_the_paper_says():
    plant, start = HyperbolicPlant(1, 0.5), np.sin(np.pi * np.linspace(0, 1, 65))
    direct = 0.5 * np.exp(0.5)
    for horizon in (0.25, 0.5, 0.75):
        bound = np.exp(3 * (1 - horizon)) * (1 + direct * np.exp(direct)) * (1 + direct)
        assert 0 < np.linalg.norm(ExactMHE(plant, horizon).matrix[:, :65] @ start) < bound * np.linalg.norm(start)
    assert not ExactMHE(PLANT["hyperbolic"], 1.0).matrix[:, :65].any()


def test_doubtful_results_come_with_a_warning():
    with pytest.warns(AccuracyWarning, match="rough"):
        ExactMHE(ParabolicPlant(lambda x: 20.0 * (x > 0.4)))
    with pytest.warns(AccuracyWarning, match="diverge"):
        ExactMHE(HyperbolicPlant(), 1.5 / 64)
