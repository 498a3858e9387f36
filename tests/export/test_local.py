"""The local operator as C, against its Python stream."""

import numpy as np
import pytest
from c_programs import COMPILER, SANITIZED, Program
from support import FAMILIES
from surveys import coupled, drifting, survey, two_fields

from neural_mhe.data_gen import draw_log
from neural_mhe.export import export

pytestmark = [
    pytest.mark.skipif(COMPILER is None, reason="no C compiler is on the path"),
    pytest.mark.filterwarnings("ignore::neural_mhe.models.OutsideFamilyWarning"),
]


def case_of(name):
    """A plant, in another order than the model's and without a sensor where it has several; and a log."""
    if name == "line":
        return drifting().without(["c"]), survey(9, 1500)
    if name.startswith("simulated"):
        plant = FAMILIES[name.removeprefix("simulated ")]
        return plant, draw_log(plant, 100, seed=3)
    plant = coupled(periodic=name == "ring").without(["b"])
    measurements = dict(reversed(plant.description()["measurements"].items()))
    log = two_fields(2, 100)
    log |= {"e": log["state"][:, 1, -1], "tank": log["mean"]}
    return plant.replace(measurements=measurements, fields=plant.fields[::-1], inputs=plant.inputs[::-1]), log


@pytest.mark.parametrize(
    ("name", "single", "reject", "has_start"),
    [
        ("line", True, None, False),
        ("coupled", False, 4, True),
        ("ring", True, None, True),
        ("simulated unknown", False, None, False),
        ("simulated coupled", True, None, False),
    ],
)
def test_c_gives_what_python_does(name, single, reject, has_start, local_of, tmp_path):
    plant, log = case_of(name)
    estimator = local_of(name).for_plant(plant, reject=reject)
    Y = np.column_stack([log[each] for each in plant.measurements])
    U = np.reshape([log[each] for each in plant.inputs], (len(plant.inputs), len(Y))).T
    Y[np.random.default_rng(0).random(Y.shape) < 0.1] = np.nan
    Y[0, 0] = np.nan
    Y[30, -1] += 40 * bool(reject)
    start = None
    flat = None
    if has_start:
        start = {"stress": 500 * np.sin(9 * estimator.x), "level": 10 + estimator.x, "mean": 10.5}
        flat = np.hstack([start[each] for each in (*plant.fields, *plant.lumps)])
    track = estimator.track(start, dict(zip(plant.measurements, Y.T, strict=True)), log if plant.inputs else None)
    export(estimator, tmp_path / "mhe.c", single=single)
    rows = Program(tmp_path, SANITIZED if reject else ["-O2"]).run(flat, Y, U)
    assert not rows.status.any()

    def side_by_side(fields, *others):
        return np.column_stack(
            [fields.reshape(len(Y), -1), *(each for named in others for each in (named or {}).values())]
        )

    values = side_by_side(track.values, track.lumps, track.unknown)
    std = side_by_side(track.std, track.lumps_std, track.unknown_std)
    scale = np.ptp(values, axis=0) + std.mean(axis=0)
    np.testing.assert_allclose(np.hstack([rows.values, rows.unknown]) / scale, values / scale, rtol=0, atol=1e-4)
    np.testing.assert_allclose(np.hstack([rows.std, rows.unknown_std]), std, rtol=1e-3)
