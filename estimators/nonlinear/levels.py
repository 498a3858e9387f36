"""The likelihood of the levels of any plant."""

from functools import lru_cache

import numpy as np

from ...common import Array
from ...numerics.layout import TangentLevels
from ...numerics.scoring import Misfit
from ...plants.discrete.stepper import Stepper
from ..bias import BiasField
from ..levels import AllLevels, Likelihood, settled_rms
from ..tracks import Samples
from .solver import InitialEstimate
from .tangents import Modes, Stretch, linearised_stretch
from .threads import one_blas_thread

KEPT_CORRELATIONS = 2  # as a search for them needs


class LinearisedRecord:
    """Some `parts` of a record, each from its initial estimate, about the filter's pass at these `levels`.

    `units` hold a first guess at the noise, and the levels that move a reading by that.
    """

    def __init__(
        self, stepper: Stepper, parts: list[tuple[InitialEstimate, Samples]], units: AllLevels, levels: AllLevels
    ) -> None:
        self._stepper = stepper
        self._parts = parts
        self._units = units
        self._modes = Modes(stepper)
        with one_blas_thread:
            self._stretches = [linearised_stretch(stepper, self._modes, levels, units, *part) for part in parts]
        self._spreads = lru_cache(KEPT_CORRELATIONS)(self._spreads_at)

    def likelihood(self) -> Likelihood:
        return Likelihood(self.misfit, self._units.disturbance, self._units.walks, self.left_out_errors, self._about)

    def _about(self, levels: AllLevels) -> Likelihood:
        return LinearisedRecord(self._stepper, self._parts, self._units, levels).likelihood()

    def _spreads_at(self, correlation: float) -> list[Array]:
        """For each stretch: of the fields, the lumps and the unknowns."""
        roots = self._modes.roots(correlation)
        found = []
        for stretch in self._stretches:
            rows = stretch.on_walks.shape[:2]
            sources = []
            for group, root in enumerate(roots):
                on_modes = stretch.on_modes[..., self._modes.groups == group]
                sources.append((on_modes.reshape(-1, len(root)) @ root).reshape(*rows, -1))
            sources += np.split(stretch.on_walks, range(1, stretch.on_walks.shape[-1] + 1), axis=-1)[:-1]
            found.append(np.array([each @ each.swapaxes(1, 2) for each in sources]))
        return found

    def _passes(self, levels: AllLevels) -> list[Array]:
        bias = BiasField(self._stepper.plant, levels.bias)
        variances = np.append(levels.disturbance, levels.walks) ** 2
        with one_blas_thread:
            return [
                _filtered(stretch, TangentLevels(levels.noise, variances, spreads, bias.levels.time, bias.on_sensors))
                for stretch, spreads in zip(self._stretches, self._spreads(levels.correlation), strict=True)
            ]

    def misfit(self, levels: AllLevels) -> Misfit:
        innovations, variances, _ = np.concatenate(self._passes(levels), axis=1)
        residuals = innovations.ravel()
        with np.errstate(invalid="ignore"):
            return Misfit(float(np.log(variances[variances != 0]).sum() + residuals @ residuals) / 2, residuals)

    def left_out_errors(self, levels: AllLevels) -> Array:
        """In units of the first guess at the noise."""
        errors = []
        for index in range(len(levels.noise)):
            noise = np.where(np.arange(len(levels.noise)) == index, np.inf, levels.noise)
            residuals = [each[2, :, index] for each in self._passes(levels._replace(noise=noise))]
            errors.append(settled_rms(residuals))
        return np.array(errors) / self._units.noise


def _filtered(stretch: Stretch, levels: TangentLevels) -> Array:
    from ...numerics.compiled.tangent_filter import filter_tangent  # numba loads only once it is needed

    own = len(stretch.covariance)
    size = own + levels.bias_sensors.shape[1]
    covariance = np.eye(size)
    covariance[:own, :own] = stretch.covariance
    found = np.zeros((3, *stretch.tangent.residuals.shape))
    filter_tangent(stretch.tangent, levels, np.zeros(size), covariance, np.zeros((3, size, size)), found)
    return found
