"""The balance of a system whose M and K are fixed."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from ..linalg.protocol import Matrix
from .balance import Balance, Linear, Point, Tangent
from .system import System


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

    def at(self, t: float, state: np.ndarray) -> Point:
        return Point(t, state, self._mass @ state, self.inflow(t, state))

    def inflow(self, t: float, state: np.ndarray) -> np.ndarray:
        load = self._system.load(t, None if self._system.linear else state)
        load -= self._stiffness @ state
        return load

    def tangent(self, t: float, state: np.ndarray, floors: np.ndarray) -> Tangent:
        return Tangent(self._mass, self._stiffness, self._gain(t, state, floors))

    @abstractmethod
    def _gain(self, t: float, state: np.ndarray, floors: np.ndarray) -> Linear | None:
        """The derivative of the load, if it has any."""
