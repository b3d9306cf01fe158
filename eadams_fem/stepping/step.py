"""An accepted step, as users see it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError

if TYPE_CHECKING:
    from ..estimators.interval import Interval
    from .integrator import Integrator


class Step:
    """One accepted step. ``u`` and ``at`` are collective, and give this rank's part.

    Attributes:
        start, t: the step's two ends.
        number: 1 for the first step.
        order: the order of the formula that made it.
        error_estimate, error_bound: of the global error at ``t``, as in ``Solution``.
    """

    def __init__(
        self,
        integrator: Integrator,
        interval: Interval,
        number: int,
        errors: tuple[float | None, float | None],
    ) -> None:
        self._integrator: Integrator | None = integrator
        self.start, self.t, self.order = interval.start, interval.end, interval.order
        self.number = number
        self.error_estimate, self.error_bound = errors

    @cached_property
    def u(self) -> np.ndarray:
        """The solution at ``t``."""
        return self.at(self.t)

    def at(self, t: float) -> np.ndarray:
        """The solution at a time in the step, as accurately as at its ends."""
        if self._integrator is None:
            raise InputError("This step is over. Call step.at(t) before asking for the next step.")
        if not self.start <= t <= self.t:
            raise InputError(f"t = {t} is outside this step, from {self.start} to {self.t}.")
        return self._integrator.field(t, self._integrator.dense(t))

    def __repr__(self) -> str:
        return f"Step(start={self.start}, t={self.t}, order={self.order})"
