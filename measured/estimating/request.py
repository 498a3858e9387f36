"""What `estimate` is asked to do, checked before any log is read."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array, checks
from ...estimators.estimator import require_size
from ...estimators.held_inputs import HELD
from ...plants import Plant, positions, require_plant
from ...plants.one_field import as_paper_plant
from ...plants.parts.conditions import between_samples
from ..estimators import EXACT, FILTERS, NONLINEAR, OPTIMAL, Model, holds_plant, require_learned_inputs, require_model
from ..logs.form import as_duration
from ..logs.reader import LogSource
from ..logs.signals import usual_step
from ..wiring import Wired, as_plant, wire, without_measurements
from .filter_run import filter_counts
from .held_out import as_sensor
from .options import LEVELS, Options
from .results import column_names
from .sensors import Sensor
from .settled import Settled
from .taught_files import read_taught
from .virtual import Taught

DEFAULT_POSITIONS = 11


class Request:
    """A plant and the `options`, with those of a taught plant filled in.

    Attributes:
        whole, plant: with and without the measurements that are `held_out`.
        filter: the name of the filter that was asked for, or None. `model` is then the MHE that it rests on.
        unseen: the sensors that are scored by the estimate at their positions.
    """

    def __init__(self, plant: Plant | str | PathLike, options: Options, must_carry: bool = False) -> None:
        """An estimator that `must_carry` its state from row to row is never one of the paper's."""
        self.options = options
        given = as_plant(plant)
        self.taught: Taught | None = read_taught(given)
        self.taught_block = given.description_of("taught") if self.taught else None
        self.whole = given.replace(taught=None) if self.taught else given
        self.plant, self.held_out = without_measurements(self.whole, options.hold_out)
        if self.taught:
            self._follow_teaching(self.taught)
        self._read_positions()
        first_guess = options.first_guess
        horizon = self.options.horizon
        self.level = None if first_guess is None else checks.number("--first-guess", first_guess)
        self.after = as_duration("--score-after", options.score_after)
        self.horizon = None if horizon is None else checks.positive("horizon", as_duration("horizon", horizon))
        self.filter: str | None = options.model if isinstance(options.model, str) and options.model in FILTERS else None
        self.counts = filter_counts(self.options)
        self.model = self._chosen_model(must_carry)
        self.is_least_squares = self.model in (OPTIMAL, NONLINEAR)
        if not self.is_least_squares:
            self.unseen = self.unseen + [as_sensor(self.whole, name) for name in self.held_out]
            self.held_out = []
        self.sensors_at = _positions("--sensor", [each.position for each in self.unseen], self.plant)

        self.std: bool | None = options.std
        self.has_levels = (
            bool(self.plant.measurements)
            or not self.is_least_squares
            or options.disturbance is not None
            or bool(self.filter and self.plant.conditions)
        )
        if not self.has_levels:
            if self.std and not self.taught:
                raise ValueError(
                    "--std needs --disturbance here: the plant has no measurement from which to choose it."
                )
            self.std = False
        named = [*self.plant.unknown, *(self.taught.sensors if self.taught else ())]
        column_names(
            self.at,
            self.flux_at,
            named,
            with_std=True,
            fields=self.plant.fields * self.plant.is_coupled,
            lumps=self.plant.lumps,
        )

    @property
    def between(self) -> str:
        """What a least-squares MHE or a filter takes the inputs to do between two rows."""
        return between_samples(self.whole.conditions, self.options.inputs)

    def _follow_teaching(self, taught: Taught) -> None:
        """The regression has learned the errors of one estimator, so that is the one that must run."""
        fixed = self.options.named(*LEVELS, "nodes", "horizon", "decay", "model")
        fixed |= {
            "smooth": self.options.smooth or None,
            "hold-out": set(self.held_out) - set(taught.sensors) or None,
        }
        fixed["model"] = None if fixed["model"] == taught.settled.model else fixed["model"]
        if refused := _flags_given(fixed | {"doubt": None}):
            raise ValueError(
                f"{refused[0]} would change the estimator that the virtual sensors were taught with. Leave it out, "
                "`teach` again with it, or use the plant file that was not taught."
            )
        self.plant, self.held_out = without_measurements(self.whole, list(taught.sensors))
        self._settle(taught.settled)

    def _settle(self, settled: Settled) -> None:
        self.plant = settled.with_walks(self.plant)
        self.options = replace(self.options, **settled.options())

    def settled_as(self, settled: Settled) -> Self:
        """The same request, at the levels that another log has chosen."""
        request = copy(self)
        request._settle(settled)
        return request

    def _read_positions(self) -> None:
        plant = self.plant
        at = self.options.at
        sensors = self.options.sensors
        if plant.is_coupled and sensors:
            raise ValueError(
                "--sensor does not say which field it means; list it under `measurements`, and give --hold-out."
            )
        if plant.is_coupled and self.options.first_guess is not None:
            raise ValueError("--first-guess does not say which field it means; state each `start`.")
        self.at = np.linspace(0, plant.length, DEFAULT_POSITIONS) if at is None else _positions("--at", at, plant)
        self.flux_at = _positions("--flux-at", self.options.flux_at, plant)
        self.unseen = [Sensor(*each) for each in sensors.items()] if isinstance(sensors, Mapping) else list(sensors)
        if not len(self.at) + len(self.flux_at):
            raise ValueError("--at lists no position; give at least one.")

    def _chosen_model(self, must_carry: bool) -> Model:
        options = self.options
        plant = self.plant
        model = self.options.model
        require_model(model)
        require_plant(plant, with_equation=not holds_plant(model))
        if self.filter:
            return NONLINEAR if plant.needs_nonlinear or options.nodes is not None else OPTIMAL
        if options.nodes is not None:
            if model not in (None, NONLINEAR):
                raise ValueError("--nodes is for the nonlinear MHE; give --model nonlinear, or leave it out.")
            model = NONLINEAR
        of_least_squares = options.named(*LEVELS)
        if model is not None and (options.inputs == HELD or holds_plant(model)):  # the other estimators take it too
            del of_least_squares["inputs"]
        of_least_squares |= {"std": options.std or None, "flux-at": len(self.flux_at) or None}
        of_least_squares["smooth"] = options.smooth or None
        of_windows = {"horizon": self.horizon, "decay": options.decay or None, "points": options.points}
        if model is None and plant.needs_nonlinear:
            model = NONLINEAR
        elif model is None:
            is_beyond = (
                plant.beyond_backstepping
                or as_paper_plant(plant).narrow_formula
                or _flags_given(of_least_squares)
                or self.between == HELD
            )
            model = OPTIMAL if is_beyond or must_carry else EXACT

        if model in (OPTIMAL, NONLINEAR):
            if of_windows["decay"]:
                raise ValueError(f"--decay is for backstepping; the {model} MHE takes --disturbance. Leave it out.")
        elif holds_plant(model):
            require_learned_inputs(model, options.inputs)
            if refused := _flags_given({**of_least_squares, **of_windows, "std": None}):
                raise ValueError(f"{refused[0]} is not for this model, which has its own conditions; leave it out.")
        else:
            plant.require_backstepping()
            if refused := _flags_given(of_least_squares | {"resume": must_carry or None}):
                raise ValueError(f"{refused[0]} is for the optimal MHE; give --model optimal, or leave it out.")
        return model

    def read(self, log: LogSource, **reading: Any) -> Wired:
        """`reading` changes the log's format."""
        options = self.options
        plant = self.plant
        scored = [each.column for each in self.unseen] + ([] if self.taught else self.held_out)
        of_offsets = [name for name in self.whole.inputs if self.held_out and name not in plant.inputs]
        others = [*scored, *of_offsets]
        form = {**options.reading, **reading}
        wired = wire(
            log,
            plant,
            options.time,
            options.sources,
            others,
            max_gap=options.max_gap,
            reading=form,
            if_there=self.held_out,
        )
        rows = len(wired.log.rows)
        columns = len(plant.fields) * (len(self.at) + len(self.unseen)) + len(self.flux_at)
        require_size(rows, usual_step(wired.log), rows, 2 * columns)
        if used := [each.column for each in self.unseen if each.column in wired.labels.values()]:
            wired.log.notes.append(
                f"Warning: the estimator reads {', '.join(used)}, so its error there is no test. Score a sensor that "
                "it does not read."
            )
        return wired


def _flags_given(arguments: Mapping[str, Any]) -> Sequence[str]:
    return [f"--{name.replace('_', '-')}" for name, value in arguments.items() if value is not None]


def _positions(flag: str, given: ArrayLike, plant: Plant) -> Array:
    return positions(flag, np.ravel(checks.finite_array(flag, given)), plant.length)
