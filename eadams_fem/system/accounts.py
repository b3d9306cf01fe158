"""Where a system's heat goes: through which boundary, from which source, into storage."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..core.checks import check_name
from ..core.errors import InputError


@dataclass(frozen=True)
class Channels:
    """The columns of the accounts. All stages of a problem have the same.

    Attributes:
        through: that of each named boundary. These may overlap.
        inner: names of surfaces inside the body that have no condition, and so no flow.
        inputs: by label, columns that share nothing, and together hold all heat that enters.
        stored: that of the heat in the body, which is the last.
    """

    through: dict[str, int]
    inner: tuple[str, ...]
    inputs: dict[str, int]
    stored: int

    def of(self, name: str) -> int:
        if name in self.inner:
            raise InputError(
                f"{name!r} lies inside the body and has no condition, so no heat enters there. "
                "For the heat that crosses it, give it a large conductance in contact"
            )
        check_name("the flow", name, "boundary", self.through)
        return self.through[name]


class Accounts(ABC):
    """Over any time, a channel's heat is the integral of ``rates`` plus the change in ``contents``.

    Arguments are fields. Results are shaped (species, channels), and are the same on every rank.
    Every method is collective.
    """

    channels: Channels
    #: Whether a capacity changes with time or with another species, so that ``drag`` counts too.
    drags: bool = False

    @abstractmethod
    def rates(self, t: float, field: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def mean_rates(self, times: np.ndarray, weights: np.ndarray, state: np.ndarray) -> np.ndarray:
        """For a linear problem, given the mean state and a rule for the mean of the data."""

    @abstractmethod
    def contents(self, field: np.ndarray) -> np.ndarray:
        """Up to a constant, which may change whenever an engine starts."""

    @abstractmethod
    def drag(self, t: float, field: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """What is added to the rates, given the field's slope in time."""

    @abstractmethod
    def impulse(self, before: np.ndarray | None, after: np.ndarray) -> np.ndarray:
        """The heat that brings nodes to their Dirichlet values; None is the initial data."""

    @abstractmethod
    def flows(
        self,
        t: float,
        field: np.ndarray,
        step: tuple[float, float] | None,
        storing: np.ndarray | None = None,
    ) -> np.ndarray:
        """Heat per time at one moment of a step, or in a steady state. ``stored`` is left at 0.

        ``storing`` is that of the engine. Without it, the field must have no error in time.
        """

    @abstractmethod
    def doubts(self, t: float, field: np.ndarray) -> dict[str, str]:
        """By the name of a boundary, why its flow may mislead."""
