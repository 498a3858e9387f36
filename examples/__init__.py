"""The plant files of `neural-mhe example`, and scripts for the paper's plant."""
