"""An accepted step, as users see it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..core.errors import InputError
from .course import Course


class Step:
    """One accepted step. ``u`` and ``at`` are collective, and give this rank's part.

    Attributes:
        start: the time at which it began.
        t: the time at which it ends.
        number: 1 for the first step.
        order: the order of the formula that made it.
        error_estimate: that of the global error at ``t``, as in ``Solution``.
        error_bound: likewise.
        events: the times of the crossings that the step has found, for each name that has any.
        switches: by name, 1.0 for each switch that was on during the step, and otherwise 0.0.

    Examples:
        >>> for step in ea.iterate(bar, (0, 0.1)):
        ...     midway = step.at((step.start + step.t) / 2)
        >>> step.t
        0.1
    """

    def __init__(
        self,
        start: float,
        t: float,
        number: int,
        order: int,
        errors: tuple[float | None, float | None],
        field: Callable[[float], np.ndarray],
    ) -> None:
        self.start, self.t, self.number, self.order = start, t, number, order
        self.error_estimate, self.error_bound = errors
        self.events: dict[str, list[float]] = {}
        self.switches: dict[str, float] = {}
        self._field: Callable[[float], np.ndarray] | None = field
        self._course: Course | None = None

    @cached_property
    def u(self) -> np.ndarray:
        """The solution at ``t``."""
        return self.at(self.t)

    def at(self, t: float) -> np.ndarray:
        """The solution at a time in the step, as accurately as at its ends."""
        if self._field is None:
            raise InputError("This step is over. Call step.at(t) before asking for the next step.")
        if not self.start <= t <= self.t:
            raise InputError(f"t = {t} is outside this step, from {self.start} to {self.t}.")
        return self._field(t)

    def expire(self) -> None:
        """Called by the time loop before its engine moves on."""
        self._field = self._course = None

    def __repr__(self) -> str:
        return f"Step(start={self.start}, t={self.t}, order={self.order})"
