"""One model for every horizon, grid and decay rate."""

from .model import Flex

__all__ = ["Flex"]
