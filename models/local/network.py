"""One step of the local operator. Training, records and streams all take this one."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ...common import Array
from ..records.channels import START_LIMIT, Channels
from .first_guess import RATES
from .layout import Layout

BLOCK_WIDTH = 3
SENSOR_FEATURES = 3  # whether it has a reading, the reading, and the innovation
FIRST_LOG_STD = -1.5
PULL = 1 / 8  # in a step, of a lost reading towards the line through its neighbours


class Carried(NamedTuple):
    """From sample to sample, in scaled units. The first axis is the record."""

    memory: Tensor  # (point, channel)
    expected: Tensor  # (sensor,): what each read, by the last estimate
    averages: Tensor  # (rate, signal)


class Frame(NamedTuple):
    """What stays the same along a record. The first axis is the record."""

    spreading: Tensor
    reading: Tensor
    context: Tensor  # (point, channel)
    taps: tuple[Tensor, ...]  # the neighbours that each convolution gathers
    stand_ins: Tensor  # (sensor, sensor): from what each read by the last estimate, to what replaces a lost reading
    kept: Tensor | None = None  # (1, channel): dropout's factors


class LocalNetwork(nn.Module):
    """A convolutional GRU (Ballas et al., 2016), whose convolutions are gated linear units (Dauphin et al., 2017).

    A convolution gathers each point's neighbours and applies one linear layer, which on so small a grid is faster than
    torch's own.
    """

    first_guess: Tensor
    landmarks: Tensor  # (point, each field's mean profile and the nearness of each end)
    rates: Tensor
    same_point: Tensor
    neighbours: Tensor
    to_outputs: Tensor

    def __init__(self, channels: Channels, width: int, memory: int, dilations: list[int], stem_width: int) -> None:
        super().__init__()
        self.layout = layout = Layout(channels)
        self.dilations = dilations
        self.stem_width = stem_width
        self._carried = channels.carried
        self._shown = len(channels.shown)
        self._drives = channels.drives
        signals = channels.measurements + channels.drives
        self.from_start = nn.Linear(layout.fields + layout.numbers, memory)
        self.from_landmarks = nn.Linear(layout.fields + 2 + self._shown, width)
        self.own = nn.Parameter(torch.zeros(layout.points, width))  # what is not alike at every x
        self.stem = nn.Linear(stem_width * (memory + SENSOR_FEATURES * layout.kinds), width, bias=False)
        self.pointwise = nn.Linear(layout.fields + channels.drives, width, bias=False)
        self.blocks = nn.ModuleList(nn.Linear(BLOCK_WIDTH * width, 2 * width) for _ in dilations)
        self.last = nn.Linear(width, 2 * memory + 2 * layout.quantities)
        with torch.no_grad():  # it begins as its first guess
            self.last.weight[2 * memory :] *= 0.02
            self.last.bias[2 * memory :] = torch.tensor([0, FIRST_LOG_STD]).repeat(layout.quantities)
        self._parts = [memory, memory, 2 * layout.quantities]

        self.register_buffer("first_guess", torch.zeros(len(RATES) * signals + 1, channels.outputs))
        self.register_buffer("landmarks", torch.zeros(layout.points, layout.fields + 2))
        taps = [layout.neighbours(stem_width, 1), *(layout.neighbours(BLOCK_WIDTH, each) for each in dilations)]
        self._tap_counts = [each.size for each in taps]
        fixed = {
            "rates": torch.tensor(RATES)[:, None],
            "same_point": torch.from_numpy(layout.neighbours(1, 1).ravel()),
            "neighbours": torch.from_numpy(np.concatenate([each.ravel() for each in taps])),
            "to_outputs": torch.from_numpy(layout.to_outputs()).float(),
        }
        for name, tensor in fixed.items():
            self.register_buffer(name, tensor, persistent=False)

    def tensor(self, values: Array) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(values)).to(self.own)

    def frame(self, parameters: Tensor, shifts: Array | None = None) -> Frame:
        """For records with these shown `parameters`, whose sensors are moved by so many cells."""
        count = len(parameters)
        shifts = np.zeros(count) if shifts is None else shifts
        known = [self.landmarks.expand(count, -1, -1), parameters[:, None].expand(-1, len(self.own), -1)]
        context = (self.from_landmarks(torch.cat(known, dim=-1)) + self.own)[:, self.same_point]
        sensors = self.tensor(self.layout.spreading(shifts)), self.tensor(self.layout.reading(shifts))
        return Frame(*sensors, context, self.neighbours.split(self._tap_counts), self.stand_ins())

    def stand_ins(self) -> Tensor:
        """A regression magnifies a stale reading by more than the network can mend, so there it follows the others."""
        signals = len(self.first_guess) // len(RATES)
        is_regression = bool(self.first_guess[signals:-1].any())
        from_neighbours = self.tensor(self.layout.from_neighbours)
        own = torch.eye(len(from_neighbours)).to(self.own)
        return own.lerp(from_neighbours, PULL * is_regression)

    def _by_point(self, outputs: Tensor) -> Tensor:
        """The fields, which come first in them, as (record, point, field)."""
        layout = self.layout
        return outputs[:, : layout.fields * layout.points].view(-1, layout.fields, layout.points).mT

    def begin(self, start: Tensor, is_given: Tensor, readings: Tensor, drives: Tensor, frame: Frame) -> Carried:
        """Before the first sample, whose signals these are. A `start` holds the state and the unknowns, or zeros."""
        layout = self.layout
        numbers = start[:, None, layout.fields * layout.points :].expand(-1, layout.points, -1)
        by_point = torch.cat([self._by_point(start), numbers], dim=-1)[:, self.same_point]
        memory = self.from_start(by_point).tanh() * is_given[:, None, None]
        others = layout.quantities - by_point.shape[-1]
        expected = (frame.reading @ nn.functional.pad(by_point, (0, others)).flatten(1)[..., None])[..., 0]
        signals = torch.cat([torch.where(readings.isnan(), expected, readings), drives], dim=1)
        return Carried(memory, expected, signals[:, None].expand(-1, len(RATES), -1))

    def forward(
        self, carried: Carried, readings: Tensor, drives: Tensor, frame: Frame
    ) -> tuple[Carried, Tensor, Tensor]:
        """Take one sample, in which a lost reading is NaN.

        Returns what it carries on; the first guess at the outputs; and (record, point and quantity, 2), the correction
        to that and the logarithm of the standard deviation.
        """
        memory, expected, averages = carried
        count, points, _ = memory.shape
        is_read = readings == readings
        filled = torch.where(is_read, readings, expected @ frame.stand_ins)
        averages = averages.lerp(torch.cat([filled, drives], dim=1)[:, None], self.rates)
        guess = nn.functional.pad(averages.flatten(1), (0, 1), value=1) @ self.first_guess

        sensors = torch.stack([is_read.to(filled.dtype), filled * is_read, (filled - expected) * is_read], dim=-1)
        inputs = torch.cat([memory, frame.spreading.bmm(sensors).view(count, points, -1)], dim=-1)
        stem_taps, *block_taps = frame.taps
        at_point = self._by_point(guess)
        if self._drives:
            at_point = torch.cat([at_point, drives[:, None].expand(-1, points, -1)], dim=-1)
        hidden = self.stem(inputs.index_select(1, stem_taps).view(count, points, -1))
        hidden = hidden + self.pointwise(at_point) + frame.context
        if frame.kept is not None:
            hidden = hidden * frame.kept
        for block, taps in zip(self.blocks, block_taps, strict=True):
            hidden = hidden + nn.functional.glu(block(hidden.index_select(1, taps).view(count, points, -1)))

        gate, candidate, found = self.last(hidden).split_with_sizes(self._parts, dim=-1)
        memory = memory.lerp(candidate.contiguous().tanh(), gate.contiguous().sigmoid())
        found = found.reshape(count, -1, 2)
        expected = guess[:, self._carried :] + frame.reading.bmm(found)[..., 0]
        return Carried(memory, expected.clamp(-START_LIMIT, START_LIMIT), averages), guess, found

    def along(self, carried: Carried, readings: Tensor, drives: Tensor, frame: Frame) -> tuple[Carried, Tensor, Tensor]:
        """`forward`, with an axis for the sample after that for the record."""
        guesses = []
        corrections = []
        for sample in zip(readings.unbind(1), drives.unbind(1), strict=True):
            carried, guess, found = self(carried, *sample, frame)
            guesses.append(guess)
            corrections.append(found)
        return carried, torch.stack(guesses, dim=1), torch.stack(corrections, dim=1)

    def outputs(self, guess: Tensor, found: Tensor, band_shift: Tensor) -> Tensor:
        """As `Channels` lays them out: the means, and then the logarithms of their standard deviations."""
        correction, log_std = (found.mT @ self.to_outputs.T).unbind(-2)
        return torch.cat([guess + correction, log_std + band_shift], dim=-1)
