"""The balance of a system whose M and K are fixed."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_matrix

from ..linalg.compensated import CompensatedStiffness
from ..linalg.pencil import EPS, absolute_row_sums
from ..linalg.protocol import Matrix
from .balance import Balance, Linear, Point, Tangent
from .system import System

#: Products with K are compensated if their rounding could add up to this share of u.
_BEARABLE = 1e-8


class Fixed:
    """A back end's matrix, which is asked for its diagonal only once."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        return self._matrix @ vector

    def diagonal(self) -> np.ndarray:
        return self._diagonal

    def rows(self) -> csr_matrix:
        return self._matrix.rows()

    @cached_property
    def _diagonal(self) -> np.ndarray:
        return self._matrix.diagonal()


class SemilinearBalance(Balance):
    """The storage is M w, and the inflow is the load less K w."""

    def __init__(self, system: System) -> None:
        self._system, self.constant_tangent = system, system.linear
        self._mass, self._stiffness = Fixed(system.mass), Fixed(system.stiffness)
        self._product: Fixed | CompensatedStiffness = self._stiffness
        self.fixed_part = Tangent(self._mass, self._stiffness)

    def over(self, span: tuple[float, float]) -> Self:
        """Allow for what rounding can do in this time, as it does in a thin metal film."""
        system = self._system
        sizes, masses = absolute_row_sums(system.stiffness), self._masses(span[0])
        if system.comm.any((EPS * (span[1] - span[0]) * sizes > _BEARABLE * masses).any()):
            self._product = CompensatedStiffness(system.backend, system.stiffness, sizes)
            self.doubt = self._product.doubt
        return self

    def at(self, t: float, state: np.ndarray) -> Point:
        return Point(t, state, self.storage(t, state), self.inflow(t, state))

    def moved(self, point: Point, change: np.ndarray) -> Point:
        if not self.constant_tangent:
            return super().moved(point, change)
        state = point.state + change
        # K is stiff, so the inflow must belong to the state as it was rounded.
        inflow = point.inflow - self._product @ (state - point.state)
        return Point(point.t, state, self._mass @ state, inflow)

    def storage(self, t: float, state: np.ndarray) -> np.ndarray:
        return self._mass @ state

    def inflow(self, t: float, state: np.ndarray) -> np.ndarray:
        load = self._system.load(t, None if self._system.linear else state)
        load -= self._product @ state
        return load

    def tangent(self, t: float, state: np.ndarray, floors: np.ndarray) -> Tangent:
        return Tangent(self._mass, self._stiffness, self._gain(t, state, floors))

    def _masses(self, t: float) -> np.ndarray:
        """The diagonal of the storage's derivative at the start."""
        return self._mass.diagonal()

    @abstractmethod
    def _gain(self, t: float, state: np.ndarray, floors: np.ndarray) -> Linear | None:
        """The derivative of the load, if it has any."""
