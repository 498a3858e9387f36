"""An explicit MHE as weights on its inputs."""

from dataclasses import dataclass
from typing import Protocol

from ...common import Array
from .. import STENCIL


@dataclass(frozen=True)
class ModalForm:
    """`weights[signal] = shapes @ modal weights`, whose modal weights fall by `ratio` a sample inside the window."""

    shapes: Array  # (points, modes)
    ratio: Array  # (modes,)
    entering: Array  # (modes, signals): the weights of the newest sample that is clear of the window's end
    edge: int = STENCIL  # the newer samples, which are not


@dataclass(frozen=True)
class WindowWeights:
    """The estimate on the unit domain is `start @ û + Σ signals[i] @ (Y, U, left)[i]`."""

    start: Array
    signals: list[Array]
    modal: ModalForm | None = None


class Factors(Protocol):
    """All that a plant contributes to its explicit MHE, from which the weights of any window follow."""

    def weights(self, horizon: float, samples: int) -> WindowWeights: ...
