"""The keyword arguments of `estimate`, as one object."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from numpy.typing import ArrayLike

from ...estimators.bias import BIAS_ARGUMENTS
from ..estimators import Model
from ..wiring import Source
from .sensors import Sensor

LEVELS = ("noise", "disturbance", "correlation", "inputs", "doubt", *BIAS_ARGUMENTS)


@dataclass(frozen=True, kw_only=True)
class Options:
    """`estimate` describes them. `reading` holds the fields of a `LogFormat`."""

    time: str | Sequence[str] | None = None
    y: Source = None
    u: Source = None
    left: Source = None
    y_scale: float = 1.0
    u_scale: float = 1.0
    left_scale: float = 1.0
    at: ArrayLike | None = None
    flux_at: ArrayLike = ()
    std: bool | None = None
    model: Model = None
    horizon: float | str | None = None
    decay: float | None = None
    points: int | None = None
    noise: float | Mapping[str, float] | None = None
    disturbance: float | Mapping[str, float] | None = None
    correlation: float | None = None
    inputs: str | None = None
    first_guess: float | None = None
    sensors: Mapping[str, float] | Sequence[Sensor] = ()
    score_after: float | str = 0.0
    max_gap: float | str | None = None
    smooth: bool = False
    progress: bool = False
    doubt: float | Mapping[str, float] | None = None
    nodes: int | None = None
    hold_out: str | Sequence[str] = ()
    keep_all: bool = False
    hypotheses: int | None = None
    members: int | None = None
    particles: int | None = None
    seed: int | None = None
    bias: float | Mapping[str, float] | None = None
    bias_time: float | str | None = None
    bias_length: float | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Options":
        """Any that is not one of its own describes the log's format."""
        own = {each.name for each in fields(cls)} - {"reading"}
        reading = {name: value for name, value in keywords.items() if name not in own}
        return cls(**{name: value for name, value in keywords.items() if name in own}, reading=reading)

    def named(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    @property
    def sources(self) -> dict[str, tuple[Source, float]]:
        """The column or the constant of y, u and left, and its scale."""
        return {"y": (self.y, self.y_scale), "u": (self.u, self.u_scale), "left": (self.left, self.left_scale)}
