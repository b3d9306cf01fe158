"""The matrices of a rank's own cells, over its local nodes. Nothing here is collective."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..core.checks import real_array
from ..core.errors import InputError
from .data import Datum
from .geometry import Block, Domain, blocks
from .space import Space

Pieces = Iterable[tuple[Domain, Datum]]
ONE = Datum("one", 1.0)


def _pairs(test: np.ndarray, trial: np.ndarray) -> np.ndarray:
    """Products of (k, functions, points) tables, as (k·k', functions², points)."""
    products = test[:, None, :, None] * trial[None, :, None, :]
    return products.reshape(len(test) * len(trial), -1, test.shape[-1])


def mass_entries(block: Block, weight: np.ndarray) -> np.ndarray:
    return block.integrate(weight[None], _pairs(block.values[None], block.values[None]))


def _advection_entries(block: Block, velocity: np.ndarray) -> np.ndarray:
    along = (block.inverse * velocity[:, None]).sum(axis=0)
    return block.integrate(along, _pairs(block.values[None], block.slopes.swapaxes(0, 1)))


def _diffusion_entries(block: Block, diffusion: np.ndarray) -> np.ndarray:
    inverse, slopes = block.inverse, block.slopes.swapaxes(0, 1)
    if inverse.shape[-1] == 1 < diffusion.shape[-1] and not np.ptp(slopes, axis=-1).any():
        # With constant gradients only the mean over the cell counts.
        diffusion = diffusion @ (block.weights / block.weights.sum())[:, None]
    if diffusion.ndim == 2:
        metric = np.einsum("ik...,il...->kl...", inverse, inverse) * diffusion
    else:
        flux = np.einsum("ij...,jl...->il...", diffusion, inverse)
        metric = np.einsum("ik...,il...->kl...", inverse, flux)
    entries = block.integrate(metric.reshape(-1, *metric.shape[2:]), _pairs(slopes, slopes))
    # Right angles give zeros, which rounding would leave in the matrix to be multiplied by.
    root = np.sqrt(np.abs(entries[:, :: len(block.values) + 1]) * 1e-15)
    entries *= np.abs(entries) > (root[:, :, None] * root[:, None]).reshape(entries.shape)
    return entries


class Assembler:
    """Assembles chunk by chunk, so that memory stays near that of the finished matrices."""

    def __init__(self, space: Space, lumped: bool) -> None:
        self.space, self.lumped = space, lumped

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
        return self._matrix(mass_entries, pieces)

    def diffusion(self, pieces: Pieces) -> sparse.csr_matrix:
        return self._matrix(_diffusion_entries, pieces)

    def advection(self, pieces: Pieces) -> sparse.csr_matrix:
        return self._matrix(_advection_entries, pieces)

    def moments(self, pieces: Pieces) -> np.ndarray:
        """``∫ weight · v`` for each basis function v."""
        total = np.zeros(self.space.size)
        for domain, weight in pieces:
            for block in blocks(self.space, domain):
                entries = block.integrate(block.evaluate(weight)[None], block.values[None])
                np.add.at(total, block.nodes.T.ravel(), entries.ravel())
        return total

    def form(self, label: str, form: Any) -> sparse.csr_matrix:
        """A user's ``skfem.BilinearForm``."""
        for _ in blocks(self.space, None):  # These refuse degenerate cells.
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
        self, domain: Domain, weight: Datum
    ) -> tuple[np.ndarray, sparse.csr_matrix, sparse.csr_matrix]:
        """The points, the map from nodal values to them, and from values there to the load."""
        points, weights = [np.zeros((self.space.dim, 0))], [np.zeros(0)]
        maps = [sparse.csr_matrix((0, self.space.size))]
        for block in blocks(self.space, domain):
            points.append(block.x.reshape(self.space.dim, -1))
            weights.append((block.evaluate(weight) * block.scale * block.weights).ravel())
            columns = np.repeat(block.nodes.T, len(block.weights), axis=0)
            values = np.tile(block.values.T, (len(block.cells), 1))
            starts = np.arange(0, values.size + 1, values.shape[1])
            shape = (len(values), self.space.size)
            maps.append(sparse.csr_matrix((values.ravel(), columns.ravel(), starts), shape=shape))
        to_points = sparse.vstack(maps, format="csr")
        del maps
        to_load = to_points.T.tocsr()
        to_load.data *= np.concatenate(weights)[to_load.indices]
        return np.hstack(points), to_points, to_load

    def _matrix(
        self, kernel: Callable[[Block, np.ndarray], np.ndarray], pieces: Pieces
    ) -> sparse.csr_matrix:
        def triplets() -> Iterator[tuple[np.ndarray, ...]]:
            for domain, datum in pieces:
                for block in blocks(self.space, domain):
                    entries = kernel(block, block.evaluate(datum)).T
                    pairs = np.flatnonzero(entries.any(axis=1))
                    rows, columns = np.divmod(pairs, len(block.nodes))
                    parts = entries[pairs], block.nodes[rows], block.nodes[columns]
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
            if count > max(2**19, 2 * size, total.nnz // 2):
                total, count = total + batch(), 0
        return total + batch() if waiting else total


def diagonal_matrix(diagonal: np.ndarray) -> sparse.csr_matrix:
    size = len(diagonal)
    matrix = sparse.csr_matrix((diagonal, np.arange(size), np.arange(size + 1)), (size, size))
    matrix.eliminate_zeros()
    return matrix
