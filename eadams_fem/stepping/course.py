"""A step of a linear problem that crosses many corners, read at many times at once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np


class Course(ABC):
    """It holds until its engine moves on. Every method is collective.

    Attributes:
        knots: the ends of the step's pieces, on each of which the data are smooth.
    """

    knots: np.ndarray

    @abstractmethod
    def states(self, times: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """A function that gives a row for each of any few of these times. It is not collective."""

    @abstractmethod
    def mean(self, start: float, end: float) -> np.ndarray:
        """The state's mean over this time."""

    @abstractmethod
    def rule(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """Times and weights that give the data's mean over this time."""
