"""The solution of u' + Au = p(t) in a Krylov space, and a bound of its error.

The residual, multiplied by S⁻¹, is ρ(t) = Σ_f ρ_f(t) f over the frontier vectors f. So the
error after a step k is exactly Σ_f g_f(A) f, where

    g_f(λ) = (1 + γλ) ∫₀ᵏ exp(−(k − s)λ) ρ_f(s) ds.

Each g_f has a closed form. Its largest value on a contour round the spectrum bounds g_f(A).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..linalg.pencil import EPS
from .forcing import Forcing, Load, State, length, stack
from .krylov import KrylovSpace
from .projected import Diagonalised
from .scalar import moments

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
        return Error(np.append(self.rates, other.rates), np.append(self.amounts, other.amounts))

    def __mul__(self, factor: float) -> Error:
        return Error(self.rates, factor * self.amounts)

    @property
    def total(self) -> float:
        return float(self.amounts.sum())


def slow_error(amount: float) -> Error:
    """An error that is not known to fade any faster than the slowest mode."""
    return Error(np.zeros(1), np.array([amount]))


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
    """A flow in the space as it stands. Makes no solve and no collective call."""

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
        projected, shift = space.projected, space.shift
        known, frontier = space.frame[:, : space.known], space.frame[:, space.known :]
        modes = known @ projected.modes
        images = space.image(forcing)
        start = stack([state], space.basis.size)[0] @ modes.conj()
        loads = projected.unshift(images @ modes.conj())
        if trapezoidal:
            rhs = (2 * start / k + loads[0])[None]
            end = 2 * projected.divide(rhs, np.array([-2 / k]))[0] - start
        else:
            end = projected.evolve(start, loads, k)
        self.coordinates: np.ndarray = (modes @ end).real

        left = k * min(0.0, projected.rates.min(initial=0.0), max(lowest, -2 / k))
        self._contour = contour = Contour.around(space, k, left, len(images))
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
        coupling = (frontier.T @ space.images @ projected.modes).T
        self._functions = (1 + shift * points[:, None]) * (
            weights @ (images @ frontier) - integrals @ coupling
        )
        self._integrals, self._weights, self._images = integrals, weights, images

        size = max(state.norm(), length(self.coordinates), k * np.abs(images).max(initial=0.0))
        stiff = np.abs(projected.rates * end) @ np.abs(coupling).sum(axis=1)
        reach = k / shift if shift else k * np.abs(projected.rates).max(initial=0.0)
        self._rounding = EPS * (2 + reach) * size
        #: Below this the error functions are themselves rounding.
        self._floor = 32 * (self._rounding + EPS * shift * stiff)
        self._profile = np.zeros(len(points))

    def wanted(self, tolerance: float, horizon: float, coherence: float) -> np.ndarray | None:
        """The frontier direction that most needs a solve, or None if the flow is good enough.

        Good enough means that such errors, made at every step for the time ``horizon``, would
        add up to no more than ``tolerance``. Stiff ones fade, and may be larger. N errors are
        taken to add up to N^coherence times one.
        """
        lifetimes = np.minimum(horizon / self._k, self._contour.lifetimes)
        allowed = np.maximum(
            tolerance / np.maximum(lifetimes, 1.0) ** coherence, self._floor + 1e-300
        )
        self._profile, direction = judge(self._space, self._functions, allowed)
        return direction

    def flow(self) -> Flow:
        """Call ``wanted`` first."""
        space, forcing = self._space, self._forcing
        solver = space.solver
        inexact = solver.rounding + solver.residual * np.sqrt(space.basis.size)
        used = np.abs(self._integrals).sum(axis=1) / np.sqrt(max(space.known, 1))
        if not space.shift:
            used *= np.abs(space.projected.rates).max(initial=0.0)
        used += np.abs(self._weights @ self._images).max(axis=1, initial=0.0)
        profile = np.maximum.accumulate(inexact * used) + self._rounding
        if any(isinstance(term, Load) and term.missed for term in forcing.terms):
            profile += self._k * abs(self._contour.moments[0, 0]) * forcing.missed()
        rates = self._contour.rates / self._k
        truncation, rest = (Error.of(rates, values) for values in (self._profile, profile))
        slow = self._functions[np.argmin(np.abs(self._contour.points))].real
        return Flow(
            space.track(self.coordinates), truncation, rest, space.frame[:, space.known :] @ slow
        )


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


@dataclass(frozen=True)
class Contour:
    """Values of kλ on the upper half of a curve round the spectrum, from left to right."""

    points: np.ndarray
    decay: np.ndarray
    moments: np.ndarray
    #: What is first seen at a point fades at least as fast as the real part of the one before.
    rates: np.ndarray
    #: For how many steps it adds up.
    lifetimes: np.ndarray

    @staticmethod
    def around(space: KrylovSpace, k: float, left: float, count: int) -> Contour:
        octaves = 8 + max(0, int(np.log2(k / space.shift))) if space.shift else 10
        left = round(left - 0.1, 1)
        if isinstance(space.projected, Diagonalised):
            return Contour.near_axis(left, octaves, count)
        reals = _real_parts(left, octaves)
        return Contour.through(_above_range(space, k, reals, 40), count)

    @staticmethod
    def throughout(space: KrylovSpace, k: float, left: float, shortest: float) -> Contour:
        """For a load that keeps changing within the step, over times as short as ``shortest``."""
        octaves = np.log2(k * max(256 / space.shift, 16 / shortest))
        reals = np.append(_real_parts(round(left - 0.1, 1), 0), 2 ** np.arange(5, octaves, 0.5))
        if isinstance(space.projected, Diagonalised):
            return Contour.through(reals + 1j * _clearance(reals), 1)
        return Contour.through(_above_range(space, k, reals, 200), 1)

    @staticmethod
    @lru_cache(maxsize=256)
    def near_axis(left: float, octaves: int, count: int) -> Contour:
        reals = _real_parts(left, octaves)
        return Contour.through(reals + 1j * _clearance(reals), count)

    @staticmethod
    def through(points: np.ndarray, count: int) -> Contour:
        rates = np.append(0.0, np.maximum(points.real[:-1], 0.0))
        lifetimes = 1 + 1 / np.maximum(rates, 1e-300)
        return Contour(points, np.exp(-points), moments(-points, count), rates, lifetimes)


def _real_parts(left: float, octaves: int) -> np.ndarray:
    negative = np.linspace(left, 0, min(1 + int(-2 * left), 20), endpoint=False)
    return np.concatenate([negative, 2 ** np.arange(-3, 5, 0.5), 2.0 ** np.arange(5, octaves + 1)])


def _above_range(space: KrylovSpace, k: float, reals: np.ndarray, most: int) -> np.ndarray:
    """Points that climb the left edge of the numerical range, ``most`` at most, then its top."""
    heights = _clearance(reals) + space.projected.height(reals, k)
    edge = np.linspace(0, heights[0], min(2 + int(heights[0]), most), endpoint=False)
    return np.append(reals[0] + 1j * edge, reals + 1j * heights)


def _clearance(reals: np.ndarray) -> np.ndarray:
    """The closed form divides by the distance to H's eigenvalues, so stay off the real axis."""
    return 0.1 + 0.1 * np.maximum(reals, 0.0)
