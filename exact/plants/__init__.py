"""The plants, and their simulator."""

from .hyperbolic import HyperbolicPlant
from .kinds import PLANT_CLASSES, plant_class
from .parabolic import ParabolicPlant
from .plant import Plant, require_plant
from .simulation import Trajectory, integrate_observer, simulate

__all__ = [
    "PLANT_CLASSES",
    "HyperbolicPlant",
    "ParabolicPlant",
    "Plant",
    "Trajectory",
    "integrate_observer",
    "plant_class",
    "require_plant",
    "simulate",
]
