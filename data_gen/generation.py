"""Build a dataset, keeping whatever sound shards are already there."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..common import DamagedFileError, as_found, checks, remove_partial_files, require_same_settings, write_atomically
from ..common.locks import locked
from ..common.progress import progress_bar
from ..estimators import ExactMHE
from ..plants import Plant, plant_class
from .paper.families import Family
from .paper.pairs import draw_windows
from .recordings import Recordings
from .records.simulations import build_records, report_failures
from .settings import SPLITS, DataSettings, RecordSettings
from .store import MANIFEST, Dataset, describe, encode_shard, manifest_text
from .workers import run_tasks

log = logging.getLogger(__name__)
MOST_NOTES = 12
TOGETHER = 32  # plants whose kernels are marched side by side


def describe_family(family: Family) -> dict[str, Any]:
    return {"class": type(family).__name__, **family.recorded_arguments()}


def describe_dataset(
    settings: DataSettings | RecordSettings | Recordings, family: Family | None, outside: Family | None
) -> dict[str, Any]:
    if isinstance(settings, Recordings):
        if family is not None or outside is not None:
            raise ValueError("Recordings need no families; leave those out.")
        return describe(settings.settings, {}, {})
    if isinstance(settings, RecordSettings):
        if family is not None or outside is not None or not settings.plant:
            raise ValueError("RecordSettings take their family from their `plant`; give that, and no families.")
        return describe(settings, {}, {})
    if family is None or outside is None:
        raise ValueError("DataSettings need a `family`, and an `outside` one to test on.")
    return describe(settings, describe_family(family), describe_family(outside))


def plant_mhe(settings: DataSettings, plant: Plant) -> ExactMHE:
    """The exact MHE that a dataset's labels come from, for a plant in any units."""
    if not isinstance(plant, Plant) or plant.kind != settings.kind:
        raise ValueError(f"The family drew a {type(plant).__name__}, but the data are {settings.kind}; check pde=.")
    scale = plant.time_scale
    grids = settings.points, settings.samples
    return ExactMHE(plant, settings.horizon * scale, *grids, settings.decay / scale, inputs=settings.inputs)


