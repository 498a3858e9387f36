"""`estimate` with the optimal MHE."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from support import ROOT, error

from neural_mhe.estimators import OptimalMHE
from neural_mhe.measured import estimate
from neural_mhe.plants import ParabolicPlant, read_plant

WALL = [ROOT / "examples" / "wall.csv", "--plant", ROOT / "examples" / "wall.yaml", "--time", "time"]
ROD = [ROOT / "examples" / "rod.csv", "--plant", ROOT / "examples" / "rod.yaml", "--time", "time"]
PLANT = ParabolicPlant(right={"value": 0}, measurements={"a": {"value": 0.3}, "b": {"value": 0.6}})


def disturbed_log(times, q):
    """Twelve sine modes, each an Ornstein-Uhlenbeck process, and the state at x = 0.3, 0.6 and 0.8."""
    rng, orders, x = np.random.default_rng(0), np.pi * np.arange(1, 13), (np.arange(200) + 0.5) / 200
    project = 2 * np.sin(np.outer(orders, x)) / 200
    source, rates = (
        q**2 * project @ np.exp(-0.5 * ((x[:, None] - x) / 0.2) ** 2) @ project.T,
        orders[:, None] ** 2 + orders**2,
    )
    modes = [0 * orders]
    for dt in np.diff(times):
        push = np.linalg.cholesky(-source * np.expm1(-rates * dt) / rates + 1e-16 * np.eye(12)) @ rng.normal(size=12)
        modes.append(np.exp(-(orders**2) * dt) * modes[-1] + push)
    state = modes @ np.sin(np.outer(orders, [0.3, 0.6, 0.8]))
    return pd.DataFrame(state[:, :2] + rng.normal(size=(len(times), 2)) * [0.02, 0.08], times, ["a", "b"]), state[:, 2]


@pytest.mark.parametrize("regular", [True, False])
def test_levels_from_the_log_give_honest_bands(regular):
    steps = np.full(2000, 5e-3) if regular else np.random.default_rng(1).choice([2e-3, 5e-3, 2e-2], 2000)
    log, unseen = disturbed_log(np.cumsum(steps), 0.7)
    if not regular:
        log.iloc[300:700, 0] = log.iloc[::3, 1] = np.nan
    result = estimate(log, PLANT, at=[0.8])
    assert [*result.noise.values(), result.disturbance] == pytest.approx([0.02, 0.08, 0.7], rel=0.25)
    assert np.mean(((result.values[:, 0] - unseen) / result.std[:, 0]) ** 2) ** 0.5 == pytest.approx(1, abs=0.15)
    assert [each.held for each in result.left_out] == pytest.approx([0.95, 0.95], abs=0.035)
    assert "Chose from the log: --noise a=" in result.summary()


def test_more_columns_come_after_the_released_ones(cli, tmp_path):
    flags = ["--at", "0.13", "--flux-at", "0", "--std", "--noise", 1e-3, "--noise", "Q_in=0.5", "--disturbance", 0.01]
    output = cli("estimate", *WALL, *flags, "--plot", tmp_path / "a.png")
    table, log = pd.read_csv(io.StringIO(output.out)), pd.read_csv(WALL[0])
    assert list(table) == ["time", "x=0.13", "std x=0.13", "flux x=0", "std flux x=0"]
    assert (table["x=0.13"] - log.T_brick).abs().max() < 0.01
    assert table["std x=0.13"][log.T_brick.isna()].min() > 10 * table["std x=0.13"][log.T_brick.notna()].max()
    assert "Chose" not in output.err


def test_the_papers_plant_with_flags(cli):
    flags = ["--u", "end", "--y", "flux", "--y-scale", 5e-3, "--left", 0, "--at", 0.1, "--model", "optimal"]
    found = pd.read_csv(io.StringIO(cli("estimate", *ROD, *flags).out))["x=0.1"]
    assert error(found[120:], pd.read_csv(ROD[0], skiprows=[1]).at_10cm[120:]) < 0.01


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--noise", "0"], "noise must be positive"),
        (["--noise", "Qin=1"], "Did you mean 'Q_in'"),
        (["--model", "exact"], "OptimalMHE"),
        (["--y", "Q_in"], "one measurement, and this one has 2"),
        (["--left", "T_room"], "names its own"),
        (["--flux-at", "1"], "--flux-at: 1 is outside"),
        (["--decay", "1"], "--decay is for backstepping"),
    ],
)
def test_mistakes(flags, message, cli):
    cli("estimate", *WALL, *flags, fails_with=message)


def test_export(cli, tmp_path):
    for name in ("a.npz", "a.mat"):
        cli("export", "optimal", "--plant", WALL[2], "--noise", 0.3, "--samples", 11, "--out", tmp_path / name)
    stored, mhe = np.load(tmp_path / "a.npz"), OptimalMHE(read_plant(WALL[2]), samples=11, noise=0.3)
    signals = {
        name: np.cos(np.arange(11.0) * len(name)) for name in (*stored["measurement_names"], *stored["input_names"])
    }
    joined = np.concatenate([np.ones(65), *signals.values()])
    assert error(stored["matrix"] @ joined + stored["offset"], mhe(np.ones(65), signals, signals)) < 1e-12
    np.testing.assert_array_equal(loadmat(tmp_path / "a.mat", squeeze_me=True)["std"], mhe.std)
