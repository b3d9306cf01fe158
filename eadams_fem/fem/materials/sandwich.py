"""Derivatives of the form Σ spread · diag(slopes) · gather, in which only the slopes change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
from scipy import sparse

from ..rows import Rows
from .places import picker


@dataclass(frozen=True)
class Layer:
    """From a change in one species at the local nodes, through some points, to another's load."""

    row_species: int
    spread: sparse.spmatrix
    column_species: int
    gather: sparse.csr_matrix


class Sandwich:
    """Stacks the fixed maps of some layers, so that a product takes three sparse ones."""

    def __init__(self, rows: Rows, layers: Sequence[Layer]) -> None:
        self.rows, size = rows, rows.space.size
        to_rows = picker(rows.entries, rows.count * size)
        of_species = [to_rows[:, s * size : (s + 1) * size] for s in range(rows.count)]
        left_keys = [(layer.row_species, id(layer.spread)) for layer in layers]
        right_keys = [(layer.column_species, id(layer.gather)) for layer in layers]
        spreads = dict(zip(left_keys, (layer.spread for layer in layers), strict=True))
        gathers = dict(zip(right_keys, (layer.gather for layer in layers), strict=True))
        lefts = {key: (of_species[key[0]] @ matrix).tocsr() for key, matrix in spreads.items()}
        rights = {key: (matrix @ of_species[key[0]].T).tocsr() for key, matrix in gathers.items()}
        pairs = list(zip(left_keys, right_keys, strict=True))
        self.diagonals = [
            (index, lefts[left].multiply(rights[right].T).tocsr())
            for index, (left, right) in enumerate(pairs)
            if left[0] == right[0]
        ]
        left_starts = dict(
            zip(lefts, accumulate((m.shape[1] for m in lefts.values()), initial=0), strict=False)
        )
        right_starts = dict(
            zip(rights, accumulate((m.shape[0] for m in rights.values()), initial=0), strict=False)
        )
        self.left = sparse.hstack(list(lefts.values()), format="csr")
        self.right = sparse.vstack(list(rights.values()), format="csr")
        places = [np.arange(layer.gather.shape[0], dtype=np.int32) for layer in layers]
        down = np.concatenate(
            [p + left_starts[key] for p, key in zip(places, left_keys, strict=True)]
        )
        across = np.concatenate(
            [p + right_starts[key] for p, key in zip(places, right_keys, strict=True)]
        )
        self._order = np.argsort(down, kind="stable").astype(np.int32)
        counts = np.bincount(down, minlength=self.left.shape[1])
        self._pattern = across[self._order], np.append(0, np.cumsum(counts)).astype(np.int32)

    def __call__(self, slopes: Sequence[np.ndarray]) -> Derivative:
        """With one array for each layer."""
        return Derivative(self, slopes)

    def middle(self, slopes: Sequence[np.ndarray]) -> sparse.csr_matrix:
        shape = self.left.shape[1], self.right.shape[0]
        return sparse.csr_matrix((np.concatenate(slopes)[self._order], *self._pattern), shape)


class Derivative:
    """Every method is collective."""

    def __init__(self, sandwich: Sandwich, slopes: Sequence[np.ndarray]) -> None:
        self._left, self._right, self._rows = sandwich.left, sandwich.right, sandwich.rows
        self._sandwich, self._slopes = sandwich, slopes

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        halo = self._rows.halo
        return halo.collect(self._left @ (self._middle @ (self._right @ halo.spread(vector))))

    def diagonal(self) -> np.ndarray:
        return self._diagonal

    def rows(self) -> sparse.csr_matrix:
        return self._rows.sum_ranks(self._left @ (self._middle @ self._right))

    @cached_property
    def _diagonal(self) -> np.ndarray:
        diagonal = np.zeros(self._left.shape[0])
        for index, matrix in self._sandwich.diagonals:
            diagonal += matrix @ self._slopes[index]
        return self._rows.halo.collect(diagonal)

    @cached_property
    def _middle(self) -> sparse.csr_matrix:
        """Factors that are still good need only the diagonal."""
        return self._sandwich.middle(self._slopes)
