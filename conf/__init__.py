"""Hydra configs. docs/pipeline.md lists the groups and their keys."""
