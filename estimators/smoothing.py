"""The smoother of Bryson and Frazier, in Bierman's form (1973): a backward pass over what a Kalman filter left behind.

It inverts nothing, so singular covariances do no harm.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common import Array
from ..numerics import propagate

KEPT_BYTES = 150e6  # beyond this, a chunk of the record is filtered again on the way back
CHUNK_BYTES = 20e6  # of one matrix for each of a chunk's rows


class Links(NamedTuple):
    """The filter's steps into consecutive rows. A leading axis of 1 holds for all of them."""

    first: int
    closed: Array  # (row, state, state): from the error of the last estimate to the error of this one
    seen: Array  # (row, measurement, state): from it to the whitened innovation
    shown: Array  # (row, output, state): the covariance of the outputs with the state
    innovations: Array  # (row, measurement)


def link(first: int, transition: Array, outputs: Array, cross: Array, shown: Array, innovations: Array) -> Links:
    """`outputs` are the whitened measurements' rows, and `cross` their covariance with the predicted state."""
    seen = outputs @ transition
    return Links(first, transition - cross.swapaxes(1, 2) @ seen, seen, shown, innovations)


def chunk_rows(size: int) -> int:
    return max(16, int(CHUNK_BYTES / 8 / size**2))


class Smoother:
    def __init__(self, size: int) -> None:
        self._chunks: list[Callable[[], list[Links]]] = []
        self._bytes = 0
        self._adjoint = np.zeros(size)
        self._information = np.zeros((size, size))

    def add(self, links: list[Links], replay: Callable[[], list[Links]]) -> None:
        """The next chunk of the record, and a way to work it out again."""
        self._bytes += sum(array.nbytes for each in links for array in each[1:])
        self._chunks.append(links.copy if self._bytes < KEPT_BYTES else replay)

    def correct(self, values: Array, variances: Array) -> None:
        """Turn the filter's outputs (row, output) into the smoother's."""
        while self._chunks:
            for links in reversed(self._chunks.pop()()):
                rows = slice(links.first, links.first + len(links.innovations))
                step_back = self._varying if len(links.closed) == len(links.innovations) else self._steady
                step_back(links, values[rows], variances[rows])

    def _varying(self, links: Links, values: Array, variances: Array) -> None:
        pulls = np.einsum("rms,rm->rs", links.seen, links.innovations)
        gained = links.seen.swapaxes(1, 2) @ links.seen
        adjoints = np.empty_like(pulls)
        informations = np.empty_like(gained)
        adjoint = self._adjoint
        information = self._information
        for row in reversed(range(len(pulls))):
            adjoints[row] = adjoint
            informations[row] = information
            closed = links.closed[row]
            adjoint = adjoint.dot(closed) + pulls[row]
            information = closed.T.dot(information).dot(closed) + gained[row]
        self._adjoint = adjoint
        self._information = information
        values += np.einsum("ros,rs->ro", links.shown, adjoints)
        variances -= np.einsum("ros,ros->ro", links.shown @ informations, links.shown)

    def _steady(self, links: Links, values: Array, variances: Array) -> None:
        (closed,) = links.closed
        (seen,) = links.seen
        (shown,) = links.shown
        adjoints = np.vstack([self._adjoint, propagate(closed.T, self._adjoint, links.innovations[::-1] @ seen)])
        self._adjoint = adjoints[-1]
        values += adjoints[-2::-1] @ shown.T
        gained = seen.T @ seen
        for row in reversed(range(len(values))):
            known = np.einsum("os,os->o", shown.dot(self._information), shown)
            before = self._information
            self._information = closed.T.dot(self._information).dot(closed) + gained
            if np.allclose(before.diagonal(), self._information.diagonal(), rtol=1e-11, atol=0):
                variances[: row + 1] -= known
                break
            variances[row] -= known
