"""A plant in numbers: as matrices if it is linear, and on a grid whatever it is."""
