"""A `Residual` over many windows, and its gradient by backpropagation through time (Werbos, 1990), in NumPy.

A small network's window costs less than torch's calls and bookkeeping for it. Arrays here are (window, feature,
episode), so that a range of features is contiguous. A layer's inputs end with a 1, and its matrix with the bias.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...common import Array
from .channels import START_LIMIT, Channels


class _Pass:
    """`matrices` are the first layer over the skip; each block's gate over its value, and its mix; and the last."""

    def __init__(self, channels: Channels, matrices: list[Array], handed: Array, rest: Array) -> None:
        self._channels = channels
        self._matrices = matrices
        (episodes, self._windows, _) = rest.shape
        self._width = matrices[-1].shape[1] - 1
        self._blocks = range(1, len(matrices) - 1, 2)
        self._inputs = [np.empty((self._windows, each.shape[1], episodes), rest.dtype) for each in matrices]
        self._outputs = [np.empty((self._windows, len(each), episodes), rest.dtype) for each in matrices]
        for inputs in self._inputs:
            inputs[:, -1] = 1
        self._inputs[0][0, : channels.handed] = handed.T
        self._inputs[0][:, channels.handed : -1] = rest.transpose(1, 2, 0)

    def _apply(self, layer: int, window: int) -> Array:
        return np.dot(self._matrices[layer], self._inputs[layer][window], out=self._outputs[layer][window])

    def forward(self) -> Array:
        """(episode, window, output), without the memory."""
        channels = self._channels
        inputs = self._inputs
        width = self._width
        for window in range(self._windows):
            first = self._apply(0, window)
            inputs[1][window, :-1] = first[:width]
            for layer in self._blocks:
                projected = self._apply(layer, window)
                gate = projected[: len(projected) // 2]
                value = projected[len(projected) // 2 :]
                np.multiply(np.tanh(gate, out=gate), value, out=inputs[layer + 1][window, :-1])
                np.add(inputs[layer][window, :-1], self._apply(layer + 1, window), out=inputs[layer + 2][window, :-1])
            found = self._apply(-1, window)
            found[: channels.outputs] += first[width:]
            if window + 1 < self._windows:
                handed = inputs[0][window + 1]
                np.clip(found[: channels.carried], -START_LIMIT, START_LIMIT, out=handed[: channels.carried])
                np.tanh(found[2 * channels.outputs :], out=handed[channels.carried : channels.handed])
        return self._outputs[-1][:, : 2 * channels.outputs].transpose(2, 0, 1).copy()

    def backward(self, slopes: Array) -> list[Array]:
        """The gradient of each matrix, from that of what `forward` gave."""
        channels = self._channels
        width = self._width
        carried = self._channels.carried
        adjoints = [np.empty_like(each) for each in self._outputs]
        adjoints[-1][:, : 2 * channels.outputs] = slopes.transpose(1, 2, 0)
        adjoints[-1][-1, 2 * channels.outputs :] = 0
        backwards = [np.ascontiguousarray(each[:, :-1].T) for each in self._matrices]
        to_handed = backwards[0][: channels.handed]
        handed = self._inputs[0][:, : channels.handed]
        passes = np.concatenate([np.abs(handed[:, :carried]) < START_LIMIT, 1 - handed[:, carried:] ** 2], axis=1)
        for window in reversed(range(self._windows)):
            found = adjoints[-1][window]
            hidden = backwards[-1].dot(found)
            for layer in reversed(self._blocks):
                adjoints[layer + 1][window] = hidden
                product = backwards[layer + 1].dot(hidden)
                projected = self._outputs[layer][window]
                own = adjoints[layer][window]
                gate = projected[: len(product)]
                value = projected[len(product) :]
                of_value = np.multiply(product, gate, out=own[len(product) :])
                np.multiply(product - of_value * gate, value, out=own[: len(product)])
                hidden += backwards[layer].dot(own)
            adjoints[0][window, :width] = hidden
            adjoints[0][window, width:] = found[: channels.outputs]
            if window:
                before = to_handed.dot(adjoints[0][window]) * passes[window]
                adjoints[-1][window - 1, :carried] += before[:carried]
                adjoints[-1][window - 1, 2 * channels.outputs :] = before[carried:]
        pairs = zip(adjoints, self._inputs, strict=True)
        return [(adjoint @ inputs.swapaxes(1, 2)).sum(axis=0) for adjoint, inputs in pairs]


class Unrolled(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, channels: Channels, handed: Tensor, rest: Tensor, *matrices: Tensor) -> Tensor:
        ctx.run = _Pass(channels, [each.detach().numpy() for each in matrices], handed.numpy(), rest.numpy())
        with np.errstate(all="ignore"):  # the loop reports a loss that is not finite
            return torch.from_numpy(ctx.run.forward())

    @staticmethod
    def backward(ctx: Any, *slopes: Tensor) -> Any:
        with np.errstate(all="ignore"):
            return None, None, None, *map(torch.from_numpy, ctx.run.backward(slopes[0].numpy()))
