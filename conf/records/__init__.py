"""The configs of `plant=FILE`. The groups that are not here come from the folder above."""
