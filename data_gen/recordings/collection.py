"""All the recordings of a plant: checked against each other, and as the shards of a dataset."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...common import Array, checks
from ...estimators.levels import white_noise
from ...plants import Plant, columns, require_plant
from ...plants.parts.recordings import SPLITS
from ...plants.recorded import without_equation
from ..settings import RecordingSettings
from .consistency import Consistency
from .overlaps import Overlaps
from .reading import MAX_POSITIONS, read_split
from .recording import Recording

VALIDATION_PARTS = 6
LEAD_IN = 300  # samples before a scored stretch, on which an estimator settles
FEWEST_SAMPLES = {"train": 100, "validation": 10, "test": 2}  # with a known state
SAME_STEP = 0.01
SAME_POSITION = 1e-6  # of the length
FEWEST_CELLS = 16
USUAL_CELLS = 48
MOST_CELLS = 128
CELLS_FOR_A_SENSOR = 4


class _Summary:
    """What the training recordings show of the signals, gathered one recording at a time."""

    def __init__(self, plant: Plant, noise: dict[str, float]) -> None:
        self._plant = plant
        self._added_noise = noise
        self._ranges = dict.fromkeys(plant.inputs, (np.inf, -np.inf))
        self._squares = dict.fromkeys(plant.measurements, 0.0)
        self._sizes = dict.fromkeys(plant.measurements, 0.0)
        self._readings = dict.fromkeys(plant.measurements, 0)
        self._known_groups: set[str] = set()

    def add(self, recording: Recording) -> None:
        for name, values in recording.inputs.items():
            low, high = self._ranges[name]
            self._ranges[name] = min(low, float(values.min())), max(high, float(values.max()))
        for name, values in recording.readings.items():
            known = values[~np.isnan(values)]
            if len(known) > 2:
                added = self._added_noise[name] * (name in recording.from_state)
                self._squares[name] += len(known) * (added or white_noise(known)) ** 2
                self._sizes[name] = max(self._sizes[name], float(np.abs(known).max()))
                self._readings[name] += len(known)
        state = recording.fields | recording.lumps
        self._known_groups |= {name for name, values in state.items() if not np.isnan(values).all()}

    def conditions(self, step: float) -> dict[str, Any]:
        for name in (*self._plant.fields, *self._plant.lumps):
            if name not in self._known_groups:
                raise ValueError(f"No training recording has a known value of {name!r} in its `state`; add some.")
        noise = {}
        for name, count in self._readings.items():
            if not count:
                raise ValueError(f"No training recording has readings of {name!r}; add some, or leave that sensor out.")
            noise[name] = _rounded(max((self._squares[name] / count) ** 0.5, 1e-6 * self._sizes[name], 1e-30))
        inputs = {}
        for name, (low, high) in self._ranges.items():
            margin = 0.0 if low < high else 1e-6 * abs(low) + 1e-30
            inputs[name] = {"range": [low - margin, high + margin]}
        return {"step": step, "noise": noise, "inputs": inputs}


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def _merged(x: Array, length: float) -> Array:
    x = np.unique(x)
    x = x[np.diff(x, prepend=-np.inf) > SAME_POSITION * length]
    if len(x) > MAX_POSITIONS:
        raise ValueError(
            f"The recordings have over {MAX_POSITIONS:,} different positions `x` in all; put them on one grid."
        )
    return x


def _usual_points(plant: Plant, x: Array) -> int:
    """Enough to tell the closer of the recorded positions apart. Only many sensors call for more than the usual."""
    known = _merged(np.append(x, [each.position for each in plant.measurements.values()]), plant.length)
    gap = np.quantile(np.diff(known), 0.25) if len(known) > 1 else plant.length
    most = np.clip(CELLS_FOR_A_SENSOR * len(plant.measurements), USUAL_CELLS, MOST_CELLS)
    return int(np.clip(np.ceil(1.5 * plant.length / gap), FEWEST_CELLS, most)) + 1


class Recordings:
    """A plant's `recordings`, read and checked, for `generate`. Whatever is wrong with them raises ValueError here.

    Args:
        points: the size of the models' grid; by default from 17 to 129, as the recorded positions and the sensors need.
        seed: the random seed of the `noise` on the validation and the test readings.

    Attributes:
        settings: the settings of their dataset, with a checksum of the recordings.
        notes: what was filled in or assumed.
    """

    def __init__(self, plant: Plant, points: int | None = None, seed: int = 0) -> None:
        sources = require_plant(plant, with_equation=False).recordings
        if sources is None:
            raise ValueError("The plant has no `recordings`; list them, as in {train: [a.npz], test: [b.npz]}.")
        if not plant.measurements and not plant.inputs:
            raise ValueError("The plant has no `measurements` and no `inputs`, so a model would read nothing; add one.")
        self._plant = plant
        self._sources = sources
        self.notes: list[str] = []
        self.digests: dict[tuple[str, int], tuple[str, str]] = {}  # by shard: a name and a digest
        summary = _Summary(plant, sources.noise)
        shards: Counter[str] = Counter()
        known_samples: Counter[str] = Counter()
        x = np.zeros(0)
        first = None
        consistency = Consistency(self.notes)
        for split, recording in self._each(self.notes):
            first = first or recording
            if len(recording) > 2 and abs(recording.step / first.step - 1) > SAME_STEP:
                raise ValueError(
                    f"The steps differ: the times `t` of {first.name} are {first.step:g} apart, and those of "
                    f"{recording.name} {recording.step:g}. Resample all recordings to one step."
                )
            consistency.add(recording)
            if split == "train":
                summary.add(recording)
            self.digests[split, shards[split]] = recording.name, recording.digest()
            shards[split] += 1
            known_samples[split] += int(np.sum(~np.isnan(recording.state()).all(axis=1)))
            x = _merged(np.append(x, recording.x), plant.length)
        self._require_enough(known_samples)
        assert first is not None
        self.notes = list(dict.fromkeys(self.notes))
        conditions = summary.conditions(_rounded(first.step, 7))
        every_digest = "".join(digest for _, digest in self.digests.values())
        self.settings = RecordingSettings(
            plant=without_equation(plant).description() | {"conditions": conditions},
            equation=plant.replace(taught=None, outputs=None).description() if plant.has_equation else None,
            positions=x.tolist(),
            points=_usual_points(plant, x) if points is None else checks.count("points", points, 5, 257),
            train=shards["train"],
            validation=shards["validation"],
            test=shards["test"],
            known_samples=dict(known_samples),
            noise=sources.noise,
            digest=hashlib.sha256(every_digest.encode()).hexdigest()[:16],
            seed=checks.count("seed", seed, 0),
        )

    def _require_enough(self, known_samples: Counter[str]) -> None:
        for split, least in FEWEST_SAMPLES.items():
            if known_samples[split] < least:
                names = dict.fromkeys(name for (own, _), (name, _) in self.digests.items() if own == split)
                raise ValueError(
                    f"That is too little data: `state` is known at {known_samples[split]} {split} sample(s) "
                    f"({', '.join(names)[:300] or 'no file'}), and at least {least} are needed. Add recordings, or "
                    "lengthen the period. Unless `validation` is given, it takes the last sixth of `train`."
                )

    def _each(self, notes: list[str]) -> Iterator[tuple[str, Recording]]:
        overlaps = Overlaps()
        for split in SPLITS:
            for recording in read_split(self._plant, self._sources, split, notes):
                overlaps.add(split, recording)
                cut = len(recording) - len(recording) // VALIDATION_PARTS
                if split != "train" or self._sources.splits["validation"] or cut == len(recording):
                    yield split, recording
                    continue
                yield split, recording.rows(slice(cut))
                first = max(cut - LEAD_IN, 0)
                yield "validation", recording.rows(slice(first, None)).unknown_before(cut - first)

    def shards(self, settings: RecordingSettings) -> Iterator[tuple[tuple[str, int], dict[str, np.ndarray]]]:
        """One for each recording, in the order that the names have in these `settings`. It reads the files again."""
        plant = settings.family()
        x = np.array(settings.positions)
        numbers: Counter[str] = Counter()
        for split, recording in self._each([]):
            shard = split, numbers[split]
            numbers[split] += 1
            digest = recording.digest()
            if digest != self.digests.get(shard, ("", ""))[1]:
                raise ValueError(f"{recording.name} changed while it was being read; give the command again.")
            count = len(recording)
            fields = np.full((count, len(plant.fields), len(x)), np.nan, np.float32)
            places = np.searchsorted(x, recording.x + SAME_POSITION * plant.length).clip(1) - 1
            for index, name in enumerate(plant.fields):
                fields[:, index, places] = recording.fields[name]
            lumps = columns([recording.lumps[name] for name in plant.lumps], count)
            clean = columns([recording.readings[name] for name in plant.measurements], count)
            noise = np.array([settings.noise[name] * (name in recording.from_state) for name in plant.measurements])
            rng = np.random.default_rng([settings.seed, SPLITS.index(split), shard[1]])
            arrays = {
                "t": recording.t - recording.t[0],
                "Y": clean + noise * rng.normal(size=clean.shape),
                "U": columns([recording.inputs[name] for name in plant.inputs], count),
                "clean": clean,
                "state": np.hstack([fields.reshape(count, -1), lumps], dtype=np.float32),
                "noise": noise.astype(float),
                "digest": np.frombuffer(bytes.fromhex(digest), np.uint8),
            }
            yield shard, {name: values[None] for name, values in arrays.items()}
