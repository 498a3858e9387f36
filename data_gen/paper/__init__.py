"""Families of the paper's plants, and their training pairs."""
