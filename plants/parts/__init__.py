"""What a plant is described by: names and formulas, materials, ends, starts and conditions."""
