"""The model of the error that a record supports, with its levels.

A disturbance drives the plant's equation and is white in time. A bias is slow, and is only added to the result. Each
gets its likeliest levels. But a likelihood only says how well the next reading is predicted, and a wrong plant can do
that by bending the estimate to each sensor. So a candidate must also predict the measurements that are left out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common import Array
from ..numerics.scoring import Point
from ..plants import Plant
from .bias import BiasLevels, sensor_positions
from .level_search import (
    BIAS,
    BIAS_LENGTH,
    BIAS_TIME,
    CLEARLY_WORSE,
    CORRELATION,
    DISTURBANCE,
    LOWEST_POWER,
    NOISE,
    SIGNIFICANT,
    SLIGHTLY_BETTER,
    WALK,
    Coordinates,
    Search,
    changed,
)
from .levels import AllLevels, Likelihood, first_noise, neighbour_correlation
from .recursion import Progress
from .tracks import Samples

FEWEST_ROWS = 12
MOST_CORRELATION = 0.25  # of neighbouring innovations, at which a model passes for right
MOST_KURTOSIS = 10.0  # likewise; a Gaussian has 3
STRAIGHT = 30.0  # lengths of the plant; a bias that is correlated so far joins the sensors by straight lines
PLANT_LENGTH_POWER = -np.log(STRAIGHT)
FIRST_BIAS_STEPS = 30
MOST_NOISE_RATIO = 30.0
MOST_OVER_ROUGHNESS = 3.0
LEAST_REACH = 0.5  # of a bias, as a share of the usual distance between two sensors
FEWEST_FOR_BIAS_LENGTH = 3  # sensors; two give just one distance


@dataclass
class Candidate:
    search: Search  # on whose likelihood it was found
    point: Point

    @property
    def levels(self) -> AllLevels:
        return self.search.coordinates.levels(self.point.x)

    @cached_property
    def left_out_error(self) -> float:
        return self.search.left_out_error(self.point.x)


class Choice:
    def __init__(self, plant: Plant, samples: Samples, search: Search) -> None:
        self._plant = plant
        self._Y = samples.Y
        self._search = search
        self._of = search.coordinates.of
        self._sensors = samples.Y.shape[1]
        self._is_read = np.array([len(sensor_positions(plant, each)) > 0 for each in range(len(plant.system.groups))])
        self._has_spare = self._sensors > 1 + len(plant.unknown) and search.likelihood.left_out_errors is not None

    def levels(self) -> AllLevels:
        disturbed = self._disturbed()
        if not len(self._of(BIAS)) and not self._has_spare:
            return disturbed.search.relinearised(disturbed.point)
        is_right = self._is_right(disturbed.point)
        candidates = [disturbed]
        if len(self._of(BIAS_TIME)) and (undisturbed := self._undisturbed()):
            biased = self._biased(undisturbed)
            # A bias never moves the estimate by more than the misfit, so it gets the tie if neither model is right.
            readings = self._search.readings
            lead = SIGNIFICANT + SLIGHTLY_BETTER * readings if is_right else -CLEARLY_WORSE * readings
            if biased is not None and self._writes_off_a_sensor(disturbed):
                candidates = [biased]
            elif biased is not None:
                is_likelier = biased.point.cost < disturbed.point.cost - lead
                candidates.insert(0 if is_likelier else 1, biased)
            if self._has_spare and not (is_right and candidates[0] is disturbed):
                candidates = self._that_predict([*candidates, undisturbed])
                if candidates[0] is undisturbed:
                    if biased is None:
                        return self._tempered(disturbed, undisturbed).levels
                    candidates[0] = biased = self._shortened(biased, undisturbed)
            if candidates[0] is biased:
                return self._with_like_noise(candidates[0]).levels
        return disturbed.search.relinearised(disturbed.point)

    def _is_right(self, point: Point) -> bool:
        """Whether its innovations are about white and Gaussian."""
        innovations = point.misfit.residuals[: -len(point.x)].reshape(-1, self._sensors)
        squares = np.vdot(innovations, innovations)
        is_white = neighbour_correlation(innovations) < MOST_CORRELATION
        return bool(is_white and np.sum(innovations**4) * self._search.readings < MOST_KURTOSIS * squares**2)

    def _writes_off_a_sensor(self, candidate: Candidate) -> bool:
        """White noise shows in a sensor's second differences. Far more than that is a slow misfit in disguise."""
        return bool((candidate.point.x[self._of(NOISE)] > np.log(MOST_OVER_ROUGHNESS)).any())

    def _that_predict(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Those whose error at a left-out measurement is near the least. The fewer sensors, the more is chance."""
        errors = [each.left_out_error for each in candidates]
        limit = (1 + 1 / self._sensors) * min(errors)
        return [each for each, error in zip(candidates, errors, strict=True) if not error > limit]

    def _disturbed(self) -> Candidate:
        """In all fields and lumps; or in just one, if that predicts left-out measurements clearly better."""
        search = self._search
        sources = self._of(WALK, DISTURBANCE)
        alone = search.each_alone()
        shared = self._with_correlation(search.likeliest(alone), sources)
        groups = self._of(DISTURBANCE)
        if len(groups) > 1 and self._is_read.any() and not self._is_read.all() and not self._is_right(shared.point):
            # What no sensor reads may have to swing far to move a reading. Only a model that fits may claim that.
            logs = changed(changed(shared.point.x, groups, alone[groups]), groups[~self._is_read], LOWEST_POWER)
            groups = groups[self._is_read]
            sources = np.append(self._of(WALK), groups)
            shared = self._with_correlation(search.descend(logs, self._of(NOISE), sources), sources)
        if len(groups) < 2 or not self._has_spare:
            return shared
        starts = {
            group: changed(changed(shared.point.x, groups, LOWEST_POWER), group, alone[group]) for group in groups
        }
        leader = min(starts, key=lambda group: search.left_out_error(starts[group]))
        free = np.append(self._of(WALK), leader)
        single = self._with_correlation(search.descend(starts[leader], self._of(NOISE), free), free)
        return self._that_predict(sorted([shared, single], key=lambda each: each.point.cost))[0]

    def _with_correlation(self, point: Point, sources: np.ndarray) -> Candidate:
        """It shows only between sensors. A longer one would spread a wrong plant's corrections everywhere."""
        search = self._search
        index = self._of(CORRELATION)
        if len(index) and self._sensors > 1:
            found = search.descend(point.x, self._of(NOISE), sources, index)
            is_shorter = bool(found.x[index] < point.x[index])
            if found.cost < point.cost - 2 * SIGNIFICANT and (is_shorter or self._is_right(found)):
                return Candidate(search, found)
        return Candidate(search, point)

    def _undisturbed(self) -> Candidate | None:
        """A plain simulation, whose whole misfit is noise. None if the plant cannot do without its readings."""
        logs = changed(np.zeros(len(self._search.low)), self._of(DISTURBANCE, BIAS), LOWEST_POWER)
        levels = self._search.coordinates.levels(logs)
        try:
            search = self._search.about(levels._replace(noise=np.maximum(levels.noise, np.nanstd(self._Y, axis=0))))
        except ValueError:
            return None
        point = search.descend(logs, self._of(NOISE))
        return Candidate(search, point) if np.isfinite(point.cost) else None

    def _biased(self, undisturbed: Candidate) -> Candidate | None:
        """Where errors travel as waves, only one that outlasts their crossing is a bias."""
        if not len(sizes := self._of(BIAS)):
            return None
        search = undisturbed.search
        logs = changed(undisturbed.point.x, self._of(NOISE), np.maximum(search.low[self._of(NOISE)], 0))
        logs = changed(logs, self._of(BIAS_TIME), np.log(FIRST_BIAS_STEPS)).clip(search.low, search.high)
        logs = changed(logs, sizes, search.scan(logs, sizes, range(-1, 10, 2)))
        best = Candidate(search, search.descend(logs, self._of(NOISE, BIAS, BIAS_TIME)))
        if self._sensors >= FEWEST_FOR_BIAS_LENGTH:
            length = self._of(BIAS_LENGTH)
            logs = changed(
                best.point.x, length, search.scan(best.point.x, length, range(int(search.low[length].item()), 1))
            )
            local = Candidate(search, search.descend(logs, self._of(NOISE, BIAS, BIAS_TIME, BIAS_LENGTH)))
            if local.point.cost < best.point.cost - 2 * SIGNIFICANT and local.left_out_error < best.left_out_error:
                best = local
        bias = best.levels.bias
        if bias is None or (self._plant.has_delay and bias.time < self._plant.time_scale):
            return None
        return best

    def _shortened(self, biased: Candidate, undisturbed: Candidate) -> Candidate:
        """The misfit at one sensor says little of the next, so the bias is shortened until it does no harm there."""
        search = biased.search
        length = self._of(BIAS_LENGTH)
        shorter = biased
        least = search.low[length].item()
        most = min(biased.point.x[length].item(), PLANT_LENGTH_POWER) - 0.5
        for power in [*np.arange(most, least, -0.5), least] if most > least else ():
            logs = changed(biased.point.x, length, power)
            shorter = Candidate(search, Point(logs, search.misfit(logs)))
            if self._that_predict([shorter, undisturbed])[0] is shorter:
                break
        return shorter

    def _with_like_noise(self, biased: Candidate) -> Candidate:
        """Sensors of one quantity are about equally noisy. A misfit that is far rougher at one is the plant's error."""
        search = biased.search
        noises = self._of(NOISE)
        noise = biased.levels.noise
        quantities = np.array([each.quantity for each in self._plant.measurements.values()])
        quietest = np.array([noise[quantities == each].min() for each in quantities])
        ceilings = search.coordinates.noise_powers(MOST_NOISE_RATIO * quietest)
        logs = changed(biased.point.x, noises, np.minimum(biased.point.x[noises], ceilings))
        if (logs == biased.point.x).all():
            return biased
        return Candidate(search, search.descend(logs, self._of(BIAS, BIAS_TIME)))

    def _tempered(self, disturbed: Candidate, undisturbed: Candidate) -> Candidate:
        """The likeliest levels are no guide. So the disturbance is scaled to predict left-out measurements best."""
        search = undisturbed.search
        noises = self._of(NOISE)
        groups = self._of(DISTURBANCE)
        logs = changed(disturbed.point.x, noises, undisturbed.point.x[noises])
        trials = [changed(logs, groups, np.maximum(logs[groups] + power, LOWEST_POWER)) for power in range(-4, 3)]
        best = min([undisturbed.point.x, *trials], key=search.left_out_error)
        return Candidate(search, Point(best, search.misfit(best)))


def _units(plant: Plant, noise: Array, likelihood: Likelihood, step: float) -> AllLevels:
    read = np.array([plant.group_of(each) for each in plant.measurements.values()])
    groups = range(len(plant.system.groups))
    # A lump that is read gets a disturbance instead, so that its correction reaches the fields that it drives.
    has_bias = [group < len(plant.fields) and len(sensor_positions(plant, group)) for group in groups]
    sizes = [noise[read == group].mean() if has_bias[group] else 0 for group in groups]
    bias = BiasLevels(np.array(sizes, float), step, STRAIGHT * plant.length)
    return AllLevels(noise, likelihood.disturbance, likelihood.walks, plant.length / 5, bias)


def _shortest_bias(plant: Plant) -> float:
    """Over its unit. Sensors cannot show that an error ends between them, so it is taken to reach there."""
    positions = np.unique([0, plant.length, *(each.position for each in plant.measurements.values())])
    return LEAST_REACH * float(np.median(np.diff(positions))) / (STRAIGHT * plant.length)


def _beside_unknowns(plant: Plant, given: AllLevels) -> AllLevels:
    """They are the slow errors that the user expects, and a bias would hide them.

    If they can explain every reading, a disturbance too would only take a share by chance.
    """
    if given.bias is not None and np.isnan(given.bias.sizes).any():
        given = given._replace(bias=None)
    if (given.walks != 0).sum() < len(given.noise):
        return given
    correlation = plant.length / 5 if np.isnan(given.correlation) else given.correlation
    return given._replace(disturbance=np.nan_to_num(given.disturbance), correlation=correlation)


def most_likely(
    plant: Plant,
    samples: Samples,
    given: AllLevels,
    likelihood_at: Callable[[Array], Likelihood],
    progress: Progress | None = None,
) -> AllLevels:
    """`given`, with the levels that are NaN chosen. `likelihood_at` takes a first guess at the noise."""
    Y = samples.Y
    if len(given.walks) or not len(given.noise):
        given = _beside_unknowns(plant, given)
    if not given.has_free:
        return given
    if not Y.shape[1] or (~np.isnan(Y)).sum(axis=0).min() < FEWEST_ROWS:
        raise ValueError(
            f"A measurement has fewer than {FEWEST_ROWS} readings, too few to choose the noise levels from; give "
            "a longer record, or all levels: --noise, the unknowns' in the plant file, and `estimate`'s --disturbance."
        )
    rough_noise, least_noise = first_noise(plant, Y)
    noise = np.where(np.isnan(given.noise), rough_noise, given.noise)
    likelihood = likelihood_at(noise)
    step = float(np.median(np.diff(samples.times)))
    coordinates = Coordinates(given, _units(plant, noise, likelihood, step), least_noise)
    if not len(coordinates.kinds):
        return coordinates.levels(np.zeros(0))
    search = Search(coordinates, likelihood, float(np.ptp(samples.times)) / step, _shortest_bias(plant), progress)
    return Choice(plant, samples, search).levels()
