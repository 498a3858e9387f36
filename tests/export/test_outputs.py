"""A plant's outputs in C and in a matrix file, against the Python streams."""

import numpy as np
import pytest
from c_programs import COMPILER, SANITIZED, Program
from support import FAMILIES
from surveys import drifting

from neural_mhe.data_gen import draw_log
from neural_mhe.estimators import ExactMHE, OptimalMHE
from neural_mhe.export import export
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant

pytestmark = pytest.mark.skipif(COMPILER is None, reason="no C compiler is on the path")
LINEAR = {"law": "integral(cos(2*x)*u) - u(0.5) + 2", "average": "mean(u)"}


def compare(estimator, start, Y, U, folder, band_tolerance=1e-6, **options):
    export(estimator, folder / "mhe.c", **options)
    rows = Program(folder, SANITIZED).run(start, Y, U)
    plant = estimator.plant
    stream = estimator.stream(start)
    for index, (y, u) in enumerate(zip(Y, U, strict=True)):
        if hasattr(stream, "std"):
            stream.step(dict(zip(plant.measurements, y, strict=True)), dict(zip(plant.inputs, u, strict=True)))
            np.testing.assert_allclose(rows.outputs_std[index], [*stream.outputs_std.values()], rtol=band_tolerance)
        else:
            stream.step(y[0], u[0])
        np.testing.assert_allclose(rows.outputs[index], [*stream.outputs.values()], rtol=1e-4, atol=1e-4)
    assert np.ptp(rows.outputs, axis=0).all()


@pytest.mark.parametrize("plant", [ParabolicPlant(5.0), HyperbolicPlant("cos(3*x)")], ids=["rod", "channel"])
def test_the_exact_mhe_with_a_held_input(plant, tmp_path):
    mhe = ExactMHE(plant.replace(outputs=LINEAR), points=17, samples=31, inputs="held")
    Y, U = np.random.default_rng(0).normal(size=(2, 80, 1))
    compare(mhe, np.cos(mhe.x), Y, U, tmp_path, at=[0.3])

    export(mhe, tmp_path / "mhe.npz")
    stored = np.load(tmp_path / "mhe.npz")
    assert (stored["inputs"], stored["output_names"].tolist()) == ("held", list(LINEAR))
    track = mhe.track(mhe.x, Y[:31, 0], U[:31, 0])
    found = stored["output_matrix"] @ np.concatenate([mhe.x, Y[:31, 0], U[:31, 0]]) + stored["output_offset"]
    np.testing.assert_allclose(found, [each[-1] for each in track.outputs.values()], atol=1e-9)


def test_the_optimal_mhe_with_a_bias_an_unknown_and_an_input(tmp_path):
    plant = FAMILIES["unknown"].replace(outputs=LINEAR | {"net": "3*mean(u) - q + current^2"})
    log = draw_log(plant, 40)
    mhe = OptimalMHE(plant, 0.5, 9, 11, noise=0.05, disturbance=0.1, bias=0.2)
    compare(mhe, None, log["far"][:, None], log["current"][:, None], tmp_path, band_tolerance=1e-3)


def test_the_optimal_mhes_matrix():
    mhe = OptimalMHE(ParabolicPlant(2.0, outputs=LINEAR), samples=11)
    Y, U = np.random.default_rng(0).normal(size=(2, 11))
    found = mhe.output_matrix @ np.concatenate([mhe.x, Y, U]) + mhe.output_offset
    np.testing.assert_allclose(found, [each[-1] for each in mhe.track(mhe.x, Y, U).outputs.values()], atol=1e-8)


def test_a_network_takes_outputs_that_it_was_not_trained_with_linear_or_not(residual_of, tmp_path):
    outputs = {"average": "mean(a) + tank", "odd": "sqrt(1 + mean(x*a^2*b^2 + q)^2) + asinh(b(0.3))*t"}
    plant = FAMILIES["coupled"].replace(outputs=outputs)
    estimator = residual_of("coupled").for_plant(plant, points=101)
    log = draw_log(plant, 30)
    Y, U = (np.column_stack([log[name] for name in names]) for names in (plant.measurements, plant.inputs))
    compare(estimator, None, Y, U, tmp_path, band_tolerance=0.05)

    track = estimator.track(None, log, log)
    x = estimator.x
    a, b = track.values.swapaxes(0, 1)
    np.testing.assert_allclose(track.outputs["average"], np.trapezoid(a, x) + track.lumps["tank"], atol=1e-3)
    inner = np.trapezoid(x * a**2 * b**2, x) + track.unknown["q"]
    np.testing.assert_allclose(track.outputs["odd"], np.hypot(1, inner) + np.arcsinh(b[:, 30]) * log["time"], atol=2e-3)
    worst = np.trapezoid(track.std[:, 0], x) + track.lumps_std["tank"]
    np.testing.assert_allclose(track.outputs_std["average"], worst, rtol=0.01)


def test_the_local_operator_of_recordings(local_of, tmp_path):
    plant = drifting().replace(outputs={"average": "mean(u)", "peak": "max(u(0), u(1))"})
    estimator = local_of("line").for_plant(plant)
    Y = 10 + np.random.default_rng(0).normal(size=(20, len(plant.measurements)))
    compare(estimator, None, Y, np.zeros((20, 0)), tmp_path, band_tolerance=1.0)


def test_a_table_in_a_signal(tmp_path):
    plant = ParabolicPlant(inputs=["a"], right={"value": {"a": [0, 1, 2], "values": [1, 3, 2]}})
    mhe = OptimalMHE(plant, points=9)
    U = np.linspace(-1, 3, 41)
    export(mhe, tmp_path / "mhe.c")
    rows = Program(tmp_path, SANITIZED).run(np.ones(9), np.zeros((41, 0)), U)
    np.testing.assert_allclose(rows.values[:, -1], np.interp(U, [0, 1, 2], [1, 3, 2]))
