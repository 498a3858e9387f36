"""LU without pivoting, within each row's and column's envelope: a band, and the long edges that lumps add to it.

Row i holds column j < i at envelope[i, LOWER] + j, and column i holds row j ≤ i at envelope[i, UPPER] + j.
"""

import numpy as np

from ...common import Array
from .interpreter import add_scaled
from .jit import inner

FIRST, LOWER, UPPER = range(3)


@inner
def factorise(envelope: np.ndarray, matrix: Array) -> None:
    """In place. The diagonal gets the inverses of the pivots."""
    for i in range(len(envelope)):
        first = envelope[i, FIRST]
        row = envelope[i, LOWER]
        column = envelope[i, UPPER]
        pivot = matrix[column + i]
        for j in range(first, i):
            above = matrix[column + j]
            left = matrix[row + j]
            k = max(first, envelope[j, FIRST])
            while k < j:  # so short a loop is slower with vector instructions
                above -= matrix[envelope[j, LOWER] + k] * matrix[column + k]
                left -= matrix[row + k] * matrix[envelope[j, UPPER] + k]
                k += 1
            left *= matrix[envelope[j, UPPER] + j]
            matrix[column + j] = above
            matrix[row + j] = left
            pivot -= left * above
        matrix[column + i] = 1 / pivot


@inner
def solve(envelope: np.ndarray, matrix: Array, values: Array) -> None:
    for i in range(len(envelope)):
        for j in range(envelope[i, FIRST], i):
            values[i] -= matrix[envelope[i, LOWER] + j] * values[j]
    for i in range(len(envelope) - 1, -1, -1):
        values[i] *= matrix[envelope[i, UPPER] + i]
        for j in range(envelope[i, FIRST], i):
            values[j] -= matrix[envelope[i, UPPER] + j] * values[i]


@inner
def solve_rows(envelope: np.ndarray, matrix: Array, rows: Array) -> None:
    """For all the columns of `rows` at once."""
    for i in range(len(envelope)):
        for j in range(envelope[i, FIRST], i):
            if matrix[envelope[i, LOWER] + j] != 0:
                add_scaled(rows[i], -matrix[envelope[i, LOWER] + j], rows[j])
    for i in range(len(envelope) - 1, -1, -1):
        row = rows[i]
        inverse = matrix[envelope[i, UPPER] + i]
        for column in range(len(row)):
            row[column] *= inverse
        for j in range(envelope[i, FIRST], i):
            if matrix[envelope[i, UPPER] + j] != 0:
                add_scaled(rows[j], -matrix[envelope[i, UPPER] + j], row)
