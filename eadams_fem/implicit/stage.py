"""One implicit equation, and how well it is to be solved."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..system.balance import Point


@dataclass(frozen=True)
class Stage:
    """One implicit equation."""

    t: float
    rate: float
    target: np.ndarray
    #: The velocity for the drag is ``rate · (position − origin)``.
    origin: np.ndarray | None = None
    offset: np.ndarray | float = 0.0
    #: Whether it is one of the companion's, whose rate may be far from that of the steps, and
    #: whose leavings no predictor of high order amplifies.
    companion: bool = False

    def residual(self, point: Point) -> np.ndarray:
        residual = self.target - point.storage
        residual *= self.rate
        residual += point.inflow
        for part in (self.offset, point.drag):
            if isinstance(part, np.ndarray):
                residual -= part
        return residual


@dataclass(frozen=True)
class Goal:
    """How well, and how stubbornly, a stage is to be solved. Arrays are by species."""

    allowed: np.ndarray
    #: The sizes below which a value counts as zero.
    floors: np.ndarray
    iterations: int
    #: Whether the inflow at the solution will be read. If not, the point may hold an older one.
    needs_inflow: bool = True
    #: The factor by which what the solve leaves may grow later. ``allowed`` allows for that.
    growth: float = 1.0


def same_rate(one: float, other: float) -> bool:
    """But for the rounding of the times."""
    return abs(one - other) <= 1e-9 * one