def plant_arrays(settings: DataSettings, plant: Plant, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """One plant's part of a shard, on the unit domain."""
    mhe = plant_mhe(settings, plant)
    plant = mhe.plant
    matrix = mhe.matrix.astype(np.float32)
    matrix[:, mhe.points : mhe.points + mhe.samples] /= plant.output_scale
    growth = np.array(plant.growth_rate() * plant.time_scale)
    windows = draw_windows(mhe, rng, settings.windows, settings.noise)
    return {"plant": plant.encoding(), "growth": growth, "matrix": matrix, **windows}


def stack_plants(plants: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.stack([plant[name] for plant in plants]) for name in plants[0]}


def _build_shard(
    description: Mapping[str, Any], family: Family | None, outside: Family | None, task: tuple[str, int]
) -> bytes:
    if family is None or outside is None:
        with threadpool_limits(1):
            return encode_shard(description, *task, build_records(RecordSettings(**description["data"]), *task))
    settings = DataSettings(**description["data"])
    (split, shard) = task
    source = outside if split == "outside" else family
    parts = []
    numbers = settings.shard_plant_numbers(split, shard)
    # Threads would change the rounding, and the data must not depend on where they are made.
    with threadpool_limits(1):
        for first in range(0, len(numbers), TOGETHER):
            rngs = [np.random.default_rng([settings.seed, SPLITS.index(split), n]) for n in numbers[first:][:TOGETHER]]
            plants = [source.draw(rng) for rng in rngs]
            plant_class(settings.kind).solve_together(plants, settings.decay)
            parts += [plant_arrays(settings, plant, rng) for plant, rng in zip(plants, rngs, strict=True)]
    return encode_shard(description, split, shard, stack_plants(parts))


def require_compatible_dataset(folder: Path, description: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse a folder that holds a dataset made with other settings.

    Returns the description to go on with: the stored one, whose plant may list its keys in another order.
    """
    if not (folder / MANIFEST).exists():
        return dict(description)
    try:
        stored = Dataset(folder).description
    except DamagedFileError:
        return dict(description)  # every shard carries the settings too, and is checked in its turn
    require_same_settings(folder, stored, description)
    return stored


def require_unchanged_recordings(folder: Path, recordings: Recordings) -> None:
    """Refuse a folder whose dataset was made before one of them changed."""
    try:
        dataset = Dataset(folder)
    except ValueError:
        return  # there is none yet, or it is to be rebuilt
    if getattr(dataset.settings, "digest", None) in (None, recordings.settings.digest):
        return
    change = "A recording was added to the plant's list, or taken from it,"
    for shard, (name, digest) in recordings.digests.items():
        with suppress(DamagedFileError):
            if dataset.read_shard(*shard, ["digest"])["digest"].tobytes().hex() != digest:
                change = f"{name} has changed, or its settings or its place in the list have,"
                break
    raise ValueError(
        f"{change} since {folder} was generated. Put it back to continue, or choose another out= to learn anew."
    )


def _store_recordings(dataset: Dataset, recordings: Recordings, wanted: list[tuple[str, int]]) -> None:
    for note in recordings.notes[:MOST_NOTES]:
        log.warning("%s", note)
    if len(recordings.notes) > MOST_NOTES:
        log.warning("There are %d more such notes.", len(recordings.notes) - MOST_NOTES)
    lacking = set(wanted)
    for shard, arrays in recordings.shards(dataset.settings):
        if shard in lacking:
            write_atomically(dataset.shard_path(*shard), encode_shard(dataset.description, *shard, arrays))


def generate(
    folder: str | Path,
    settings: DataSettings | RecordSettings | Recordings,
    family: Family | None = None,
    outside: Family | None = None,
    workers: int = 1,
    scheduler: str | None = None,
) -> Dataset:
    """Write a dataset into `folder`, or finish the one that is there.

    Args:
        settings: a `DataSettings`, a `RecordSettings` or a `Recordings`.
        family, outside: with `DataSettings` only, the `Family` of the training and test plants, and another `Family`
            for the test of extrapolation.
        workers: the number of local processes. It does not change the data. Recordings are read by one process.
        scheduler: the address of a Dask scheduler, to use in place of local processes.
    """
    folder = Path(folder)
    description = describe_dataset(settings, family, outside)
    checks.count("workers", workers)
    # The jobs of a sweep share a dataset: one builds it and the rest wait.
    with as_found(), locked(folder / ".lock", f"Waiting for another run, which is writing {folder}.", wait=True):
        recordings = settings if isinstance(settings, Recordings) else None
        if recordings:
            require_unchanged_recordings(folder, recordings)
        description = require_compatible_dataset(folder, description)
        dataset = Dataset(folder, description)
        stored = dataset.settings
        tasks = [(split, shard) for split in SPLITS for shard in range(stored.shard_count(split))]
        tasks = [task for task in tasks if not _is_sound(dataset, *task)]
        remove_partial_files(folder)
        write_atomically(folder / MANIFEST, manifest_text(description))
        if not tasks:
            log.info("Keeping the dataset in %s", folder)
            return dataset
        if recordings:
            _store_recordings(dataset, recordings, tasks)
            return dataset
        sizes = {task: len(stored.shard_plant_numbers(*task)) for task in tasks}
        if isinstance(stored, RecordSettings):  # a plant that cannot run fails here, and the kernels compile once
            build_records(replace(stored, shard_plants=1), "validation", 0)
        build = partial(_build_shard, description, family, outside)
        with progress_bar("generate", total=sum(sizes.values()), unit="plant", mininterval=1) as progress:
            for task, content in run_tasks(build, tasks, workers, scheduler):
                write_atomically(dataset.shard_path(*task), content)
                progress.update(sizes[task])
        if isinstance(stored, RecordSettings):
            report_failures(stored, {split: dataset.read(split, ["failed"])["failed"] for split in SPLITS})
    return dataset


def _is_sound(dataset: Dataset, split: str, shard: int) -> bool:
    path = dataset.shard_path(split, shard)
    if not path.exists():
        return False
    try:
        dataset.read_shard(split, shard)
    except DamagedFileError:
        log.warning("%s is truncated or damaged; rebuilding it", path)
        return False
    return True
