"""The exported C, compiled and run, against the Python streams."""

import errno
import re
import subprocess

import numpy as np
import pytest
from c_programs import COMPILER, CXX, SANITIZED, Program, compile_c
from scipy.special import erfc
from support import FAMILIES, PLANT, ROOT

from neural_mhe.data_gen import draw_log
from neural_mhe.estimators import ExactMHE, OptimalMHE
from neural_mhe.export import export
from neural_mhe.models import load, save
from neural_mhe.numerics.formulas import FUNCTIONS
from neural_mhe.plants import ParabolicPlant, read_plant, simulate

needs_compiler = pytest.mark.skipif(COMPILER is None, reason="no C compiler is on the path")
WALL = ROOT / "examples" / "wall.yaml"
STEPS = 10_000
HEATED = ParabolicPlant(
    parameters={"q": 0, "b": 0},
    unknown={"q": 0.5, "b": 0},
    inputs=["I"],
    source="I^2*(1 + sin(t))",
    left={"flux": "q"},
    right={"value": 2},
    measurements={"A": {"value": 0.2}, "B": {"value": 0.7, "offset": "b"}},
)


def compiled(estimator, folder, flags=("-O2",), **options):
    export(estimator, folder / "mhe.c", **options)
    return Program(folder, flags)


def streamed(estimator, start, Y, U):
    """The estimates; and the deviations and the unknowns of every 50th step."""
    stream, plant, values, extras = estimator.stream(start), estimator.plant, [], []
    for index, (y, u) in enumerate(zip(Y, U, strict=True)):
        fields = stream.step(dict(zip(plant.measurements, y, strict=True)), dict(zip(plant.inputs, u, strict=True)))
        values.append([*fields.ravel(), *(stream.lumps.values() if plant.lumps else ())])
        if index % 50 == 0:
            extras.append(
                [
                    *stream.std.ravel(),
                    *(stream.lumps_std.values() if plant.lumps else ()),
                    *stream.unknown.values(),
                    *stream.unknown_std.values(),
                ]
            )
    return np.array(values), np.array(extras)


def assert_close(rows, values, extras, share):
    assert not rows.status.any()
    assert np.abs(rows.values - values).max() < share * np.ptp(values)
    assert np.abs(np.hstack([rows.std, rows.unknown, rows.unknown_std])[::50] - extras).max() < 100 * share * np.ptp(
        values
    )


def wall_record(mhe, steps, level=0.0):
    t, rng = mhe.dt * np.arange(steps), np.random.default_rng(0)
    U = {"T_room": level + 20 + np.sin(t / 9e3), "T_outside": level + 5 + 6 * np.sin(t / 1.4e4)}
    run = simulate(mhe.plant, level + 12.0, U, mhe.dt)
    Y = np.column_stack(list(run.Y.values())) + 0.1 * rng.normal(size=(steps, 2))
    return Y, np.column_stack([U[name] for name in mhe.plant.inputs])


@needs_compiler
@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("model", ["parabolic exact", "hyperbolic exact", "parabolic green"])
def test_a_matrix_gives_the_streams_rows(model, single, tmp_path):
    kind, method = model.split()
    estimator = ExactMHE(PLANT[kind]) if method == "exact" else load(kind).for_plant(PLANT[kind])
    t, start = estimator.dt * np.arange(STEPS), np.cos(estimator.x)
    Y, U = np.sin(7 * t) + 0.1 * np.random.default_rng(0).normal(size=STEPS), np.cos(11 * t)
    stream, program = estimator.stream(start), compiled(estimator, tmp_path, single=single)
    wanted = np.array([stream.step(y, u) for y, u in zip(Y, U, strict=True)])
    assert np.abs(program.run(start, Y, U).values - wanted).max() < (1e-4 * np.ptp(wanted) if single else 1e-8)


@needs_compiler
@pytest.mark.parametrize(("single", "share"), [(False, 1e-8), (True, 1e-4)])
def test_a_bias(single, share, tmp_path):
    levels = {"noise": 0.1, "disturbance": 1e-4, "bias": 0.5, "bias_time": "3h", "bias_length": 0.1}
    mhe = OptimalMHE(read_plant(WALL), points=9, **levels)
    Y, U = wall_record(mhe, 400)
    Y[:, 1] += 1
    Y[100:130, 1] = np.nan
    program = compiled(mhe, tmp_path, SANITIZED, single=single)
    for start in (np.full(9, 12.0), None):
        assert_close(program.run(start, Y, U), *streamed(mhe, start, Y, U), share)


