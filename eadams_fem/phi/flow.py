"""The solution of u' + Au = p(t) in a Krylov space, and a bound of its error.

The residual, multiplied by S⁻¹, is ρ(t) = Σ_f ρ_f(t) f over the frontier vectors f. So the
error after a step k is exactly Σ_f g_f(A) f, where

    g_f(λ) = (1 + γλ) ∫₀ᵏ exp(−(k − s)λ) ρ_f(s) ds.

Each g_f has a closed form. Its largest value on a contour round the spectrum bounds g_f(A).
"""

from __future__ import annotations

from dataclasses import dataclass
from math import exp

import numpy as np

from ..linalg.pencil import EPS
from .contour import Contour
from .forcing import Forcing, State, length
from .krylov import KrylovSpace

#: Allows for the contour being sampled.
_SAMPLING = 1.1


@dataclass(frozen=True)
class Error:
    """After a further time τ, the error's norm is at most Σ amounts·exp(−τ·rates).

    The first rate is 0 and stands for the slowest mode, whatever its true rate.
    """

    rates: np.ndarray
    amounts: np.ndarray

    @classmethod
    def of(cls, rates: np.ndarray, profile: np.ndarray) -> Error:
        """From a rising bound of the error function, which holds from each rate to the next."""
        amounts = profile.copy()
        amounts[1:] -= profile[:-1]
        return cls(rates, amounts)

    def __add__(self, other: Error) -> Error:
        rates = np.concatenate([self.rates, other.rates])
        return Error(rates, np.concatenate([self.amounts, other.amounts]))

    def __mul__(self, factor: float) -> Error:
        return Error(self.rates, factor * self.amounts)

    @property
    def total(self) -> float:
        return float(self.amounts.sum())


def slow_error(amount: float) -> Error:
    """An error that is not known to fade any faster than the slowest mode."""
    return Error(np.zeros(1), np.array([amount]))


_NO_ERROR = slow_error(0.0)


@dataclass(frozen=True)
class Flow:
    """A state with its error, which has two parts."""

    state: State
    #: From cutting the Krylov iteration short.
    truncation: Error
    #: From the linear solver, the loads' coordinates and rounding.
    rest: Error
    #: The coordinates of ∫ρ dt, which is what the truncation leaves in the slow modes.
    residual: np.ndarray


