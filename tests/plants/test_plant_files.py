import numpy as np
import pytest
from support import KINDS, PLANT, error

from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, read_plant


@pytest.mark.parametrize(
    ("content", "plant"),
    [
        ("kind: parabolic\nreaction: 21*cos(5*acos(x))", PLANT[KINDS[0]]),
        ("kind: hyperbolic\ng: 5*cos(3*acos(x))\nf: 4*cos(2*x)*cos(3*y+1)", PLANT[KINDS[1]]),
        (
            "kind: parabolic\ndiffusivity: 5e-7\nlength: 1/2\nreaction: -2*x^2",
            ParabolicPlant(lambda x: -2 * x**2, 5e-7, 0.5),
        ),
        ("\ufeffkind: Parabolic\r\nreaction: [1, 2e0, 010]\r\n", ParabolicPlant([1, 2, 10])),
        ("kind: hyperbolic\nspeed: 2\nf: [[0, -1], [1, 0]]", HyperbolicPlant(0, lambda x, y: x - y, 2)),
    ],
)
def test_plant_file(content, plant, tmp_path):
    (tmp_path / "plant.yaml").write_bytes(content.encode())
    found = read_plant(tmp_path / "plant.yaml")
    assert error(found.sensors(), plant.sensors()) < 1e-12
    np.testing.assert_allclose([found.length, found.time_scale], [plant.length, plant.time_scale])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("difusivity: 1", "Did you mean 'diffusivity'"),
        ("speed: 1", "no key 'speed'"),
        ("length: 1\nlength: 2", "line 3 is repeated"),
        ("length: 0,55", "decimal point"),
        ("length: [1]", "expected a number"),
        ("length:", "not a number"),
        ("length: -1", "length must be positive"),
        ("reaction: y", "'y' is not a number"),
        ("reaction: cso(x)", "Did you mean 'cos'"),
        ("reaction: __import__('os').getcwd()", "not allowed"),
        ("reaction: x.__class__", "not allowed"),
        ("reaction: !!python/object/apply:os.getcwd [x]", "not a number"),
        ("reaction: 9**9**9**9", "must be finite"),
        ("reaction: " + "-" * 1900 + "x", "past the limit of 200 nested operations"),
        ("reaction: log(x - 1)", "must be finite"),
        ("reaction: &loop [*loop]", "expected a number"),
        ("reaction: [1, 2", "not valid YAML"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_plant_file(line, message, tmp_path):
    (tmp_path / "plant.yaml").write_text(f"kind: parabolic\n{line}\n")
    with pytest.raises(ValueError, match=f"plant.yaml.*{message}"):
        read_plant(tmp_path / "plant.yaml")
