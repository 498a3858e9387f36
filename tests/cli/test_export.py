import numpy as np
import onnxruntime
import pytest
from scipy.io import loadmat
from support import KINDS, PLANT, ROOT, error

from neural_mhe.estimators import ExactMHE
from neural_mhe.models import load, save
from neural_mhe.plants import ParabolicPlant, read_plant

ROD = ROOT / "examples" / "rod.yaml"


@pytest.mark.parametrize("model", ["exact", "parabolic"])
@pytest.mark.parametrize(("suffix", "reader"), [("npz", np.load), ("mat", lambda path: loadmat(path, squeeze_me=True))])
def test_matrix_files(model, suffix, reader, cli, tmp_path):
    cli("export", model, "--plant", ROD, "--samples", 51, "--out", tmp_path / f"rod.{suffix}")
    plant, stored = read_plant(ROD), reader(tmp_path / f"rod.{suffix}")
    estimator = ExactMHE(plant, samples=51) if model == "exact" else load(model).for_plant(plant, samples=51)
    np.testing.assert_array_equal(stored["matrix"], estimator.matrix)
    assert (stored["dt"], stored["x"][-1], stored["format_version"]) == (pytest.approx(2.25), 0.3, 1)
    assert suffix == "npz" or {loadmat(tmp_path / "rod.mat")[n].dtype.name for n in ("points", "samples")} == {
        "float64"
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", ["parabolic", "linear_fno"])
def test_onnx_agrees_with_onnxruntime(name, cli, trained, tmp_path):
    if name == "linear_fno":
        save(trained(name, "parabolic"), name := tmp_path / "model.safetensors")
    cli("export", name, "--out", tmp_path / "green.onnx")
    session, plants = (
        onnxruntime.InferenceSession(tmp_path / "green.onnx"),
        [PLANT[KINDS[0]], ParabolicPlant(0), ParabolicPlant(-9)],
    )
    problem = load(name).problem
    windows = np.random.default_rng(0).normal(size=(3, problem.inputs)).astype(np.float32)
    matrices = np.array([load(name).for_plant(plant).matrix for plant in plants])
    inputs = dict(zip(["start", "Y", "U"], np.split(windows, [problem.points, -problem.samples], axis=1), strict=True))
    inputs["plant"] = np.array([plant.sensors() for plant in plants], dtype=np.float32)
    for batch in (1, 3):
        estimate, matrix = session.run(
            ["estimate", "matrix"], {name: values[:batch] for name, values in inputs.items()}
        )
        assert error(matrix, matrices[:batch]) < 1e-5
        assert error(estimate, np.einsum("bij,bj->bi", matrices, windows)[:batch]) < 1e-5
    assert str(ROOT).encode() not in (tmp_path / "green.onnx").read_bytes()


def test_what_cannot_be_exported(cli, trained, tmp_path):
    save(trained("deeponet", "parabolic"), network := tmp_path / "deeponet.safetensors")
    cli("export", network, "--plant", ROD, "--out", tmp_path / "a.npz", fails_with="not linear")
    cli("export", network, "--out", tmp_path / "a.onnx", fails_with="Only a green model")
    cli("export", "exact", "--out", tmp_path / "a.npz", fails_with="--plant")
    cli("export", "exact", "--plant", ROD, "--out", tmp_path / "a.txt", fails_with=".npz, .mat or .onnx")


def test_the_exported_matrix_and_offset_give_the_estimate(cli, tmp_path):
    (tmp_path / "p.yaml").write_text(
        "{kind: parabolic, left: {value: 7}, right: {value: b}, source: 3, measurements: {y: {value: 0.4}}}"
    )
    cli("export", "optimal", "--plant", tmp_path / "p.yaml", "--samples", 11, "--out", tmp_path / "p.npz")
    stored = np.load(tmp_path / "p.npz")
    steady = 7 - 5 * stored["x"] + 1.5 * stored["x"] * (1 - stored["x"])
    window = np.concatenate([steady, np.full(11, 5.36), np.full(11, 2.0)])
    np.testing.assert_allclose(stored["matrix"] @ window + stored["offset"], steady, atol=1e-8)
