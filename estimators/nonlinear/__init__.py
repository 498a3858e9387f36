"""The moving-horizon estimator of any plant."""

from .mhe import NonlinearMHE

__all__ = ["NonlinearMHE"]
