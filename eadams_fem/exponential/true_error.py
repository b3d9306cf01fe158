"""The error against an exact or a reference solution, in the paper's norms."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.errors import InputError
from ..phi.forcing import lagrange
from ..phi.propagator import Propagator
from ..system.system import System
from .interval import GAUSS_POINTS, Interval
from .norms import Norms


class TrueError:
    """Every method is collective."""

    def __init__(
        self,
        exact: Any,
        system: System,
        propagator: Propagator,
        norms: Norms,
        span: tuple[float, float],
    ) -> None:
        self._exact, self._system, self._propagator, self._norms = exact, system, propagator, norms
        if callable(exact):
            return
        if not (hasattr(exact, "t") and hasattr(exact, "u")):
            raise InputError("exact must be a function, or a reference Solution.")
        shape = (len(exact.t), *system.expand(span[0], system.initial(span[0])).shape)
        short = len(exact.t) < 4 or exact.t[0] > span[0] or exact.t[-1] < span[1]
        if system.comm.any(short or exact.u.shape != shape):
            raise InputError(
                "The reference solution must be of the same mesh and ranks, and saved at four or "
                "more times from the start of the span to its end; best at every step."
            )

    def squares(self, interval: Interval, weights: np.ndarray) -> dict[str, float]:
        """``err_1`` interpolates the nodal errors, as the paper's tables do; ``err_1_true`` not."""
        space, product = self._propagator.space, self._norms.energy_product
        first, last = space.vector(interval.first), space.vector(interval.last)
        before, after = self._state(interval.start) - first, self._state(interval.end) - last
        nodal = true = 0.0
        for theta, weight in zip(GAUSS_POINTS, weights, strict=True):
            error = before + theta * (after - before)
            nodal += weight * product(error, error)
            error = (
                self._state(interval.start + theta * interval.k) - first - theta * (last - first)
            )
            true += weight * product(error, error)
        return {"err": self._propagator.pencil.norm(after) ** 2, "err_1": nodal, "err_1_true": true}

    def _state(self, t: float) -> np.ndarray:
        exact = self._exact
        if callable(exact):
            return self._system.restrict(t, self._system.sample(exact, t))
        first = int(np.clip(np.searchsorted(exact.t, t) - 2, 0, len(exact.t) - 4))
        near = slice(first, first + 4)
        cubic = lagrange((exact.t[near] - t) / np.ptp(exact.t[near]))[:, 0]
        return self._system.restrict(t, np.tensordot(cubic, exact.u[near], axes=1))
