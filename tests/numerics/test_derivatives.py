"""The derivatives that the nonlinear MHE takes, against finite differences of a simulation."""

import numpy as np
import pytest

from neural_mhe.estimators.nonlinear.linearisation import linearised
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant
from neural_mhe.plants.discrete.stepper import Effort, Stepper

ONE_SUBSTEP = Effort(1.0, 1)


def random_plant(seed):
    rng = np.random.default_rng(seed)
    shared = {"parameters": dict(zip("abcq", rng.uniform(0.3, 1, 4).tolist(), strict=True)), "unknown": {"q": 1}}
    if seed % 3 == 2:
        law = {"speed": "1 + a*x", "g": "b*u", "f": "c*u*(1 + y)", "source": "q*sin(u)", "right": {"value": 1}}
        return HyperbolicPlant(**shared, **law, measurements={"Y": {"value": 0.2}})
    return ParabolicPlant(
        **shared,
        conductivity="a*(1 + u^2)",
        velocity="b*u",
        source="q*sin(u)",
        left={"flux": "c*(q - u^3)"},
        right={"value": 1} if seed % 2 else {"exchange": "q", "ambient": 1},
        measurements={"Y": {"value": 0.2}, "F": {"flux": 0.6}, "G": {"flux": 0}},
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_step_and_its_readings(seed):
    plant, dt = random_plant(seed), 0.004
    stepper, rows = Stepper(plant, 17, dt, effort=ONE_SUBSTEP), np.array([[0.0], [dt]])
    state, weights = stepper.first_state(1 + 0.5 * np.sin(np.pi * stepper.x), rows[0]), stepper.measurement_weights()

    def slopes(function, at):
        return np.array([function(at + 1e-5 * unit) - function(at - 1e-5 * unit) for unit in np.eye(len(at))]).T / 2e-5

    def step(state):
        return stepper.states(state, rows, weights)[0][-1]

    found = linearised(stepper, state, rows[0], dt, np.ones(len(weights)))
    assert found.transition == pytest.approx(slopes(step, state), abs=2e-3)
    expected = slopes(lambda state: stepper.read(state, rows[1:], weights)[0], step(state))
    assert found.outputs == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())