@needs_compiler
def test_a_matrix_at_some_positions_from_rest_and_with_bad_samples(tmp_path):
    estimator, at = ExactMHE(ParabolicPlant(), points=17, samples=21), [0.123, 1.0]
    program = compiled(estimator, tmp_path, SANITIZED, at=at)
    np.testing.assert_allclose(program.run(None, [3] * 50, [3] * 50).values, np.tile([0.369, 3], (50, 1)), atol=1e-5)
    Y, U = np.random.default_rng(0).normal(size=(2, 90))
    rows = program.run(estimator.x, np.insert(Y, [0, 40], [np.nan, 1e200]), np.insert(U, [0, 40], 0))
    assert np.flatnonzero(rows.status).tolist() == np.flatnonzero(rows.changed == 0).tolist() == [0, 41]
    np.testing.assert_allclose(rows.values[rows.status == 0], estimator.run(estimator.x, Y, U, at=at), atol=1e-9)
    assert program.run(np.full(17, np.nan), Y, U).status.all()


@needs_compiler
@pytest.mark.parametrize(("single", "share"), [(False, 1e-10), (True, 1e-4)])
def test_the_wall_with_gaps_from_a_start_and_from_none(single, share, tmp_path):
    mhe = OptimalMHE(read_plant(WALL))
    Y, U = wall_record(mhe, STEPS)
    Y[3000:3040, 0] = Y[3020:3100, 1] = Y[5000] = np.nan
    program = compiled(mhe, tmp_path, single=single)
    for start in (np.full(65, 12.0), None):
        assert_close(program.run(start, Y, U), *streamed(mhe, start, Y, U), share)


@needs_compiler
@pytest.mark.parametrize(
    ("changes", "arguments"),
    [
        ({}, {}),
        ({"start": "readings", "unknown": None}, {"inputs": "held"}),
        ({"start": "2 + I*x*(1 - x)"}, {"doubt": 0.5}),
        ({"unknown": None}, {"reject": 3}),
        ({}, {"reject": 3, "doubt": 0.5}),
        ({"measurements": {}, "unknown": None}, {"disturbance": 0}),
    ],
)
def test_unknowns_formulas_and_starts_under_the_sanitizers(changes, arguments, tmp_path):
    plant = HEATED.replace(**changes)
    mhe = OptimalMHE(plant, 0.2, 9, 11, **{"disturbance": 0.05} | arguments)
    rng, t = np.random.default_rng(0), np.arange(300)
    Y = 2 + np.sin(t / 30)[:, None] + 0.1 * rng.normal(size=(300, len(plant.measurements)))
    U = np.cos(t / 9)[:, None] * np.ones(len(plant.inputs))
    Y[1:][rng.random(Y[1:].shape) < 0.05] = np.nan
    Y[[20, 150, 151], :1] = 85 if "reject" in arguments else 2
    program = compiled(mhe, tmp_path, SANITIZED)
    for start in (None, np.linspace(1, 2, 9)):
        assert_close(program.run(start, Y, U), *streamed(mhe, start, Y, U), 1e-9)


@needs_compiler
def test_every_function_of_a_formula_and_a_sample_that_breaks_one(tmp_path):
    arguments = {"minimum": "0.4*a, 0.3", "maximum": "0.4*a, 0.3", "arccosh": "1 + a"}
    terms = [f"{name}({arguments.get(operation, '0.4*a')})" for name, operation in FUNCTIONS.items()]
    plant = ParabolicPlant(inputs=["a"], source=" - ".join(terms) + " + (-2)^2/a^1.5", right={"value": 0})
    mhe, U = OptimalMHE(plant, points=9), np.linspace(0.5, 1.5, 50)
    rows = compiled(mhe, tmp_path).run(np.zeros(9), np.zeros((52, 0)), np.insert(U, [7, 9], [-1, np.inf]))
    assert np.flatnonzero(rows.status).tolist() == np.flatnonzero(rows.changed == 0).tolist() == [7, 10]
    np.testing.assert_allclose(rows.values[rows.status == 0], mhe.run(np.zeros(9), None, U), atol=1e-10)


