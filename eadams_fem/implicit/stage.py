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
    #: Whether it is one of the companion's, whose rate may be far from that of the steps.
    passing: bool = False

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
    #: Whether a predictor of high order will amplify what the solve leaves.
    amplified: bool = True
    #: The factor by which that may grow later, and by which ``allowed`` has been cut.
    growth: float = 1.0
