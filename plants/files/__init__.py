"""Plant files."""

from .documents import build_plant, plant_path, read_plant, with_conditions, with_new_values

__all__ = ["build_plant", "plant_path", "read_plant", "with_conditions", "with_new_values"]
