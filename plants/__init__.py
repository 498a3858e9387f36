"""The plants, and their simulator."""

from functools import partial
from typing import TYPE_CHECKING

from ..common.moved import keep_old_paths, moved_attribute
from .coupled import CoupledPlant
from .discrete.state_space import StateSpace
from .files.documents import read_plant
from .hyperbolic import HyperbolicPlant
from .kinds import PLANT_CLASSES, plant_class
from .parabolic import ParabolicPlant
from .parts.arguments import Reading, inside, positions
from .plant import Plant, require_plant
from .recorded import RecordedPlant
from .signals import Signals, by_name, columns, record_length
from .simulation import Trajectory, integrate_observer, simulate

__all__ = [
    "PLANT_CLASSES",
    "CoupledPlant",
    "HyperbolicPlant",
    "ParabolicPlant",
    "Plant",
    "Reading",
    "RecordedPlant",
    "Signals",
    "StateSpace",
    "Trajectory",
    "by_name",
    "columns",
    "inside",
    "integrate_observer",
    "plant_class",
    "positions",
    "read_plant",
    "record_length",
    "require_plant",
    "simulate",
]

keep_old_paths()
if not TYPE_CHECKING:  # or the type checker would take any name for one of ours
    __getattr__ = partial(moved_attribute, __name__)
