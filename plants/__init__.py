"""The plants, and their simulator."""

from .arguments import Reading, inside, positions
from .files import read_plant
from .hyperbolic import HyperbolicPlant
from .kinds import PLANT_CLASSES, plant_class
from .parabolic import ParabolicPlant
from .plant import Plant, require_plant
from .signals import Signals, by_name, columns, record_length
from .simulation import Trajectory, integrate_observer, simulate
from .state_space import StateSpace

__all__ = [
    "PLANT_CLASSES",
    "HyperbolicPlant",
    "ParabolicPlant",
    "Plant",
    "Reading",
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
