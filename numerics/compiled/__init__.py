"""Fixed kernels for nonlinear plants, compiled once by numba. A plant's formulas reach them as data, never as code."""
