import json
import threading
import time

import h5py
import numpy as np
import pytest
from support import BOUND, KINDS, PLANT, error, small_dataset

from neural_mhe.data_gen import ChebyshevFamily, Dataset, DataSettings, SmoothFamily
from neural_mhe.data_gen.generation import plant_arrays
from neural_mhe.data_gen.paper.pairs import rms
from neural_mhe.data_gen.settings import SPLITS
from neural_mhe.estimators import ExactMHE


def shard_bytes(dataset):
    return {path.name: path.read_bytes() for path in dataset.folder.glob("*.h5")}


@pytest.mark.parametrize("kind", KINDS)
def test_smooth_family_fills_its_bounds_and_is_not_a_curve(kind):
    rng, family = np.random.default_rng(0), SmoothFamily(kind, BOUND[kind])
    sensors = np.array([family.draw(rng).sensors() for _ in range(300)])
    assert np.abs(sensors).max() == pytest.approx(BOUND[kind])
    spectrum = np.linalg.svd(sensors[:, :65], compute_uv=False)
    assert spectrum[12] > 0.01 * spectrum[0]


def test_smooth_family_spans_the_plants_that_people_write():
    rng, family, x = np.random.default_rng(0), SmoothFamily("parabolic", 25), np.linspace(0, 1, 65)
    axes = np.linalg.svd([family.draw(rng).sensors() for _ in range(500)], full_matrices=False).Vh[:24]
    for curve in (1 + 0 * x, x, np.exp(-(((x - 0.4) / 0.1) ** 2)), *(np.cos(g * np.arccos(x)) for g in (2, 5.5, 9))):
        assert error(curve @ axes.T @ axes, curve) < 2e-3


def test_f_is_not_always_separable():
    rng, family, nodes = np.random.default_rng(0), SmoothFamily("hyperbolic", 5), np.linspace(0, 0.5, 8)
    blocks = [family.draw(rng).unit_coefficients["f"](0.5 + nodes, np.tile(nodes, (8, 1))) for _ in range(20)]
    spectra = np.linalg.svd(blocks, compute_uv=False)
    assert (spectra[:, 1] > 0.02 * spectra[:, 0]).sum() >= 5


def test_chebyshev_family():
    plant = ChebyshevFamily("parabolic", (21, 21), (5, 5)).draw(np.random.default_rng(0))
    assert error(plant.sensors(), PLANT["parabolic"].sensors()) < 1e-12


@pytest.mark.parametrize("kind", KINDS)
def test_windows_come_from_the_plant_and_labels_from_the_exact_mhe(kind):
    plant = PLANT[kind]
    arrays = plant_arrays(DataSettings(kind, plant.unit_horizon, windows=200), plant, np.random.default_rng(0))
    mhe, clean = ExactMHE(plant), arrays["noise"] == 0
    assert error(mhe(arrays["start"], arrays["Y"], arrays["U"]), arrays["label"]) < 1e-6
    assert error(mhe(arrays["true_start"], arrays["Y"], arrays["U"])[clean], arrays["state"][clean]) < 1e-5
    wrong = rms(arrays["start"] - arrays["true_start"]) / rms(arrays["true_start"])
    assert (wrong.min(), clean.any()) == (0, True)
    assert wrong.max() > 3
    assert (arrays["noise"] / rms(arrays["Y"])).max() > 0.5
    assert np.abs(arrays["start"][:, -1] - arrays["U"][:, 0]).max() > 1


def test_splits_share_no_plant_and_shards_describe_themselves(dataset_of):
    dataset = Dataset(dataset_of("parabolic").folder)
    plants = np.concatenate([dataset.read(split)["plant"] for split in SPLITS])
    assert len(np.unique(plants, axis=0)) == len(plants) == 58
    assert (np.abs(dataset.read("outside")["plant"]).max(axis=1) > 25).all()
    with h5py.File(dataset.shard_path("train", 2)) as file:
        assert (file.attrs["format_version"], file.attrs["seed"], file["x"].shape, file["t"][-1]) == (1, 0, (17,), 0.1)
        assert json.loads(file.attrs["settings"])["family"]["bound"] == 25


@pytest.mark.slow
def test_data_do_not_depend_on_the_workers(dataset_of, tmp_path):
    assert shard_bytes(small_dataset(tmp_path, workers=3)) == shard_bytes(dataset_of("parabolic"))


@pytest.mark.slow
def test_dask_cluster_that_loses_a_worker(tmp_path):
    from distributed import LocalCluster

    sizes, folder, killed_at = {"train": 96, "shard_plants": 4}, tmp_path / "cluster", []
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:

        def kill_a_worker():
            deadline = time.monotonic() + 120
            while len(list(folder.glob("*.h5"))) < 3 and time.monotonic() < deadline:
                time.sleep(0.005)
            cluster.workers[0].process.process._process.kill()
            killed_at.append(len(list(folder.glob("*.h5"))))

        killer = threading.Thread(target=kill_a_worker)
        killer.start()
        remote = shard_bytes(small_dataset(folder, scheduler=cluster.scheduler_address, **sizes))
        killer.join()
    assert 3 <= killed_at[0] < len(remote)
    assert remote == shard_bytes(small_dataset(tmp_path / "local", **sizes))


def test_damage_is_named_and_mended_and_other_settings_are_refused(tmp_path):
    dataset = small_dataset(tmp_path, train=32)
    original, untouched = shard_bytes(dataset), dataset.shard_path("test", 0).stat().st_mtime_ns
    dataset.shard_path("train", 0).write_bytes(original["train-00000.h5"][:5000])
    flipped = bytearray(original["train-00001.h5"])
    flipped[len(flipped) // 3] ^= 1
    dataset.shard_path("train", 1).write_bytes(flipped)
    for shard in (0, 1):
        with pytest.raises(ValueError, match=f"train-0000{shard}.h5 is truncated or damaged"):
            dataset.read_shard("train", shard)
    with pytest.raises(ValueError, match=r"data\.seed was 0 and is now 1"):
        small_dataset(tmp_path, train=32, seed=1)
    (tmp_path / "dataset.json").write_text("{")
    with pytest.raises(ValueError, match=r"data\.seed was 0 and is now 1"):
        small_dataset(tmp_path, train=32, seed=1)
    assert shard_bytes(small_dataset(tmp_path, train=32)) == original
    assert dataset.shard_path("test", 0).stat().st_mtime_ns == untouched


def test_a_readable_shard_that_lacks_an_array_is_named_and_kept(tmp_path):
    dataset = small_dataset(tmp_path)
    with h5py.File(dataset.shard_path("train", 0), "r+") as file:
        del file["label"]
    before = shard_bytes(dataset)
    with pytest.raises(ValueError, match="lacks the array 'label'"):
        small_dataset(tmp_path)
    assert shard_bytes(dataset) == before
