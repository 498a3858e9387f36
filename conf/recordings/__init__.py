"""The config of a plant that has recordings."""
