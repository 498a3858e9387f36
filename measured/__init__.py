"""Users' logs and plant files, and the estimates made from them. Importing it does not import torch."""

from .logs.reader import LogFormat, read_log
from .plant_files import read_plant

__all__ = ["LogFormat", "read_log", "read_plant"]
