"""The report on the paper's plants."""
