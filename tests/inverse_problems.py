"""Records with an unknown, made by simulating the same body with that unknown as a known input."""

import numpy as np

from neural_mhe.plants import ParabolicPlant, simulate

SLAB = ParabolicPlant(
    parameters={"q": 0}, unknown=["q"], left={"flux": "q"}, right={"flux": 0}, measurements={"T": {"value": 1}}, start=0
)
BED = ParabolicPlant(
    length=0.4,
    diffusivity=7e-7,
    velocity="v",
    parameters={"v": 0},
    unknown=["v"],
    left={"value": "top"},
    right={"value": "deep"},
    measurements={"A": {"value": 0.1}, "B": {"value": 0.2}},
)
OFFSET_BED = BED.replace(
    parameters={"b": 0},
    unknown={"v": "auto", "b": 0},
    measurements={"A": {"value": 0.1, "offset": "b"}, "B": {"value": 0.2}},
)
QUENCHED = ParabolicPlant(
    geometry="cylinder",
    length=0.02,
    conductivity="15 + 0.012*u",
    capacity=4e6,
    parameters={"h": 400},
    unknown=["h"],
    right={"exchange": "h", "ambient": 20},
    measurements={"T": {"value": 0.018}},
    start=850,
)


def triangle(t):
    return np.interp(t, [0, 0.6, 1.2], [0, 0.6, 0])


def triangular_flux(seed, samples=31):
    """Beck's test: times, readings and the flux."""
    t = 0.06 * np.arange(samples)
    plant = ParabolicPlant(left={"flux": "q"}, right={"flux": 0}, measurements={"T": {"value": 1}})
    clean = simulate(plant, 0, {"q": triangle(t)}, 0.06, inputs="linear").Y["T"]
    return t, clean + 0.005 * np.random.default_rng(seed).normal(size=samples), triangle(t)


def seepage(seed, days=20, dt=1800.0):
    t, rng = dt * np.arange(int(days * 86400 / dt)), np.random.default_rng(seed)
    log = {"t": t, "top": 15 + 4 * np.sin(2 * np.pi * t / 86400), "deep": 11 + 0 * t}
    log["flow"] = 4e-6 * np.cos(2 * np.pi * t / (15 * 86400))
    plant = BED.replace(unknown=None, inputs=["flow"], velocity="flow")
    truth = simulate(plant, lambda x: 15 - 10 * x, log, dt)
    return log | {name: values + 0.03 * rng.normal(size=len(t)) for name, values in truth.Y.items()}


def quench(seed):
    t = 0.25 * np.arange(400)
    log = {"t": t, "true h": np.where(t < 40, 500.0, 2500.0)}
    plant = QUENCHED.replace(unknown=None, inputs={"H": "true h"}, right={"exchange": "H", "ambient": 20})
    return log | {
        "T": simulate(plant, None, log, 0.25, inputs="linear").Y["T"] + np.random.default_rng(seed).normal(0, 0.5, 400)
    }
