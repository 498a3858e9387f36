"""The parts of a hyperbolic plant."""

from typing import NamedTuple

from .arguments import Term
from .volterra import Kernel


class Channel(NamedTuple):
    """u_t = speed u_x + g u(0) + f_factor ∫ kernel u dy + source, with u(L) = inflow."""

    length: float
    speed: Term
    g: Term
    kernel: Kernel
    f_factor: Term
    source: Term
    inflow: Term
