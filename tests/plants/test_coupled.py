"""Coupled plants against closed forms, and what they conserve."""

import warnings

import numpy as np
import pytest
from closed_forms import share
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.stats import ncx2

from neural_mhe.plants import CoupledPlant, ParabolicPlant, simulate
from neural_mhe.plants.discrete.stepper import Stepper

CLOSED = {"left": {"flux": 0}, "right": {"flux": 0}}
WALLS = {"left": {"value": 0}, "right": {"value": 0}}


def test_schumanns_bed():
    fields = {
        "fluid": {"velocity": 1, "source": "solid - fluid", "left": {"value": 1}, "start": 0},
        "solid": {"source": "fluid - solid", "start": 0},
    }
    run = simulate(CoupledPlant(fields, length=8), None, None, 1.0, samples=11, points=9)
    assert run.state.shape == (11, 2, 9)
    assert [run.state[3, 0, 2], run.state[10, 0, 5]] == pytest.approx([0.394297, 0.563917], abs=1e-3)
    assert run.state[10, 0, 1:8] == pytest.approx(ncx2.sf(2 * run.x, 2, 2 * (10 - run.x))[1:8], abs=1e-3)


def test_a_counter_flow_exchanger():
    fields = {
        "hot": {"velocity": 1, "source": "5*(cold - hot)", "left": {"value": 1}},
        "cold": {"capacity": 1 / 0.7, "velocity": -1, "source": "5*(hot - cold)", "right": {"value": 0}},
    }
    assert 1 - simulate(CoupledPlant(fields), 0, None, 2.0, samples=21).state[-1, 0, -1] == pytest.approx(
        0.920670, abs=1e-3
    )


def test_still_water_over_a_bump_stays_at_rest_in_the_form_that_the_manual_gives():
    fields = {
        "level": {"flux": "(level - bed)*w", "start": 0.5},
        "w": {"flux": "w^2/2 + 9.81*level", "start": 0, **WALLS},
    }
    lake = CoupledPlant(fields, length=25, define={"bed": "0.2*exp(-(x - 10)^2/2)"})
    with warnings.catch_warnings(action="error"):
        run = simulate(lake, None, None, 1.0, samples=21)
    np.testing.assert_allclose(run.state[:, 0], 0.5, atol=1e-9)
    np.testing.assert_allclose(run.state[:, 1], 0, atol=1e-9)


def test_stokers_dam_break():
    fields = {"h": {"flux": "q", "start": "0.003 - 0.002*sign(x - 5)"}, "q": {"flux": "q^2/h + 9.81*h^2/2", "start": 0}}
    run = simulate(CoupledPlant(fields, length=10), None, None, 1.0, samples=7, points=1001)
    depth = run.state[-1, 0]
    assert depth[550] == pytest.approx(0.00253936, rel=1e-3)
    assert run.x[np.argmax(depth < (0.00253936 + 0.001) / 2)] == pytest.approx(6.25978, abs=0.02)
    assert depth.min() > 0.00098


@pytest.mark.parametrize(
    "flow", [{"velocity": 1, "left": {"exchange": 1, "ambient": 1}}, {"flux": "c", "left": {"flux": 1}}]
)
def test_a_reactor_with_danckwerts_ends(flow):
    plant = CoupledPlant({"c": flow | {"diffusivity": 0.2, "source": "-c", "right": {"gradient": 0}}})
    assert simulate(plant, 0, None, 1.0, samples=12).state[-1, 0, -1] == pytest.approx(0.416615, abs=1e-3)


def reversing(x, t):
    return np.sin(4 * (x - 0.4 * np.sin(2 * t)))[:, None]


def standing(x, t):
    return np.stack([np.cos(np.pi * x) * np.cos(2 * np.pi * t), 2 * np.sin(np.pi * x) * np.sin(2 * np.pi * t)], axis=1)


def travelling(x, t):
    level = np.exp(-(((x - 2 * t + 0.5) / 0.2) ** 2))
    return np.stack([level, 2 * level], axis=1)


