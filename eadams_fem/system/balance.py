"""A system as an implicit engine sees it:

    d/dt storage(t, w) + drag(t, w, w') = inflow(t, w)

The storage is the assembled enthalpy, up to a constant. A drag is the part of a capacity that has
no enthalpy, because it changes with time or with another species. Most systems have none.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse import csr_matrix

#: A difference quotient moves a value by this share of it, which halves the digits.
DIFFERENCE = 2.0**-26

Diagonals = tuple[np.ndarray, np.ndarray]


class Linear(Protocol):
    """A square matrix that need not be assembled to be applied. Every method is collective."""

    def __matmul__(self, vector: np.ndarray) -> np.ndarray: ...

    def diagonal(self) -> np.ndarray: ...

    def rows(self) -> csr_matrix:
        """This rank's rows, with global column numbers. Not to be changed."""


@dataclass(frozen=True)
class Tangent:
    """The derivatives in w at one point: ``storage``, and ``gain − stiffness`` of the inflow."""

    storage: Linear
    stiffness: Linear
    gain: Linear | None = None

    def apply(self, rate: float, vector: np.ndarray) -> np.ndarray:
        """The product with the derivative of ``rate · storage − inflow``."""
        product = self.storage @ (rate * vector)
        product += self.stiffness @ vector
        if self.gain is not None:
            product -= self.gain @ vector
        return product

    def rows(self, rate: float) -> csr_matrix:
        rows = rate * self.storage.rows() + self.stiffness.rows()
        return rows if self.gain is None else rows - self.gain.rows()

    @cached_property
    def diagonals(self) -> Diagonals:
        """Those of the derivatives of the storage, and of minus the inflow."""
        loss = self.stiffness.diagonal()
        return self.storage.diagonal(), loss if self.gain is None else loss - self.gain.diagonal()


@dataclass(frozen=True)
class Point:
    """A state at a time, with the two sides of the balance there."""

    t: float
    state: np.ndarray
    storage: np.ndarray
    inflow: np.ndarray
    drag: np.ndarray | float = 0.0


class Balance(ABC):
    """Made anew for each pass. Every method is collective.

    Evaluations raise NotFiniteError where a function of the user's has no usable value.
    """

    #: Whether the tangent is the same at all points.
    constant_tangent: bool = False
    #: Whether it can change abruptly, as at the ends of a melting range.
    cornered: bool = False
    #: The tangent without the source, if M and K are fixed.
    fixed_part: Tangent | None = None
    #: For each row, how far rounding in assembly may have moved its inflow, over |w|.
    doubt: np.ndarray | None = None

    @abstractmethod
    def at(self, t: float, state: np.ndarray) -> Point: ...

    @abstractmethod
    def storage(self, t: float, state: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def inflow(self, t: float, state: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def tangent(self, t: float, state: np.ndarray, floors: np.ndarray) -> Tangent:
        """For each species, ``floors`` has a size below which a value counts as zero."""

    def moved(self, point: Point, change: np.ndarray) -> Point:
        """At the same time. With a constant tangent the data are not read again."""
        return self.at(point.t, point.state + change)

    def limited(self, state: np.ndarray, change: np.ndarray) -> np.ndarray:
        """``state + change``, but held back where that would pass through a latent heat."""
        return state + change

    def crosses_corner(self, before: np.ndarray, after: np.ndarray) -> bool:
        """Whether the capacity is known to change abruptly between two states."""
        return False

    def corner_counts(self, before: np.ndarray, after: np.ndarray, parts: int) -> np.ndarray:
        """How many rows are known to pass such a change in each equal part of the way."""
        return np.zeros(parts)

    def position(self, t: float, state: np.ndarray) -> np.ndarray | None:
        """The array whose slope in time ``drag`` takes; None if there is no drag."""
        return None

    def drag(self, t: float, state: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """It is linear in the velocity, and the tangent's ``storage`` includes that part."""
        return np.zeros_like(state)

    def carried(self, before: float, after: float, state: np.ndarray) -> np.ndarray | None:
        """The storage just after a jump in the data; None if the state stays as it is."""
        return None

    def verify(self, t: float, state: np.ndarray) -> dict[str, str]:
        """Raise NotFiniteError if this is no solution to accept; return doubts, by their topic."""
        return {}

    @abstractmethod
    def place(self, row: int) -> str:
        """Where one of this rank's rows lies, for a message. Not collective."""


def increments(values: np.ndarray, floor: float) -> np.ndarray:
    """For difference quotients: away from zero, and exact when added to the values."""
    wanted = np.copysign(DIFFERENCE * np.maximum(np.abs(values), floor), values)
    return (values + wanted) - values
