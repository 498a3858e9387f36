"""The local operator, bound to one plant."""

from math import isfinite
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ...common import Array
from ...estimators.recursion import Sample
from ...estimators.state_files import Identity, State
from ...estimators.streams import overflow_error
from ...estimators.tracks import Samples
from ...plants import Plant
from ..records.bound import LearnedEstimator, listed_like
from ..records.channels import Channels, Scaling
from ..records.recursion import LearnedRecursion
from ..records.reordering import Reordering
from ..records.rollout import first_inputs
from ..threads import threads_for
from .network import Carried, LocalNetwork

PROBED_SAMPLES = 3


class Trained(NamedTuple):
    """A copy of a model, in the order of its own plant."""

    channels: Channels
    network: LocalNetwork
    band_shift: Tensor
    outputs: Scaling
    drives: Scaling
    drive_range: Array


class LocalState(NamedTuple):
    """Its names are those of a state file. The three that are `Carried` are in the model's own order."""

    steps: int
    memory: Array
    expected: Array
    averages: Array
    start: Array  # scaled, in that order too; and then whether it was given
    latest: Array  # the network's outputs
    sample: Array  # the readings and inputs, as they were given
    outside: np.ndarray  # each sensor's run of readings outside the gate


class LocalEstimator(LearnedEstimator):
    """A sensor that the plant leaves out is one whose readings are all lost.

    Attributes:
        trained, order: the model, and where each of the plant's outputs and drives stands among the model's own.
    """

    def __init__(self, trained: Trained, plant: Plant, points: int | None, reject: float | None) -> None:
        self.trained = trained
        self.order = order = Reordering.to(
            listed_like(trained.channels.plant, plant, may_lack_sensors=True), trained.channels
        )
        scalings = trained.outputs.part(order.outputs), trained.drives.part(order.drives)
        super().__init__(order.channels, *scalings, trained.drive_range[:, order.drives], plant, points, reject)

    def _bound(self, plant: Plant, reject: float | None) -> Self:
        return type(self)(self.trained, plant, self.points, reject)

    def _identity(self) -> Identity:
        channels = self.channels
        probe = np.cos(np.arange(PROBED_SAMPLES * channels.measurements)).reshape(PROBED_SAMPLES, -1)
        Y = self.outputs.centre[channels.carried :] + self.outputs.scale[channels.carried :] * probe
        U = np.tile(self.drive_scaling.centre[: len(self.plant.inputs)], (PROBED_SAMPLES, 1))
        _, response = self.recursion().outputs_along(None, None, Samples(self.dt * np.arange(PROBED_SAMPLES), Y, U))
        return Identity(self._described() | {"reject": self.reject}, response[-1].astype(float))

    def recursion(self) -> "LocalRecursion":
        return LocalRecursion(self)


class LocalRecursion(LearnedRecursion):
    def __init__(self, model: LocalEstimator) -> None:
        super().__init__(model)
        carried = model.channels.carried
        self._network = model.trained.network
        self._band_shift = model.trained.band_shift
        self._frame = self._network.frame(self._network.tensor(model.parameters[None]))
        self._own_sensors = model.order.outputs[carried:] - carried
        self._own_start = np.argsort(model.order.outputs[:carried])
        self._own_drives = np.argsort(model.order.drives)
        self._results = model.order.results
        self._unread = np.full((1, model.trained.channels.measurements), np.nan, np.float32)

    def _signals(self, readings: Array, drives: Array) -> tuple[Tensor, Tensor]:
        own = self._unread.copy()
        own[0, self._own_sensors] = readings
        return torch.from_numpy(own), torch.from_numpy(drives[None, self._own_drives].astype(np.float32))

    def _before_start(self, guess: Array | None, first_sample: Samples) -> LocalState:
        channels = self._channels
        profile = self._model.first_state(guess, first_sample)
        start = first_inputs(channels, self._model.outputs, profile)[0][self._own_start]
        nothing = np.zeros(0)
        return LocalState(
            steps=0,
            memory=nothing,
            expected=nothing,
            averages=nothing,
            start=np.append(start, profile is not None),
            latest=nothing,
            sample=np.full(channels.measurements + len(self.plant.inputs), np.nan),
            outside=np.zeros(channels.measurements, int),
        )

    def _advance(self, state: LocalState, readings: Array, drives: Array) -> tuple[Carried, Array]:
        network = self._network
        signals = self._signals(readings, drives)
        with torch.inference_mode(), threads_for(1):
            if state.steps:
                carried = Carried._make(map(torch.from_numpy, (state.memory, state.expected, state.averages)))
            else:
                start = network.tensor(state.start[None])
                carried = network.begin(start[:, :-1], start[:, -1], *signals, self._frame)
            carried, guess, found = network.forward(carried, *signals, self._frame)
            latest = network.outputs(guess[0], found[0], self._band_shift).numpy()[self._results]
        if not isfinite(latest.dot(latest)):
            raise overflow_error()
        return carried, latest

    def step(self, state: LocalState, sample: Sample) -> LocalState:
        signals = np.array([*sample.readings, *sample.inputs])
        readings, drives = self._scaled(state, signals)
        outside = state.outside
        if reject := self._model.reject:
            outside = self._gate(state, signals, readings, self._advance(state, np.nan * readings, drives)[1], reject)
        carried, latest = self._advance(state, readings, drives)
        memory, expected, averages = (each.numpy() for each in carried)
        return LocalState(state.steps + 1, memory, expected, averages, state.start, latest, signals, outside)

    def restored(self, arrays: State) -> LocalState:
        return LocalState(int(arrays["steps"]), *(arrays[name].copy() for name in LocalState._fields[1:]))