def reacting(x, t):
    rates = np.array([[-1 - 0.1 * np.pi**2, 2], [-3, -0.02 * np.pi**2]])
    return np.array([expm(rates * each) @ [1, 0.5] for each in t[:, 0]])[..., None] * np.cos(np.pi * x)


ROOT = brentq(lambda z: np.tan(z) - 1 / (0.5 * z), 0.1, 1.5)


def with_a_tank(x, t):
    return (np.sin(ROOT * x) * np.exp(-(ROOT**2) * t))[:, None]


ENTERING = {"left": {"value": "sin(4*(-0.4*sin(2*t)))"}, "right": {"value": "sin(4*(1 - 0.4*sin(2*t)))"}}
CASES = {
    reversing: CoupledPlant({"a": {"velocity": "0.8*cos(2*t)", **ENTERING}}),
    standing: CoupledPlant({"level": {"flux": "speed"}, "speed": {"flux": "4*level", **WALLS}}),
    travelling: CoupledPlant(
        {"level": {"flux": "speed", "left": {"value": "exp(-((0.5 - 2*t)/0.2)^2)"}}, "speed": {"flux": "4*level"}}
    ),
    reacting: CoupledPlant(
        {
            "u": {"diffusivity": 0.1, "source": "2*v - u", **CLOSED},
            "v": {"diffusivity": 0.02, "source": "-3*u", **CLOSED},
        }
    ),
    with_a_tank: CoupledPlant(
        {"rod": {"diffusivity": 1, "left": {"value": 0}, "right": {"exchange": 1e6, "ambient": "tank"}}},
        {"tank": {"capacity": 0.5, "source": "1e6*(rod(1) - tank)", "start": float(np.sin(ROOT))}},
    ),
}


def error_of(solution, steps=100, **options):
    plant = CASES[solution]
    start = [
        lambda x, field=field: solution(np.ravel(x), np.zeros((1, 1)))[0, field].reshape(np.shape(x))
        for field in range(len(plant.fields))
    ]
    run = simulate(plant, start, None, 2 / steps, samples=steps + 1, **options)
    return max(
        share(*pair)
        for pair in zip(run.state.swapaxes(0, 1), solution(run.x, run.t[:, None]).swapaxes(0, 1), strict=True)
    )


@pytest.mark.parametrize("solution", CASES)
def test_a_closed_form_at_the_default_grid(solution):
    assert error_of(solution) < 2e-3


@pytest.mark.parametrize("solution", CASES)
def test_second_order(solution):
    assert np.log2(error_of(solution, 100, nodes=17) / error_of(solution, 1600, nodes=65)) / 2 > 1.8


@pytest.mark.parametrize("seed", range(6))
def test_what_is_conserved(seed):
    """Between walls, in fields that react and travel, and a lump at an end."""
    rng, geometry = np.random.default_rng(seed), ("slab", "cylinder", "sphere")[seed % 3]
    fields = {
        "a": {
            "capacity": 2,
            "conductivity": "0.1*k*(1 + b^2)",
            "flux": "v*a^2",
            "source": "r*(b^2 - a)",
            "left": {"flux": 0},
            "right": {"flux": "tank - a"},
        },
        "b": {"flux": "v*sin(3*t)*b*sin(pi*x)", "source": "r*(a - b^2)", **CLOSED},
    }
    plant = CoupledPlant(
        fields,
        {"tank": {"capacity": 0.3, "source": "a(1) - tank"}},
        parameters=dict(zip("kvr", rng.uniform(0.2, 2, 3).tolist(), strict=True)),
        **({"geometry": geometry, "inner_radius": 0.5} if seed % 3 else {}),
    )
    stepper = Stepper(plant, 33, 0.1)
    states, _ = stepper.states(rng.uniform(0.5, 1.5, stepper.size), 0.1 * np.arange(30.0)[:, None], stepper.weights([]))
    totals = states[:, :-1] @ stepper.grid.sensible[:-1] + 0.3 * states[:, -1]
    assert np.ptp(totals) < 1e-6 * totals[0]
    assert np.ptp(states[:, -1]) > 0.01