class Trial:
    """A flow in the space as it stands. Makes no solve and no collective call.

    Attributes:
        shortfall: after ``wanted``, the bound of the truncation error over the solution's size.
        looseness: after ``flow``, the part of its error that the loose solves have made.
    """

    def __init__(
        self,
        space: KrylovSpace,
        state: State,
        forcing: Forcing,
        k: float,
        lowest: float,
        trapezoidal: bool = False,
    ) -> None:
        self._space, self._forcing, self._k = space, forcing, k
        projected, modal, shift = space.projected, space.modal, space.shift
        self._images = images = space.image(forcing)
        start, loads = modal.of(state.coordinates, images)
        if trapezoidal:
            rhs = (2 * start / k + loads[0])[None]
            end = 2 * projected.divide(rhs, np.array([-2 / k]))[0] - start
        else:
            end = projected.evolve(start, loads, k)
        self.coordinates: np.ndarray = (modal.modes @ end).real
        self.norm, self._change = length(self.coordinates), end - start
        self._push = k * float(np.abs(images).max(initial=0.0))
        self._size = max(state.norm(), self.norm, self._push)
        self._reach = k / shift if shift else k * float(np.abs(projected.rates).max(initial=0.0))
        self._rounding = EPS * (2 + self._reach) * self._size
        self._left = k * min(0.0, projected.slowest, max(lowest, -2 / k))
        self.shortfall = self.looseness = 0.0
        #: Without a frontier only the solves can be wrong, and no contour is needed to bound that.
        self._closed = space.known == space.pencil.size and not space.loose_residuals.any()
        if not self._closed:
            self._find_errors(start, end, loads, trapezoidal)

    def wanted(self, tolerance: float, horizon: float, coherence: float) -> np.ndarray | None:
        """The frontier direction that most needs a solve, or None if the flow is good enough.

        Good enough means that such errors, made at every step for the time ``horizon``, would
        add up to no more than ``tolerance``. Stiff ones fade, and may be larger. N errors are
        taken to add up to N^coherence times one.
        """
        if self._closed:
            return None
        lifetimes = np.minimum(horizon / self._k, self._contour.lifetimes)
        allowed = np.maximum(
            tolerance / np.maximum(lifetimes, 1.0) ** coherence, self._floor + 1e-300
        )
        self._profile, direction = judge(self._space, self._functions, allowed)
        self.shortfall = float(self._profile[-1]) / (self._size or 1.0)
        return direction

    def flow(self) -> Flow:
        """Call ``wanted`` first."""
        space, missed = self._space, self._k * self._forcing.missed()
        state, inexact = space.track(self.coordinates), space.inexactness
        if self._closed:
            moved = length(np.abs(self._change)) if space.shift else 0.0
            used = moved + self._reach * self._size + self._push
            rest = slow_error((inexact * used + missed) * exp(-self._left) + self._rounding)
            return Flow(state, _NO_ERROR, rest, np.zeros(0))
        used = np.abs(self._integrals).sum(axis=1) / max(space.known, 1) ** 0.5
        if not space.shift:
            used *= self._reach / self._k
        used += np.abs(self._weights @ self._images).max(axis=1, initial=0.0)
        used *= inexact
        if space.loose_residuals.any():
            # A column has taken over the errors of those before it, along its own direction.
            columns = np.abs(self._integrals @ space.projected.modes.T)
            loose = columns @ np.hypot.accumulate(space.loose_residuals)
            used, self.looseness = used + loose, float(loose.max())
        profile = np.maximum.accumulate(used)
        profile += self._rounding + abs(self._contour.moments[0, 0]) * missed
        rates = self._contour.rates / self._k
        truncation, rest = (Error.of(rates, values) for values in (self._profile, profile))
        slow = self._functions[np.argmin(np.abs(self._contour.points))].real
        return Flow(state, truncation, rest, space.modal.frontier @ slow)

    def _find_errors(
        self, start: np.ndarray, end: np.ndarray, loads: np.ndarray, trapezoidal: bool
    ) -> None:
        """The functions g_f along the contour."""
        space, k, images = self._space, self._k, self._images
        projected, modal, shift = space.projected, space.modal, space.shift
        self._contour = contour = Contour.around(space, k, self._left, len(images))
        points = contour.points / k
        if trapezoidal:
            weights = (k / (1 + np.abs(contour.points) / 2))[:, None]
            mean = (start + end) / 2
            integrals = weights * ((end - start) / k - mean / shift if shift else mean)
        else:
            # ∫ exp(−(k − s)λ) x(s) ds, where x = y' − y/γ, or y if γ = 0, follows from the ODE.
            weights = k * contour.moments
            gained = end - contour.decay[:, None] * start
            forced = weights @ loads
            if shift:
                gained = projected.times(gained) + gained / shift
                rhs = gained - (points[:, None] + 1 / shift) * forced
            else:
                rhs = forced - gained
            integrals = projected.divide(rhs, points)
        self._functions = (1 + shift * points[:, None]) * (
            weights @ (images @ modal.frontier) - integrals @ modal.coupling
        )
        self._integrals, self._weights = integrals, weights
        stiff = np.abs(projected.rates * end) @ np.abs(modal.coupling).sum(axis=1)
        #: Below this the error functions are themselves rounding.
        self._floor = 32 * (self._rounding + EPS * shift * stiff)


def judge(
    space: KrylovSpace, functions: np.ndarray, allowed: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """A rising bound of the error along the contour, and the direction that most needs a solve.

    ``functions`` holds the g_f, shaped (..., points, frontier). There is no direction if the
    bound stays within ``allowed``.
    """
    largest = float(np.abs(functions).max(initial=0.0))
    if largest < 1e-290:
        return np.zeros(functions.shape[:-1]), None
    rows = functions.reshape(-1, functions.shape[-1])
    weighted = rows / largest * (allowed.min() / allowed).reshape(-1, 1)
    directions = np.linalg.eigh((weighted.conj().T @ weighted).real)[1]
    peaks = np.maximum.accumulate(np.abs(rows @ directions).reshape(functions.shape), axis=-2)
    profile = _SAMPLING * space.projected.amplification * peaks.sum(axis=-1)
    return profile, None if np.all(profile <= allowed) else directions[:, -1]
