"""A sparse matrix of each rank's rows that is cheap to make anew."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix

from ..core.comm import Comm
from ..mesh.halo import Halo


class Pattern:
    """Where a square matrix may have entries. Making one is collective.

    Attributes:
        rows: this rank's, with global column numbers.
        columns: each entry's column among the own and then the ghost ones of ``halo``.
        owners: each entry's row.
    """

    def __init__(self, comm: Comm, rows: csr_matrix) -> None:
        self.rows, count = rows, rows.shape[0]
        local = rows.indices.astype(np.int64) - comm.offsets(count)[comm.rank]
        foreign = (local < 0) | (local >= count)
        ghosts, places = np.unique(rows.indices[foreign], return_inverse=True)
        local[foreign] = count + places
        self.halo, self.columns = Halo(comm, count, ghosts.astype(np.int64)), local
        self.width = count + len(ghosts)
        self.owners = np.repeat(np.arange(count), np.diff(rows.indptr))


class RowMatrix:
    """Values on a ``Pattern``. Every method is collective."""

    def __init__(self, pattern: Pattern, values: np.ndarray) -> None:
        self._pattern, rows = pattern, pattern.rows
        self._rows = self._local = csr_matrix((values, rows.indices, rows.indptr), rows.shape)
        if pattern.halo.comm.size > 1:
            shape = rows.shape[0], pattern.width
            self._local = csr_matrix((values, pattern.columns, rows.indptr), shape)

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        return self._local @ self._pattern.halo.spread(vector)

    def diagonal(self) -> np.ndarray:
        return self._local.diagonal() if self._local.shape[0] else np.zeros(0)

    def rows(self) -> csr_matrix:
        return self._rows
