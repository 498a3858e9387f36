"""The models of the paper's plants."""