@pytest.mark.slow
@needs_compiler
@pytest.mark.parametrize(
    ("family", "single", "steps"), [("nonlinear", True, STEPS), ("unknown", False, 300), ("coupled", True, 2000)]
)
@pytest.mark.parametrize("reject", [None, 4])
def test_a_network_gives_the_streams_rows(family, single, steps, reject, residual_of, tmp_path):
    plant, steps = FAMILIES[family], 300 if reject else steps
    estimator, log = residual_of(family).for_plant(plant, reject=reject), draw_log(plant, steps)
    Y, U = (np.column_stack([log[name] for name in names]) for names in (plant.measurements, plant.inputs))
    Y[:3, 0] = Y[100:130] = np.nan
    Y[50, 0], Y[200:210, -1] = 9, Y[200:210, -1] + 4
    program = compiled(estimator, tmp_path, ("-O2",) if single and not reject else SANITIZED, single=single)
    assert_close(program.run(None, Y, U), *streamed(estimator, None, Y, U), 1e-4)
    start = np.concatenate([*[estimator.x] * len(plant.fields), np.ones(len(plant.lumps))])
    named = dict.fromkeys(plant.fields, estimator.x) | dict.fromkeys(plant.lumps, 1.0) if plant.is_coupled else start
    assert_close(program.run(start, Y[:99], U[:99]), *streamed(estimator, named, Y[:99], U[:99]), 1e-4)
    U[5], Y[8] = np.nan, np.inf
    rows = program.run(None, Y[:20], U[:20])
    assert np.flatnonzero(rows.status).tolist() == np.flatnonzero(rows.changed == 0).tolist() == [5, 8]


@pytest.mark.skipif(COMPILER is None or CXX is None, reason="no C or C++ compiler is on the path")
def test_three_estimators_link_and_names_stay_text(residual_of, tmp_path):
    names = ["*/ int x; /*", 'a"b\\', "??/", "T °C\nnext", "$name %s"]
    plant = ParabolicPlant(measurements={name: {"value": 0.1 + 0.1 * i} for i, name in enumerate(names)})
    sizes = export(OptimalMHE(plant, points=5), tmp_path / "first.c")
    export(ExactMHE(ParabolicPlant(), points=9, samples=11), tmp_path / "second.c", single=True)
    export(residual_of("nonlinear").for_plant(FAMILIES["nonlinear"]), tmp_path / "third.c", single=True)
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "first.h"\n#include "second.h"\n#include "third.h"\n'
        "int main(void) { static first_state a; static second_state b; static third_state c;\n"
        "const char *names[] = FIRST_MEASUREMENT_NAMES;\n"
        'for (int i = 0; names[i]; i++) printf("%s|", names[i]);\nprintf("%d", (int)sizeof a);\n'
        "return first_init(&a, 0) + second_init(&b, 0) + third_init(&c, 0); }\n"
    )
    for compiler in (COMPILER, CXX):
        compile_c(tmp_path, "main.c", "first.c", "second.c", "third.c", "-lm", "-o", "main", compiler=compiler)
        printed = subprocess.run(tmp_path / "main", capture_output=True, check=True).stdout.decode()
        assert printed.split("|") == [*names, str(sizes.state)]


def test_the_command_and_what_it_refuses(cli, trained, residual_of, tmp_path):
    out = tmp_path / "wall.c"
    printed = cli("export", "optimal", "--plant", WALL, "--at", "0,0.1", "--float", "--out", out).out
    header = out.with_suffix(".h").read_text()
    assert "#define WALL_OUTPUTS 2" in header
    assert "double" not in header + out.read_text()
    assert printed.split("Constants: ")[1].split()[0] in header
    save(trained("deeponet", "parabolic"), network := tmp_path / "deeponet.safetensors")
    for model in (network, "nonlinear"):
        cli("export", model, "--plant", ROOT / "examples" / "rod.yaml", "--out", out, fails_with="`residual`")
    cli("export", "optimal", "--plant", WALL, "--out", tmp_path / "2-walls.c", fails_with="use mhe_2_walls.c")
    cli("export", "optimal", "--plant", WALL, "--out", tmp_path / "a.npz", "--float", fails_with="are for C")
    cli("export", "optimal", "--plant", WALL, "--out", out, "--at", 3, fails_with="length")
    cli("export", "optimal", "--plant", "traffic", "--out", out, fails_with="model=residual")
    assert out.with_suffix(".h").read_text() == header


