"""The local operator: a recurrent network whose memory is a field."""

from .operator import Local

__all__ = ["Local"]
