"""A start that the readings contradict is uncertain, and a sample that cannot be taken leaves no trace."""

import numpy as np
import pandas as pd
import pytest
from service_plants import PLANTS, log_of, mhe_of

from neural_mhe.estimators import AccuracyWarning, NonlinearMHE, OptimalMHE
from neural_mhe.measured import estimate
from neural_mhe.plants import CoupledPlant, ParabolicPlant, simulate

INSULATED = {"diffusivity": 0.01, "left": {"flux": 0}, "right": {"flux": 0}}
AT_REST = pd.DataFrame({"t": np.arange(120.0), "V": 0.8 + 0.002 * np.random.default_rng(0).normal(size=120)})


def stated(start):
    sensor = {"V": {"value": 1}}
    return {
        "linear": ParabolicPlant(**INSULATED, start=start, measurements=sensor),
        "nonlinear": ParabolicPlant(**INSULATED, start=start, measurements=sensor, bounds=[0, 1]),
        "field": CoupledPlant(
            {"n": INSULATED | {"start": start}, "m": INSULATED}, measurements={"V": {"reads": "n", "at": 1}}
        ),
        "lump": CoupledPlant(
            {"n": INSULATED | {"start": 0}}, {"soc": {"start": start}}, measurements={"V": {"reads": "soc"}}
        ),
    }


@pytest.mark.parametrize("name", stated(0))
@pytest.mark.parametrize("levels", [{}, {"noise": 0.002, "disturbance": 0}])
@pytest.mark.parametrize("start", [0.3, 0.79, 0.8])
def test_estimate_doubts_a_start_only_if_the_readings_contradict_it(name, levels, start):
    plant = stated(start)[name]
    found = estimate(AT_REST, plant, time="t", at=[1], **levels, **{"nodes": 9} if plant.needs_nonlinear else {})
    value, std = (found.lumps["soc"], found.lumps_std["soc"]) if name == "lump" else (found.values, found.std)
    assert np.ravel(value[-1])[0] == pytest.approx(0.8, abs=1e-3)
    assert np.ravel(std[-1])[0] < 0.01
    assert any("contradict" in note for note in found.notes) == (start != 0.8)


@pytest.mark.parametrize("name", stated(0))
def test_a_stream_and_a_track_do_so_from_the_first_sample(name):
    plant = stated(0.3)[name]
    mhe = (NonlinearMHE if plant.needs_nonlinear else OptimalMHE)(plant, 1, 5, 2, noise=0.002, disturbance=0)
    with pytest.warns(AccuracyWarning, match="taken as a guess"):
        track = mhe.track(None, AT_REST, None)
    assert track.expected["V"][-1] == pytest.approx(0.8, abs=1e-3)
    stream = mhe.stream(None)
    np.testing.assert_allclose([stream.step(y, None) for y in AT_REST["V"]], track.values, atol=1e-6)


def test_a_start_that_is_passed_in_and_never_fades_gets_a_warning():
    mhe = NonlinearMHE(stated(0.3)["lump"], 1, 5, 2, noise=0.002, disturbance=0, nodes=9)
    with pytest.warns(AccuracyWarning, match="contradict the start"):
        mhe.track({"soc": 0.3}, AT_REST, None)


def test_a_wrong_start_that_no_first_reading_shows():
    """Only the lump's effect on the field is read."""
    field = INSULATED | {"diffusivity": 0.1, "source": "0.05*(store - n)", "start": 0}
    plant = CoupledPlant({"n": field}, {"store": {"start": 0.3}}, measurements={"V": {"reads": "n", "at": 1}})
    readings = simulate(plant, {"store": 0.8}, None, 1.0, samples=120, nodes=9).Y["V"] + AT_REST["V"] - 0.8
    found = estimate(AT_REST.assign(V=readings), plant, time="t", nodes=9)
    assert found.lumps["store"][-1] == pytest.approx(0.8, abs=0.01)


def test_an_unknown_in_the_start():
    unknown = {"parameters": {"s0": 0.3}, "unknown": {"s0": 0}}
    plant = ParabolicPlant(**INSULATED, **unknown, start="s0", measurements={"V": {"value": 1}})
    with pytest.raises(ValueError, match="s0 appears only in `start`"):
        estimate(AT_REST, plant, time="t")
    found = estimate(AT_REST, plant.replace(right={"exchange": 1, "ambient": "s0"}), time="t")
    assert [found.values[-1, -1], found.unknown["s0"][-1]] == pytest.approx([0.8, 0.8], abs=2e-3)


@pytest.mark.parametrize("plant", PLANTS.values(), ids=list(PLANTS))
@pytest.mark.parametrize("at", [0, 10])
def test_a_sample_that_cannot_be_taken_leaves_the_stream_as_it_was(plant, at):
    rows, mhe = (
        log_of(plant, 20).to_dict("records"),
        mhe_of(plant.replace(bounds=[0, 99]) if not plant.is_coupled else plant),
    )
    stream, untouched = mhe.stream(None), mhe.stream(None)
    for index, row in enumerate(rows):
        if index == at:
            with pytest.raises(ValueError, match=r"step|first"), np.errstate(all="ignore"):
                stream.step(row | {"near": 1e200}, row)
        np.testing.assert_array_equal(stream.step(row, row), untouched.step(row, row))
