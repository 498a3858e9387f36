"""Interpolation, collocation, quadrature and exact time steps."""

from .coefficients import Coefficient, Profile, Surface, unpack_triangle
from .collocation import Collocation, chebyshev_interpolation, chebyshev_nodes, differentiation
from .formulas import parse_formula
from .interpolation import (
    STENCIL,
    between_grids,
    cell_polynomials,
    extend_above_diagonal,
    gauss_panels,
    gauss_rule,
    interpolate,
    interpolation_matrix,
    stencils,
    uniform,
)
from .stepping import discretise, frequency_response, integrate

__all__ = [
    "STENCIL",
    "Coefficient",
    "Collocation",
    "Profile",
    "Surface",
    "between_grids",
    "cell_polynomials",
    "chebyshev_interpolation",
    "chebyshev_nodes",
    "differentiation",
    "discretise",
    "extend_above_diagonal",
    "frequency_response",
    "gauss_panels",
    "gauss_rule",
    "integrate",
    "interpolate",
    "interpolation_matrix",
    "parse_formula",
    "stencils",
    "uniform",
    "unpack_triangle",
]
