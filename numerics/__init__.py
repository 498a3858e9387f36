"""Interpolation, collocation, quadrature and exact time steps."""

from .coefficients import Coefficient, Profile, Surface, unpack_triangle
from .collocation import Collocation, chebyshev_interpolation, chebyshev_nodes, differentiation
from .elements import Element, build_elements, degree_needed
from .formulas import RESERVED, parse_formula
from .interpolation import (
    STENCIL,
    between_grids,
    cell_polynomials,
    extend_above_diagonal,
    gauss_panels,
    gauss_rule,
    interpolate,
    interpolation_matrix,
    refinement,
    resample,
    stencils,
    uniform,
)
from .stepping import (
    discretise,
    frequency_response,
    gaussian_covariance,
    integrate,
    march,
    noise_covariance,
    powers_applied,
    propagate,
    sampled_step,
)

__all__ = [
    "RESERVED",
    "STENCIL",
    "Coefficient",
    "Collocation",
    "Element",
    "Profile",
    "Surface",
    "between_grids",
    "build_elements",
    "cell_polynomials",
    "chebyshev_interpolation",
    "chebyshev_nodes",
    "degree_needed",
    "differentiation",
    "discretise",
    "extend_above_diagonal",
    "frequency_response",
    "gauss_panels",
    "gauss_rule",
    "gaussian_covariance",
    "integrate",
    "interpolate",
    "interpolation_matrix",
    "march",
    "noise_covariance",
    "parse_formula",
    "powers_applied",
    "propagate",
    "refinement",
    "resample",
    "sampled_step",
    "stencils",
    "uniform",
    "unpack_triangle",
]
