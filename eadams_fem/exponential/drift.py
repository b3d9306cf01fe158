"""What becomes of the Krylov errors.

U and W share a Krylov space, so W − U cannot show its errors. Adding up their bounds is no
estimate either way: most of them are stiff and fade, while ahead of a Fisher front they grow by
e²⁰. So they are collected in a long vector, which is moved outside that space now and then.
"""

from __future__ import annotations

from math import exp
from typing import Any

import numpy as np

from ..phi.flow import Flow
from ..phi.forcing import length
from .interval import Interval, Sampler

#: Beyond this norm an error is infinite, before its square overflows.
HUGE = 1e100
#: The most solves that a linear run spends on the vector, and their relative accuracy.
_SMOOTHINGS, _SMOOTHING_RTOL = 30, 1e-2


class Drift:
    """The vector. A subclass moves it in time. Every method is collective."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._propagator = sampler, sampler.propagator
        self._pencil = sampler.propagator.pencil
        self._vector = np.zeros(self._pencil.count)
        #: The vector's norm, or more, and a factor that it has still to be multiplied by.
        self._norm, self._factor = 0.0, 1.0
        #: Recent errors, as coordinates: adding each to the vector costs a pass over the basis.
        self._recent = np.zeros(0)
        self._propagator.space.before_change.append(self._settle)
        #: The time gone by since it was last moved.
        self._elapsed = 0.0

    @property
    def size(self) -> float:
        return self._norm + length(self._recent)

    def add(self, flow: Flow) -> None:
        """Call it before the space changes again."""
        if len(flow.residual):
            recent, self._recent = self._recent, flow.residual.copy()
            self._recent[: len(recent)] += recent

    def state(self) -> dict[str, Any]:
        self._settle()
        return {"vector": self._vector, "norm": self._norm, "elapsed": self._elapsed}

    def restore(self, state: dict[str, Any]) -> None:
        self._vector, self._norm, self._elapsed = state["vector"], state["norm"], state["elapsed"]

    def _settle(self) -> None:
        if self._norm < np.inf:
            recent = self._propagator.space.basis.combine(self._recent)
            self._vector = self._factor * self._vector + recent
            self._norm = self._pencil.norm(self._vector)
        self._factor, self._recent = 1.0, np.zeros(0)


class FadingDrift(Drift):
    """For a linear problem whose modes grow little, if at all."""

    def move(self, interval: Interval, slowest: float) -> None:
        """One backward Euler step of length γ stands for all the time since the last."""
        propagator, pencil = self._propagator, self._pencil
        self._elapsed += interval.k
        time, shift = interval.k, propagator.space.shift
        due = shift and self._elapsed >= max(shift, propagator.horizon / _SMOOTHINGS)
        if due and propagator.tolerance / 2 < self.size < np.inf:
            self._settle()
            rhs = pencil.mass @ self._vector
            self._vector = propagator.space.solver.approximate(rhs, _SMOOTHING_RTOL)
            self._norm, self._elapsed, time = pencil.norm(self._vector), 0.0, time - shift
        factor = exp(min(max(-time * slowest, -100.0), 100.0))
        if self.size < HUGE:
            self._factor = min(factor * self._factor, HUGE**2)
            self._norm, self._recent = factor * self._norm, factor * self._recent
        else:
            self._norm = np.inf