@pytest.mark.slow
@needs_compiler
@pytest.mark.parametrize("measurements", [{}, {"T": {"value": 1.0}}])
@pytest.mark.parametrize("flags", [("-O2",), ("-O3", "-funsafe-math-optimizations")])
def test_single_precision_keeps_slow_changes_at_any_offset(measurements, flags, tmp_path):
    soil = ParabolicPlant(length=2, diffusivity=5e-7, left={"value": "top"}, right={"flux": 0})
    mhe = OptimalMHE(soil.replace(measurements=measurements), horizon=1, samples=2, disturbance=1e-5)
    steps, at = 200_000, np.array([0.1, 0.3, 0.6, 1.0])
    truth = 283.15 + 15 * erfc(at / np.sqrt(2e-6 * np.arange(1, steps + 1))[:, None])
    program = compiled(mhe, tmp_path, flags, at=at, single=True)
    rows = program.run(np.full(65, 283.15), truth[:, 4 - len(measurements) :], np.full(steps, 298.15))
    assert rows.values[-1] == pytest.approx(truth[-1], abs=5e-3)


@needs_compiler
@pytest.mark.parametrize("start", [None, np.linspace(0, 9.5, 65)])
def test_a_doubted_start_that_misses_the_ends(start, tmp_path):
    plant = ParabolicPlant(
        inputs=["U"], left={"value": "U"}, right={"value": 9}, start="x + U/2", measurements={"T": {"value": 0.5}}
    )
    mhe, Y, U = OptimalMHE(plant, doubt=10), np.full((60, 1), 11.0), np.full((60, 1), 14.0)
    assert_close(compiled(mhe, tmp_path).run(start, Y, U), *streamed(mhe, start, Y, U), 1e-9)


@needs_compiler
def test_a_stated_start_that_the_first_reading_contradicts(tmp_path):
    plant = ParabolicPlant(
        diffusivity=0.01, left={"value": "U"}, start=3, measurements={"T": {"value": 0.5}}, right={"flux": 0}
    )
    mhe, Y, U = OptimalMHE(plant, 1, 9, 2, disturbance=0), np.full((60, 1), 8.0), np.full((60, 1), 8.0)
    rows = compiled(mhe, tmp_path).run(None, Y, U)
    assert_close(rows, *streamed(mhe, None, Y, U), 1e-9)
    assert rows.values[0, 4] == pytest.approx(8, abs=0.01)


def test_no_private_name_can_collide_with_a_public_one(residual_of, tmp_path):
    network = residual_of("coupled").for_plant(FAMILIES["coupled"])
    for estimator in (OptimalMHE(HEATED, points=5), ExactMHE(ParabolicPlant(), points=9, samples=11), network):
        export(estimator, tmp_path / "stem.c")
        text = (tmp_path / "stem.h").read_text() + (tmp_path / "stem.c").read_text()
        names = set(re.findall(r"\b[A-Za-z]\w*", re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL)))
        public = {name for name in names if name.lower().startswith("stem_")}
        suffixes = tuple(name[len("stem") :] for name in public)
        assert "_POINTS" in suffixes
        assert [name for name in names - public if name.endswith(suffixes)] == []


def test_an_export_that_fails_leaves_both_files_as_they_were(tmp_path, monkeypatch):
    export(OptimalMHE(HEATED, points=5), tmp_path / "mhe.c")
    before, calls = {path: path.read_bytes() for path in tmp_path.iterdir()}, iter(range(9))

    def full_at_the_second_file(_):
        if next(calls):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full_at_the_second_file)
    with pytest.raises(OSError, match="free some space"):
        export(OptimalMHE(HEATED, points=7), tmp_path / "mhe.c")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_window_of_several_blocks_equals_the_filter():
    mhe = OptimalMHE(read_plant(WALL), points=5, samples=10_001)
    Y, U = np.random.default_rng(0).normal(size=(2, 2, mhe.samples))
    signals = dict(zip(mhe.plant.measurements, Y, strict=True)), dict(zip(mhe.plant.inputs, U, strict=True))
    np.testing.assert_allclose(mhe(mhe.x, *signals), mhe.run(mhe.x, *signals)[-1], atol=1e-8)
