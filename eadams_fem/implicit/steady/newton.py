"""Newton's method with a line search, for a steady state or for one step of backward Euler."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...core.errors import NotFiniteError
from ...stepping.measure import excess
from .equation import Equation
from .linear import LOOSE, Linearisation

Residual = Callable[[np.ndarray], np.ndarray]
#: A change of the state, the residual after it, and the share of the error that it leaves.
Move = tuple[np.ndarray, np.ndarray, float]

_MOST_ITERATIONS = 80
#: The range of a linear solve's relative accuracy; no tighter than LOOSE on a linearisation.
_TIGHTEST, _LOOSEST = 1e-8, 1e-2
#: A share of a step is taken if it removes this part of what it promises.
_DECREASE = 0.1
#: The least share that is tried. Radiation near absolute zero asks for nearly so little.
_LEAST_SHARE = 1e-13
#: A change below this share of the state is small. The matrix is then kept while each iteration
#: leaves less than _FAST of the error.
_SMALL, _FAST = 1e-4, 0.03
#: An iteration that stalls below this share of the state has met rounding.
_NOISE = 1e-6
#: Where along a step it is checked that the residual falls steadily: at no round shares.
_SAMPLES = (0.13, 0.38, 0.69)
#: A search row by row takes so many trials, and is of use if it leaves this share of the error.
_ROW_TRIALS, _ROW_GAIN = 12, 0.5
#: The slowest contraction for which the rest of the series is added to the error.
_SLOWEST = 0.9


@dataclass(frozen=True)
class Root:
    """A state, with its residual, its correction, and the estimated RMS error of each species."""

    state: np.ndarray
    residual: np.ndarray
    change: np.ndarray
    errors: np.ndarray


class Newton:
    """Steps are judged by the correction that would follow them, so units do not matter.

    That is Deuflhard's natural monotonicity test. Every method is collective.
    """

    def __init__(self, equation: Equation, linear: Linearisation) -> None:
        self._equation, self._linear = equation, linear

    def steady(self, state: np.ndarray, guarded: bool) -> Root | None:
        """An isolated steady state; None if the iteration fails, or finds one of a family.

        A ``guarded`` iteration also gives up where it might leave the transient's basin.
        """
        equation, linear = self._equation, self._linear
        guarded = guarded and not (equation.nature.linear or equation.nature.passive)
        root = self._iterate(equation.inflow, 0.0, state, guarded)
        if root is None or equation.nature.linear:
            return root
        return None if linear.is_neutral(root.state + root.change) else root

    def step(self, state: np.ndarray, rate: float, target: np.ndarray) -> Root | None:
        """Solve ``rate · (storage − target) = inflow``."""
        equation = self._equation

        def residual(trial: np.ndarray) -> np.ndarray:
            return equation.inflow(trial) - rate * (equation.storage(trial) - target)

        return self._iterate(residual, rate, state, guarded=False)

    def _iterate(
        self, function: Residual, rate: float, state: np.ndarray, guarded: bool
    ) -> Root | None:
        equation, linear, work = self._equation, self._linear, self._equation.work
        nonlinear = not (equation.system.linear if rate else equation.nature.linear)
        residual, renew, contraction = function(state), True, 0.0
        for iteration in range(_MOST_ITERATIONS):
            if renew:
                linear.aim(state, rate)
                linear.calibrate()
                if rate == 0 and linear.is_singular():
                    return None
                if guarded and linear.ordered and not linear.is_surely_stable():
                    return None
            rough, aims = linear.rough(residual), equation.aims(state)
            rtol = 0.1 / (excess(equation.errors(rough), aims) or 1.0)
            rtol = float(np.clip(rtol, LOOSE if nonlinear else _TIGHTEST, _LOOSEST))
            # For a linear problem, later iterations only refine the first solve.
            work.linear_solves += nonlinear or not iteration
            change = linear.solve(residual, rtol)
            errors = equation.errors(change)
            root = Root(state, residual, change, errors / (1 - min(contraction, _SLOWEST)))
            if excess(root.errors, aims) <= 1:
                return root
            scales = equation.scales(state)
            weights = equation.weights(np.maximum(scales, errors))
            noise = np.maximum(equation.tolerances(state), _NOISE * scales)
            rounding = excess(errors, noise) <= 1 or not nonlinear
            found = self._search(function, root, weights, whole=rounding)
            if found is None:
                if nonlinear and not renew:
                    renew = True
                    continue
                if not nonlinear and excess(errors, noise) > 1 and linear.rescue():
                    continue
                return Root(state, residual, change, 2 * errors) if rounding else None
            way, moved, contraction = found
            small = excess(errors, _SMALL * scales) <= 1
            bold = not linear.ordered and contraction > 0.5
            if (
                guarded
                and not small
                and (bold or not self._falls(function, root, way, moved, weights))
            ):
                return None
            state, residual = state + way, moved
            equation.note(state)
            renew = nonlinear and not (small and contraction <= _FAST)
            if nonlinear:
                work.newton_iterations += 1
                equation.report(f"Newton iteration, change {equation.errors(way).max():.1e}")
        return None

    def _search(
        self, function: Residual, at: Root, weights: np.ndarray, whole: bool
    ) -> Move | None:
        """``whole`` allows only the full correction."""
        equation, linear, share = self._equation, self._linear, 1.0
        before = equation.norm(linear.rough(at.residual), weights)

        def trial(way: np.ndarray) -> Move:
            try:
                moved = function(at.state + way)
            except NotFiniteError:
                return way, at.residual, np.inf
            return way, moved, equation.norm(linear.rough(moved), weights) / before

        while before > 0 and share >= (1.0 if whole else _LEAST_SHARE):
            move = trial(share * at.change)
            if move[2] <= 1 - _DECREASE * share:
                return move
            if share == 1 and not whole and equation.system.varying and move[2] < np.inf:
                with suppress(NotFiniteError):
                    if (by_rows := trial(self._by_rows(function, at, move[1])))[2] <= _ROW_GAIN:
                        return by_rows
            share /= 2 if move[2] < 10 else 5
        return None

    def _by_rows(self, function: Residual, at: Root, beyond: np.ndarray) -> np.ndarray:
        """The correction, with each row held back to where its own next one would vanish.

        Where conductivity is a function of u, that is Newton's method in Kirchhoff's potential.
        One share for all rows would have to suit the worst, and take dozens of iterations.
        """
        signs, rough = np.sign(at.change), self._linear.rough
        low, high = np.zeros_like(signs), np.ones_like(signs)
        short, far = np.abs(at.change), signs * rough(beyond)
        shares, overshot = high, far < 0
        for _ in range(_ROW_TRIALS):
            secant = np.clip(np.nan_to_num(short / (short - far)), 0.15, 0.85)
            shares = np.where(overshot, low + secant * (high - low), 1.0)
            left = signs * rough(function(at.state + shares * at.change))
            low, short = np.where(left >= 0, (shares, left), (low, short))
            high, far = np.where(left < 0, (shares, left), (high, far))
        return shares * at.change

    def _falls(
        self, function: Residual, at: Root, way: np.ndarray, end: np.ndarray, weights: np.ndarray
    ) -> bool:
        """Whether the push along the way falls steadily, so that no second root lies on it."""
        equation, linear = self._equation, self._linear
        inner = [function(at.state + share * way) for share in _SAMPLES]
        pushes = [equation.dot(linear.rough(r), way, weights) for r in (at.residual, *inner, end)]
        return bool((np.diff(pushes) <= 0.01 * (pushes[0] - pushes[-1])).all())
