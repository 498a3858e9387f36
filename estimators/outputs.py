"""What an estimator is asked to give along a record, and its answer as a `Track`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array
from ..plants import Plant, Reading, positions
from .tracks import Track


class Outputs(NamedTuple):
    """Along a record. The columns are the readings that were asked for, the measurements, and the unknowns."""

    values: Array
    std: Array
    innovations: Array  # (row, measurement), whitened; zero where nothing was read
    log_spread: float  # the sum of the logarithms of their standard deviations
    unknown_stds: Array  # at the first row
    unknown_covariance: Array  # at the last row


class Asked:
    """The state at the positions `at`, the fluxes at `flux_at`, and the plant's outputs."""

    def __init__(self, plant: Plant, at: ArrayLike, flux_at: ArrayLike) -> None:
        self._plant = plant
        self.at = positions("at", at, plant.length)
        self.states = plant.state_readings(self.at)
        self._fluxes = [Reading("flux", x) for x in positions("flux_at", flux_at, plant.length)]
        if self._fluxes and plant.is_coupled:
            raise ValueError("flux_at (--flux-at) is for a plant with one field; leave it out.")
        self.readings = self.states + self._fluxes + plant.outputs.readings

    def track(self, values: Array, std: Array, inputs: Array) -> Track:
        """From the columns of `Outputs`. It warns if a temperature in a fourth power seems not to be in kelvin."""
        self._plant.fourth_powers.check(inputs, values[:, : len(self.states)])
        return self.shaped(values, std)

    def shaped(self, values: Array, std: Array) -> Track:
        plant = self._plant
        cuts = np.cumsum([len(self.states), len(self._fluxes), len(plant.outputs), len(plant.measurements)])
        states, flux, outputs, expected, unknown = np.hsplit(values, cuts)
        states_std, flux_std, outputs_std, expected_std, unknown_std = np.hsplit(std, cuts)
        fields, lumps = plant.shaped(states)
        fields_std, lumps_std = plant.shaped(states_std)
        return Track(
            values=fields,
            std=fields_std,
            flux=flux,
            flux_std=flux_std,
            unknown=dict(zip(plant.unknown, unknown.T, strict=True)),
            unknown_std=dict(zip(plant.unknown, unknown_std.T, strict=True)),
            expected=dict(zip(plant.measurements, expected.T, strict=True)),
            expected_std=dict(zip(plant.measurements, expected_std.T, strict=True)),
            lumps=lumps,
            lumps_std=lumps_std,
            outputs=dict(zip(plant.outputs, outputs.T, strict=True)),
            outputs_std=dict(zip(plant.outputs, outputs_std.T, strict=True)),
        )
