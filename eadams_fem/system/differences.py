"""The Jacobian of an opaque load, by coloured differences."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix

from ..core.comm import Comm
from ..mesh.halo import Halo
from .balance import DIFFERENCE, Linear, increments
from .colouring import colour_columns
from .row_matrix import Pattern, RowMatrix

Load = Callable[[np.ndarray], np.ndarray]

#: A row whose test differs by more than this share of its terms has entries off the pattern.
_MISMATCH = 1e-3
#: So many roundings of the load may hide in a difference.
_ROUNDINGS = 64 * np.finfo(float).eps
#: A search moves the state by this share, so that even weak couplings show above rounding.
_SEARCH_MOVE = 1e-3
#: Entries can vanish for a while, so there are several searches; but each costs many loads.
_MOST_SEARCHES = 4
#: A row that reaches more columns than this depends on the whole field, and is not followed;
#: unless the system has at most that many unknowns, when all columns are affordable.
_WIDEST_ROW, _SMALL_SYSTEM = 100, 400


class Differences:
    """Finds entries outside its first pattern by itself. Every method is collective."""

    def __init__(self, comm: Comm, pattern: csr_matrix) -> None:
        self._comm, self._searches = comm, 0
        self._first = int(comm.offsets(pattern.shape[0])[comm.rank])
        numbers = np.arange(self._first, self._first + pattern.shape[0])
        #: From ½ to 1½, with no regularity that a load could share.
        self._noise = 0.5 + (np.sin(numbers + 1.0) * 1e4) % 1
        #: Rows that depend on too many columns.
        self._dense = np.zeros(len(numbers), dtype=bool)
        self._adopt(pattern)

    def __call__(self, load: Load, state: np.ndarray, floor: float) -> Linear:
        base, steps = load(state), increments(state, floor)
        matrix = self._quotients(load, state, base, steps)
        missed = self._missed(matrix, load, state, base, steps)
        if self._comm.any((missed & ~self._dense).any()) and self._searches < _MOST_SEARCHES:
            self._searches += 1
            self._adopt(self._pattern.rows + self._search(load, state, steps))
            return self(load, state, floor)
        if self._comm.any(missed.any()):
            return _Directional(self._comm, matrix, load, state, base, steps)
        return matrix

    def _adopt(self, rows: csr_matrix) -> None:
        rows = csr_matrix((np.ones(rows.nnz), rows.indices, rows.indptr), rows.shape)
        self._pattern = pattern = Pattern(self._comm, rows)
        self._colours = colour_columns(pattern.halo, pattern.owners, pattern.columns)
        count = int(self._comm.max(float(self._colours.max(initial=0)))) + 1
        of_entries = pattern.halo.spread(self._colours.astype(float))[pattern.columns]
        self._entries = [np.flatnonzero(of_entries == colour) for colour in range(count)]

    def _quotients(
        self, load: Load, state: np.ndarray, base: np.ndarray, steps: np.ndarray
    ) -> RowMatrix:
        pattern = self._pattern
        values = np.empty(len(pattern.columns))
        for colour, entries in enumerate(self._entries):
            change = load(state + steps * (self._colours == colour)) - base
            values[entries] = change[pattern.owners[entries]]
        self._terms = np.bincount(pattern.owners, np.abs(values), len(state))
        return RowMatrix(pattern, values / pattern.halo.spread(steps)[pattern.columns])

    def _missed(
        self, matrix: RowMatrix, load: Load, state: np.ndarray, base: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """The rows in which one more difference, in all columns, disagrees with the matrix."""
        moved = state + steps * self._noise
        gap = np.abs(load(moved) - base - matrix @ (moved - state))
        # A row whose own terms are all but zero shows only their curvature.
        largest = self._comm.max(float(self._terms.max(initial=0.0)))
        return gap > _MISMATCH * self._terms + _ROUNDINGS * np.abs(base) + DIFFERENCE * largest

    def _search(self, load: Load, state: np.ndarray, steps: np.ndarray) -> csr_matrix:
        """The true pattern: halve the blocks of columns that each row responds to, down to one."""
        comm, size, count = self._comm, self._pattern.rows.shape[1], len(state)
        move = steps * self._noise * (_SEARCH_MOVE / DIFFERENCE)
        state = state + move
        base, numbers = load(state), np.arange(self._first, self._first + count)
        widest = size if size <= _SMALL_SYSTEM else _WIDEST_ROW
        rows: np.ndarray = np.flatnonzero(~self._dense)
        blocks: np.ndarray = np.zeros(len(rows), dtype=np.int64)
        for shift in reversed(range((size - 1).bit_length())):
            colours = self._block_colours(rows, blocks, ((size - 1) >> (shift + 1)) + 1)
            probes = 2 * colours[numbers >> (shift + 1)] + ((numbers >> shift) & 1)
            rows, blocks = np.repeat(rows, 2), (2 * blocks[:, None] + [0, 1]).ravel()
            asked, responds = 2 * colours[blocks >> 1] + (blocks & 1), np.zeros(len(rows), bool)
            for probe in range(2 * colours.max() + 2):
                changed = load(state + move * (probes == probe)) != base
                responds |= (asked == probe) & changed[rows]
            responds &= (blocks << shift) < size
            self._dense |= np.bincount(rows[responds], minlength=count) > widest
            responds &= ~self._dense[rows]
            rows, blocks = rows[responds], blocks[responds]
            if not comm.any(len(rows) > 0):
                break
        return csr_matrix((np.ones(len(rows)), (rows, blocks)), (count, size))

    def _block_colours(self, rows: np.ndarray, blocks: np.ndarray, count: int) -> np.ndarray:
        parts = self._comm.allgather(np.array([rows + self._first, blocks]))
        all_rows, all_blocks = np.hstack(parts)
        return colour_columns(Halo(Comm(), count, blocks[:0]), all_rows, all_blocks)


class _Directional:
    """True products, by one difference each, where the matrix is good only to precondition."""

    #: It tells a solver that ``rows`` is not the whole of it.
    approximate = True

    def __init__(
        self,
        comm: Comm,
        matrix: RowMatrix,
        load: Load,
        state: np.ndarray,
        base: np.ndarray,
        steps: np.ndarray,
    ) -> None:
        self._comm, self._load, self._state, self._base = comm, load, state, base
        self._reach = comm.max(float(np.abs(steps).max(initial=0.0)))
        self.diagonal, self.rows = matrix.diagonal, matrix.rows

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        scale = self._comm.max(float(np.abs(vector).max(initial=0.0))) / self._reach
        if scale == 0:
            return np.zeros_like(vector)
        return (self._load(self._state + vector / scale) - self._base) * scale
