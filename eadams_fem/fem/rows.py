"""The free unknowns: their order, their owners, and the matrices on them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ..mesh.halo import Halo
from .space import Space


def _node_order(space: Space) -> np.ndarray:
    """The own nodes, in an order that keeps neighbours close in memory."""
    if space.box or not space.refine:
        return np.arange(space.own)
    # Refinement numbers nodes level by level, but keeps the children of a cell together.
    cell = np.empty(space.size, dtype=np.int32)
    for nodes in space.cell_nodes:
        cell[nodes] = np.arange(len(nodes))
    return np.argsort(cell[: space.own], kind="stable")


class Rows:
    """The rows of a state, with the species interleaved by node. Making them is collective.

    An *entry* is ``species * space.size + node``.

    Attributes:
        entries: those of the own rows, then those of the ghost rows.
        own: the number of own rows.
        places: where the own rows are in a flattened field.
    """

    def __init__(self, space: Space, fixed: np.ndarray) -> None:
        """``fixed`` is a mask of the Dirichlet entries, shaped (species, local nodes)."""
        self.space, self.count = space, len(fixed)
        order = _node_order(space)
        position, species = np.nonzero(~fixed[:, order].T)
        self.own, self.places = len(species), species * space.own + order[position]
        numbers = np.full((self.count, space.own), -1.0)
        start = space.comm.offsets(self.own)[space.comm.rank]
        numbers.reshape(-1)[self.places] = np.arange(start, start + self.own)
        ghosts = space.halo.spread(numbers)[:, space.own :]
        ghost_species, ghost_nodes = np.nonzero(ghosts >= 0)
        ghosts = ghosts[ghost_species, ghost_nodes].astype(np.int64)
        by_number = np.argsort(ghosts)
        self.halo = Halo(space.comm, self.own, ghosts[by_number])
        ghost_entries = (ghost_species * space.size + space.own + ghost_nodes)[by_number]
        self.entries = np.concatenate([species * space.size + order[position], ghost_entries])

    def species(self) -> np.ndarray:
        return self.entries[: self.own] // max(self.space.size, 1)

    def keys(self) -> np.ndarray:
        species, nodes = np.divmod(self.entries[: self.own], max(self.space.size, 1))
        return (self.space.node_keys[nodes] * self.count + species).astype(np.uint64)

    def select(self, matrix: sparse.csr_matrix, species: int) -> sparse.csr_matrix:
        """Turn a matrix with a row for each local node into one for each local row."""
        size = self.space.size
        padding = (species * size, (self.count - 1 - species) * size)
        starts = np.pad(matrix.indptr, padding, mode="edge")
        shape = (self.count * size, matrix.shape[1])
        return sparse.csr_matrix((matrix.data, matrix.indices, starts), shape)[self.entries]

    def add(self, local: np.ndarray, species: int, nodes: np.ndarray, load: np.ndarray) -> None:
        """Add a load at a few local nodes to a vector over the own and the ghost rows."""
        rows = self._row_of_entry[species * self.space.size + nodes]
        np.add.at(local, rows[rows >= 0], load[rows >= 0])

    @cached_property
    def _row_of_entry(self) -> np.ndarray:
        rows = np.full(self.count * self.space.size, -1, dtype=np.int32)
        rows[self.entries] = np.arange(len(self.entries))
        return rows

    def assemble(self, matrix: sparse.csr_matrix) -> sparse.csr_matrix:
        """Sum the ranks' matrices over entries into (own rows, all rows). Collective."""
        return self.sum_ranks(matrix[self.entries][:, self.entries])

    def transposed(self, matrix: sparse.csr_matrix) -> sparse.csr_matrix:
        """The own rows of the transpose of a matrix that is given by its own rows. Collective."""
        halo, flipped = self.halo, matrix.T.tocsr().tocoo()
        cuts = np.searchsorted(flipped.row, halo.offsets[1:-1])
        triplets = flipped.data, flipped.row, flipped.col.astype(np.int64) + halo.start
        parcels = list(zip(*(np.split(array, cuts) for array in triplets), strict=True))
        values, rows, columns = map(np.concatenate, zip(*halo.comm.alltoall(parcels), strict=True))
        return sparse.csr_matrix((values, (rows - halo.start, columns)), matrix.shape)

    def sum_ranks(self, local: sparse.csr_matrix) -> sparse.csr_matrix:
        """The same for matrices over the own and the ghost rows. Collective."""
        halo = self.halo
        if halo.comm.size > 1:
            columns = halo.numbers().astype(np.int32 if halo.total < 2**31 else np.int64)
            parts = (local.data, columns[local.indices], local.indptr)
            local = sparse.csr_matrix(parts, (len(self.entries), halo.total))
            ghost = local[self.own :].tocoo()
            cuts = np.searchsorted(ghost.row, halo.cuts)
            triplets = (ghost.data, halo.ghosts[ghost.row], ghost.col)
            parcels = list(zip(*(np.split(array, cuts) for array in triplets), strict=True))
            values, rows, cols = map(np.concatenate, zip(*halo.comm.alltoall(parcels), strict=True))
            local = local[: self.own]
            local.sort_indices()
            local = local + sparse.csr_matrix((values, (rows - halo.start, cols)), local.shape)
        local.sort_indices()
        return local
