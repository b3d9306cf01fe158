"""The matrices of a rank's own cells, over its local nodes. Nothing here is collective."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..core.checks import real_array
from ..core.errors import InputError
from . import forms, kernels
from .data import Datum
from .geometry import CellPoints, Domain, quadrature_points
from .space import Space

Pieces = Iterable[tuple[Domain, Datum]]
ONE = Datum("one", 1.0)
#: Entries below this share of their diagonals' geometric mean are rounding of an exact zero.
_ROUNDED_ZERO = 1e-15
#: The fewest entries that are added to a matrix at once, since each addition copies it.
_BATCH_ENTRIES = 2**19


class Assembler:
    """Assembles chunk by chunk, so that memory stays near that of the finished matrices."""

    def __init__(self, space: Space, lumped: bool) -> None:
        self.space, self.lumped = space, lumped
        self._integrals = forms if space.dim < 3 else kernels

    def mass(self, pieces: Pieces) -> sparse.csr_matrix:
        """``∫ weight · u v``, lumped by rows if the problem is."""
        pieces = list(pieces)
        if len(pieces) == 1 and pieces[0][0] is None and pieces[0][1].constant is not None:
            factor = pieces[0][1].constant[0]
            return self._unit_mass if factor == 1 else self._unit_mass * factor
        return self._mass(pieces)

    @cached_property
    def _unit_mass(self) -> sparse.csr_matrix:
        return self._mass([(None, ONE)])

    def _mass(self, pieces: Pieces) -> sparse.csr_matrix:
        if self.lumped:
            return diagonal_matrix(self.moments(pieces))
        return self._matrix(self._integrals.mass, pieces)

    def diffusion(self, pieces: Pieces) -> sparse.csr_matrix:
        return self._matrix(self._diffusion_entries, pieces)

    def _diffusion_entries(self, points: CellPoints, coefficient: np.ndarray) -> np.ndarray:
        entries = self._integrals.diffusion(points, coefficient)
        # Right angles give zeros, which rounding would leave in the matrix to be multiplied by.
        root = np.sqrt(np.abs(entries[:, :: len(points.values) + 1]) * _ROUNDED_ZERO)
        entries *= np.abs(entries) > (root[:, :, None] * root[:, None]).reshape(entries.shape)
        return entries

    def advection(self, pieces: Pieces) -> sparse.csr_matrix:
        return self._matrix(self._integrals.advection, pieces)

    def moments(self, pieces: Pieces) -> np.ndarray:
        """``∫ weight · v`` for each basis function v."""
        total = np.zeros(self.space.size)
        for domain, weight in pieces:
            for chunk in quadrature_points(self.space, domain):
                entries = self._integrals.moments(chunk, chunk.evaluate(weight))
                np.add.at(total, chunk.nodes.T.ravel(), entries.ravel())
        return total

    def form(self, label: str, form: Any) -> sparse.csr_matrix:
        """A user's ``skfem.BilinearForm``."""
        for _ in quadrature_points(self.space, None):  # These refuse degenerate cells.
            pass

        def triplets() -> Iterator[tuple[np.ndarray, ...]]:
            for _, basis in self.space.bases():
                entries = form.elemental(basis)
                values = real_array(label, entries.data)
                if not np.isfinite(values).all():
                    raise InputError(f"{label} gives NaN or infinity")
                yield values, *self.space.dof_nodes[entries.indices]

        return self._sum(triplets())

    def quadrature_maps(
        self, chunks: Iterable[CellPoints], weight: Datum
    ) -> tuple[np.ndarray, sparse.csr_matrix, sparse.csr_matrix]:
        """The points, the map from nodal values to them, and from values there to the load."""
        points, weights = [np.zeros((self.space.dim, 0))], [np.zeros(0)]
        maps = [sparse.csr_matrix((0, self.space.size))]
        for chunk in chunks:
            points.append(chunk.x.reshape(self.space.dim, -1))
            weights.append((chunk.evaluate(weight) * chunk.dx).ravel())
            columns = np.repeat(chunk.nodes.T, len(chunk.weights), axis=0)
            values = np.tile(chunk.values.T, (len(chunk.cells), 1))
            starts = np.arange(0, values.size + 1, values.shape[1])
            shape = (len(values), self.space.size)
            maps.append(sparse.csr_matrix((values.ravel(), columns.ravel(), starts), shape=shape))
        to_points = sparse.vstack(maps, format="csr")
        del maps
        to_load = to_points.T.tocsr()
        to_load.data *= np.concatenate(weights)[to_load.indices]
        return np.hstack(points), to_points, to_load

    def _matrix(
        self, kernel: Callable[[CellPoints, np.ndarray], np.ndarray], pieces: Pieces
    ) -> sparse.csr_matrix:
        def triplets() -> Iterator[tuple[np.ndarray, ...]]:
            for domain, datum in pieces:
                for chunk in quadrature_points(self.space, domain):
                    entries = kernel(chunk, chunk.evaluate(datum)).T
                    pairs = np.flatnonzero(entries.any(axis=1))
                    rows, columns = np.divmod(pairs, len(chunk.nodes))
                    parts = entries[pairs], chunk.nodes[rows], chunk.nodes[columns]
                    yield tuple(part.ravel() for part in parts)

        return self._sum(triplets())

    def _sum(self, triplets: Iterable[tuple[np.ndarray, ...]]) -> sparse.csr_matrix:
        """Add up (values, rows, columns), a few entries a node at a time."""
        size = self.space.size
        total = sparse.csr_matrix((size, size))
        waiting: list[tuple[np.ndarray, ...]] = []

        def batch() -> sparse.csr_matrix:
            values, rows, columns = map(np.concatenate, zip(*waiting, strict=True))
            waiting.clear()
            return sparse.csr_matrix((values, (rows, columns)), shape=(size, size))

        count = 0
        for triplet in triplets:
            waiting.append(triplet)
            count += len(triplet[0])
            if count > max(_BATCH_ENTRIES, 2 * size, total.nnz // 2):
                total, count = total + batch(), 0
        return total + batch() if waiting else total


def diagonal_matrix(diagonal: np.ndarray) -> sparse.csr_matrix:
    size = len(diagonal)
    matrix = sparse.csr_matrix((diagonal, np.arange(size), np.arange(size + 1)), (size, size))
    matrix.eliminate_zeros()
    return matrix
