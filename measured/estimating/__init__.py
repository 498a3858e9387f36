"""Estimate a plant's state along a log."""
