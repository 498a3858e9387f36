"""The report of a plant's recordings."""
