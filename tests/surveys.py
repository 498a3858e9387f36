"""Small recordings of waves that drift round a ring or along a line, which have a closed form."""

import numpy as np

from neural_mhe.plants import RecordedPlant

X = np.array([0, 0.07, 0.15, 0.2, 0.3, 0.38, 0.5, 0.55, 0.66, 0.75, 0.8, 0.9, 1.0])
SENSORS = {"a": 0.1, "b": 0.4, "c": 0.65, "d": 0.95}
STEP = 0.5
SPEED = 0.125


def wave(seed, x, t):
    """(sample, position): u(x - SPEED t), for a random sum of tones."""
    rng = np.random.default_rng(seed)
    numbers, phases = rng.uniform(2, 12, 12), rng.uniform(0, 2 * np.pi, 12)
    return 10 + np.sin(numbers * (np.asarray(x)[:, None] - SPEED * t[:, None, None]) + phases).sum(axis=-1) / 2.5


def survey(seed, samples=240, x=X):
    t = STEP * np.arange(samples)
    noise = 0.02 * np.random.default_rng([seed, 1]).normal(size=(samples, len(SENSORS)))
    readings = wave(seed, list(SENSORS.values()), t) + noise
    return {"t": t, "x": x, "state": wave(seed, x, t), **dict(zip(SENSORS, readings.T, strict=True))}


def drifting(**recordings):
    recordings = {"train": [survey(seed) for seed in range(3)], "test": [survey(9)]} | recordings
    return RecordedPlant(1, {name: {"value": x} for name, x in SENSORS.items()}, recordings=recordings)


def two_fields(seed, samples=200):
    """The second field is a thousand times larger, and follows an input. The lump is the first one's mean."""
    arrays = survey(seed, samples)
    first = arrays.pop("state")
    heat = np.sin(arrays["t"] / 3 + seed)
    state = np.stack([first, 1000 * (first - 10 + heat[:, None] * X)], axis=1)
    further = {"mean": first.mean(axis=1), "heat": heat, "fan": np.cos(arrays["t"]), "square": (arrays["b"] - 10) ** 2}
    return arrays | {"state": state} | further


def coupled(**arguments):
    """It has a sensor of each field, of the lump and of another quantity; and on a ring, one on the seam."""
    measurements = {name: {"reads": "level", "at": x} for name, x in SENSORS.items()}
    measurements |= {
        "e": {"reads": "stress", "at": 1.0},
        "tank": {"reads": "mean"},
        "square": {"reads": "power", "at": 0.4},
    }
    return RecordedPlant(
        1,
        measurements,
        inputs=["heat", "fan"],
        fields=["level", "stress"],
        lumps=["mean"],
        bounds={"level": [8.5, ".inf"]},
        recordings={"train": [two_fields(0), two_fields(1)], "test": [two_fields(2)], "noise": {"tank": 0.05}},
        **arguments,
    )