def test_a_front_at_ten_cells_a_sample_stays_sharp_and_within_its_levels():
    run = simulate(CoupledPlant({"a": {"velocity": 1, "left": {"value": 1}}}), 0, None, 10 / 64, samples=5, nodes=65)
    assert -0.02 < run.state.min() < run.state.max() < 1.03
    assert ((run.state[-1, 0] > 0.1) & (run.state[-1, 0] < 0.9)).sum() < 8  # plain upwinding gives 16


def test_one_field_is_the_parabolic_plant():
    keys = {
        "conductivity": "1 + u^2",
        "velocity": 2,
        "source": "sin(3*x)",
        "left": {"value": "U"},
        "right": {"exchange": 2, "ambient": 1},
    }
    U = np.sin(np.arange(20) / 3)
    one, coupled = (simulate(plant, 0, U, 0.05).state for plant in (ParabolicPlant(**keys), CoupledPlant({"T": keys})))
    assert coupled[:, 0] == pytest.approx(one, abs=1e-12)


A = {"velocity": 1, "left": {"value": 1}}
WAVES = {"level": {"flux": "speed"}, "speed": {"flux": "9.81*level"}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fields": {"air": A, "rock": {"source": "ari - rock"}}}, "fields: rock: source: 'ari'.*Did you mean 'air'"),
        (
            {"fields": {"h": A}, "parameters": {"h": 1}},
            "'h' under `fields` and 'h' under `parameters` would have the same name",
        ),
        ({"fields": {"a": {"velocity": 1}}}, "a: too few ends at the left"),
        ({"fields": {"a": {"velocity": "flow"}}, "inputs": ["flow"]}, "too few ends"),
        ({"fields": {"a": {"diffusivity": 1, "left": {"flux": 0}}}}, "too few ends.*`right`"),
        ({"fields": {"a": A | {"right": {"value": 0}}}}, "too many ends at the right"),
        ({"fields": {"a": {"left": {"value": 0}}}}, "too many ends: nothing flows"),
        (
            {"fields": {name: each | {"left": {"value": 0}} for name, each in WAVES.items()}},
            "level and speed: too many",
        ),
        ({"fields": WAVES | {"speed": {"flux": "-level"}}}, "no real speed"),
        ({"fields": {"a": A | {"capacity": -1}}}, "fields: a: capacity must be positive"),
        ({"fields": {"a": A}, "lumps": {"b": {"capacity": -1}}}, "lumps: b: capacity must be positive"),
        ({"fields": {"a": A}, "lumps": {"b": {"source": "a(2)"}}}, r"a\(2\): 2 is outside the plant"),
        ({"fields": {"a": A}, "lumps": {"b": {"source": "a"}}}, r"give its position, as in a\(0.5\)"),
        ({"fields": {"a": A | {"source": "a(0.5)"}}}, "for a lump, an end or a measurement"),
        ({"fields": {"a": A}, "measurements": {"y": {"reads": "a", "at": 3}}}, "3 is outside the plant"),
        ({"fields": {"a": A}, "measurements": {"y": {"reads": "2*a"}}}, "add `at`"),
        ({"fields": {"a": A | {"speed": 1}}}, "has no key 'speed'"),
        ({"fields": {f"a{index}": {} for index in range(9)}}, "limit of 8"),
        ({"fields": {"a": A}, "lumps": {f"b{index}": {"source": 1} for index in range(17)}}, "limit of 16"),
        ({"fields": {"a": {"layers": [{"thickness": 2}]}}, "length": 1}, "share one length"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        CoupledPlant(**arguments)


@pytest.mark.parametrize(
    ("source", "message"), [("b^2", r"Row 2.*\|b\|"), ("-1 + 0*sqrt(b)", "Row 3.*fields: b: source")]
)
def test_a_solve_that_fails_names_the_row_and_the_field(source, message):
    with pytest.raises(ValueError, match=message):
        simulate(
            CoupledPlant({"a": A | {"start": 5}, "b": {"source": source, "start": 1.1}}), None, None, 0.5, samples=9
        )


def test_sorption_in_four_fields():
    """The case test_mpne_ex1 of AdePy (github.com/cneyens/adepy, MIT), after Neville, Ibaraki and Sudicky (2000)."""
    fields = {
        "mobile": {
            "capacity": "wet + near*0.429/2",
            "flux": "5.11*mobile",
            "conductivity": "wet*3.673",
            "source": "0.075*(still - mobile) - near*0.663*(0.429/2*mobile - held)",
            "left": {"flux": "5.11*0.25*(1 - sign(t - 7.672))"},
            "right": {"gradient": 0},
        },
        "still": {
            "capacity": "0.473 - wet + far*0.416/2",
            "source": "0.075*(mobile - still) - far*0.663*(0.416/2*still - bound)",
        },
        "held": {"source": "0.663*(0.429/2*mobile - held)"},
        "bound": {"source": "0.663*(0.416/2*still - bound)"},
    }
    plant = CoupledPlant(fields, length=30, define={"wet": "0.929*0.473", "near": "0.929*1.36", "far": "0.071*1.36"})
    outlet = simulate(plant, 0, None, 2.0, samples=11).state[2::2, :2, -1]
    assert outlet[:, 0] == pytest.approx([0.07822927, 0.4032173, 0.3568394, 0.08182431, 0.01647702], abs=5e-4)
    assert outlet[:, 1] == pytest.approx([0.027763, 0.3497636, 0.4109601, 0.1271045, 0.03032484], abs=5e-4)


def test_a_tolerance_sets_the_error_of_the_steps():
    plant = CoupledPlant({"a": {"source": "-a*b"}, "b": {"source": "-a*b"}})
    errors = []
    for tolerance in (1e-2, 1e-4):
        found = simulate(plant, 1, None, 2.0, samples=6, nodes=5, points=2, tolerance=tolerance)
        errors.append(np.abs(found.state[:, 0, 0] - 1 / (1 + found.t)).max())
    assert errors[1] < 1e-4 < 10 * errors[0] < 0.1
    assert errors[1] < errors[0] / 10
    with pytest.raises(ValueError, match="tolerance has no effect"):
        simulate(ParabolicPlant(), 0, np.zeros(9), 0.01, tolerance=1e-3)


@pytest.mark.parametrize("depth", ["h", "max(h, 1e-6)"])
def test_a_dry_bed_names_the_flux_that_fails_and_a_thin_film_mends_it(depth):
    fields = {"h": {"flux": "q", "bounds": [0, np.inf]}, "q": {"flux": f"q^2/{depth} + 9.81*h^2/2", "start": 0}}
    plant = CoupledPlant(fields, length=20, measurements={"G": {"reads": "h", "at": 10}})

    def dam_break(film):
        return simulate(plant, {"h": lambda x: np.where(x < 10, 1, film)}, None, 0.05, samples=21, nodes=257)

    with pytest.raises(ValueError, match="fields: q: flux") as caught:
        dam_break(0)
    assert "source" not in str(caught.value)
    assert dam_break(1e-3).Y["G"][-1] == pytest.approx(4 / 9, abs=0.01)  # Ritter's solution


def test_a_pressure_gradient_in_a_cylinder_as_the_manual_writes_it():
    fields = {
        "p": {"flux": "v", "left": {"value": 1}},
        "v": {"flux": "p", "source": "p/(0.5 + x)", "right": {"value": 0}},
    }
    plant = CoupledPlant(fields, geometry="cylinder", inner_radius=0.5)
    assert np.abs(simulate(plant, {"p": 1, "v": 0}, None, 0.1, samples=30, nodes=33).state[:, 1]).max() < 1e-3
