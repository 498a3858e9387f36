"""Peaks, jumps and zeros in u, and flows that are far too fast."""

import numpy as np
import pytest

from neural_mhe.estimators import AccuracyWarning
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, simulate
from neural_mhe.plants.discrete.stepper import Stepper

PEAKS = {
    "bell": "exp(-(u/0.1)^2)/(0.1*sqrt(pi))",
    "box": "(sign(u + 0.1) - sign(u - 0.1))/0.4",
    "table": "tent",
}
TENT = {"tent": {"u": [-0.15, 0, 0.15], "values": [0, 1 / 0.15, 0]}}


@pytest.mark.parametrize("peak", PEAKS)
def test_latent_heat_as_a_peak_in_the_capacity_is_conserved(peak):
    plant = ParabolicPlant(
        length=0.01,
        conductivity=20,
        define=TENT,
        capacity=f"1.6e6 + 1.6e8*{PEAKS[peak]}",
        left={"flux": 300},
        right={"flux": 0},
    )
    assert simulate(plant, -10, None, 900, samples=9).state[-1].mean() == pytest.approx(
        -10 + (300 * 7200 / 0.01 - 1.6e8) / 1.6e6, abs=0.01
    )


@pytest.mark.parametrize("peak", PEAKS)
def test_a_front_in_such_a_capacity(peak):
    plant = ParabolicPlant(
        conductivity=2,
        define=TENT,
        capacity=f"2e6 + 3e8*{PEAKS[peak]}",
        left={"value": -10},
        right={"value": 5},
    )
    assert simulate(plant, 5, None, 3600, samples=25).state[-1, 4] == pytest.approx(-3.706, abs=0.02)


def test_a_peak_that_moves_is_warned_of():
    plant = ParabolicPlant(capacity="1 + 100*exp(-((u - t)/0.1)^2)")
    with pytest.warns(AccuracyWarning, match="Write it as an `enthalpy`"):
        Stepper(plant, 9, 1.0)


@pytest.mark.parametrize("diffusivity", ["1.5 + 0.5*sign(u - 1)", {"u": [0.9999, 1.0001], "values": [1, 2]}])
def test_a_conductivity_that_jumps_with_u(diffusivity):
    plant = ParabolicPlant(diffusivity=diffusivity, left={"value": 2}, right={"value": 0})
    assert simulate(plant, 0, None, 0.2, samples=11).state[-1, 32] == pytest.approx(1.25, abs=1e-4)


def test_a_sink_that_leaves_a_dead_core():
    plant = ParabolicPlant(source="-100*sqrt(max(u, 0))", left={"value": 1}, right={"flux": 0})
    assert simulate(plant, 0, None, 0.1, samples=11).state[-1, 8] == pytest.approx(
        (1 - 0.125 / 0.12**0.5) ** 4, abs=1e-3
    )


def test_a_conductivity_that_vanishes():
    plant = ParabolicPlant(diffusivity="u", left={"value": 1}, right={"flux": 0})
    assert simulate(plant, 0, None, 0.02, samples=11).state[-1, 16] == pytest.approx(0.720, abs=2e-3)


def test_a_flow_too_fast_for_a_matrix_takes_the_volumes():
    plant = ParabolicPlant(length=1000, velocity=0.45, diffusivity=0.5, left={"value": 0}, right={"gradient": 0})
    run = simulate(plant, lambda x: np.exp(-((x - 200) ** 2) / 2e3), None, 100, samples=11)
    assert run.state[-1] == pytest.approx(np.exp(-((run.x - 650) ** 2) / 4e3) / 2**0.5, abs=3e-3)


def test_a_wild_flow_flushes_a_pipe_or_is_refused_with_its_row():
    flow, inlet = np.where(np.arange(40) == 20, 1e7, 1.0), np.arange(40.0)
    pipe = HyperbolicPlant(speed="flow", inputs=["flow"], right={"value": "inlet"})
    run = simulate(pipe, 0, {"flow": flow, "inlet": inlet}, 0.5, inputs="linear", nodes=33)
    assert run.state[[19, 20, 30], 0] == pytest.approx([17, 20, 28], abs=0.01)
    with pytest.raises(ValueError, match=r"Row 20.*flow that is far too large"):
        simulate(pipe.replace(g=0.1), 0, {"flow": flow, "inlet": inlet}, 0.5, inputs="linear", nodes=33)


def test_registers_span_only_their_own_layer():
    source = "+".join(f"sin({gain}*u)" for gain in range(2, 50))
    sizes = [
        Stepper(
            ParabolicPlant(layers=[{"thickness": 1, "diffusivity": 1}] * layers, source=source), 513, 1.0
        ).model.program.registers.size
        for layers in (1, 20)
    ]
    assert sizes[1] < 1.2 * sizes[0]
