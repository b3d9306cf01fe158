"""Choosing each step's length and order. All decisions rest on reduced numbers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..stepping.engine import Brief
from ..stepping.grid import GivenSteps
from ..stepping.steps import Adaptive, Algorithm1
from ..stepping.tolerance import LocalTolerance, next_time
from .interval import Interval
from .linear import FEWEST_PIECES
from .strategy import Budget

#: The default largest step is the span over this, where the companion watches the load inside
#: the steps or there is nothing to watch; otherwise it is the span over FEWEST_PIECES.
_FEWEST_STEPS = 10
#: The first step over the largest. An odd fraction does not fall in with a regular source.
_FIRST_STEP = 0.83
#: The relative accuracy of the φ-products on a given grid, and under Algorithm 1: too small
#: to show in the orders of convergence, or in the four digits of the paper's tables.
_GRID_RTOL, _PAPER_RTOL = 1e-10, 1e-4
#: The share of the local tolerance that a step aims at, so that few are rejected.
_AIM = 0.45
#: With no companion to measure it, the time error is taken to be this share of the tolerance.
_TYPICAL_ERROR = 0.3
#: Another order must promise this much more than the present one, or the order would dither.
_LOYALTY = 1.05
#: The range of factors from one step to the next. Wider ones spoil a multistep method's history.
_AFTER_ACCEPTANCE, _AFTER_REJECTION = (0.3, 2.0), (0.2, 0.9)
#: A start has no history to spoil, and its first guess may be far out.
_AFTER_REJECTED_START = (0.01, 0.7)
#: Failing again suggests a jump, where the error falls only in step with k.
_AFTER_SECOND_REJECTION = (0.2, 0.4)
#: The factor that a vanishing error promises, and the logarithm of the most that a trend takes off.
_BEST_FACTOR, _STEEPEST_TREND = 10.0, 0.25


class Controller(ABC):
    """Errors are in the gauge's norm. ``size`` is the solution's largest so far, or a guess at it.

    Attributes:
        k, order: of the next attempt.
    """

    #: The attributes that a checkpoint keeps.
    _KEPT: tuple[str, ...] = ("k", "order")

    def __init__(self, orders: range, k: float, max_step: float) -> None:
        self.orders, self.order = orders, orders[-1]
        self.k, self.max_step = min(k, max_step), max_step

    @abstractmethod
    def next_time(self, t: float, stop: float) -> float:
        """Where the next attempt ends; not beyond ``stop``."""

    @abstractmethod
    def phi_tolerance(self, size: float, budget: Budget) -> float:
        """What the errors of all φ-products may add up to."""

    def limit(self, size: float) -> float:
        """The largest local error that a step may have."""
        return np.inf

    def relative_tolerance(self, size: float) -> float:
        """The global tolerance over the solution's size."""
        return np.inf

    def shorten(self, max_step: float) -> None:
        self.max_step = min(self.max_step, max_step)
        self.k = min(self.k, self.max_step)

    def allows(self, interval: Interval, upper: float) -> bool:
        """Judge a step by its share of the square of the paper's upper estimator."""
        return True

    @abstractmethod
    def accept(self, interval: Interval, size: float, distance: float | None) -> None:
        """``distance`` is |W − U| at the end of the step, if there is a companion W."""

    def reject(self, interval: Interval, size: float) -> None:
        raise NotImplementedError

    def retreat(self, k: float) -> None:
        self.k = k

    def restart(self) -> None:
        """Called at a breakpoint."""
        self.order = self.orders[-1]

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._KEPT}

    def restore(self, state: dict[str, Any]) -> None:
        for name in self._KEPT:
            setattr(self, name, state[name])

    def _candidates(self, interval: Interval) -> list[int]:
        return [q for q in interval.errors if q in self.orders] or list(interval.errors)


class GridController(Controller):
    def __init__(self, grid: GivenSteps, orders: range) -> None:
        super().__init__(orders, grid.first, grid.typical)
        self._grid = grid

    def next_time(self, t: float, stop: float) -> float:
        return self._grid.next_time(t, stop)

    def phi_tolerance(self, size: float, budget: Budget) -> float:
        return _GRID_RTOL * size

    def accept(self, interval: Interval, size: float, distance: float | None) -> None:
        if not interval.starting:
            self.order = min(self._candidates(interval), key=lambda q: (interval.errors[q], -q))


class PaperController(Controller):
    def __init__(self, settings: Algorithm1, horizon: float, orders: range) -> None:
        super().__init__(orders, settings.first_step, settings.max_step)
        self._settings, self._horizon = settings, horizon
        self._used = 0.0

    def next_time(self, t: float, stop: float) -> float:
        return stop if t + self.k * (1 + 1e-9) >= stop else t + self.k

    def phi_tolerance(self, size: float, budget: Budget) -> float:
        return _PAPER_RTOL * min(np.sqrt(self._settings.tol), size)

    def allows(self, interval: Interval, upper: float) -> bool:
        self._used = upper / interval.k / (self._settings.tol / self._horizon)
        return self._used <= 1

    def accept(self, interval: Interval, size: float, distance: float | None) -> None:
        if self._used <= self._settings.delta1:
            self.k = min(self.max_step, self.k / self._settings.delta2)

    def reject(self, interval: Interval, size: float) -> None:
        self.k = self._settings.delta3 * min(self.k, interval.k)


class ToleranceController(Controller):
    """Picks the order that allows the longest step within the local tolerance."""

    _KEPT = (*Controller._KEPT, "_level", "_constant", "_rejections")

    def __init__(self, steps: Adaptive, brief: Brief, orders: range) -> None:
        system, horizon = brief.system, brief.timeline.length
        atol = brief.measure.whole(brief.measure.atol) * float(np.sqrt(system.volume))
        self._local = LocalTolerance(steps, brief.caution, orders[-1], atol)
        watched = system.constant or (system.linear and brief.settings.estimate_error)
        default = horizon / (_FEWEST_STEPS if watched else FEWEST_PIECES)
        max_step = self._local.shortened(min(steps.max_step or default, horizon))
        super().__init__(orders, steps.first_step or _FIRST_STEP * max_step, max_step)
        self._solve_caution = brief.caution.solves
        #: The largest error so far, global or local. A constant load makes none, and leaves
        #: all of the tolerance to the φ-products.
        self._level = 1e300 if system.constant else 0.0
        #: The last step's order, and the logarithm of its error over k^(order + 1).
        self._constant: list[float] | None = None
        self._rejections = 0

    def next_time(self, t: float, stop: float) -> float:
        return next_time(t, stop, self.k, self.max_step)

    def phi_tolerance(self, size: float, budget: Budget) -> float:
        """A share of the error that the run is making anyway, so the estimate stays sharp."""
        tolerance = self._local.tolerance(size) / self._local.caution
        level = min(max(self._level, budget.floor * tolerance), tolerance / 2)
        return budget.share / self._solve_caution * level

    def limit(self, size: float) -> float:
        return self._local.limit(size)

    def relative_tolerance(self, size: float) -> float:
        size = size or 1e300
        return self._local.tolerance(size) / size / self._solve_caution

    def accept(self, interval: Interval, size: float, distance: float | None) -> None:
        error = interval.errors[interval.order]
        made = _TYPICAL_ERROR * self._local.tolerance(size) if distance is None else distance
        self._level = min(max(self._level, error, made), 1e300)
        if distance:
            self._local.observe(distance, size)
        factors = {q: self._factor(interval.errors[q], q, size) for q in self._candidates(interval)}
        least, most = _AFTER_ACCEPTANCE
        if interval.starting:
            # The nodes of the start are the history, and the next step must not dwarf them.
            spacing = 1 / (len(interval.samples) - 1) if error else 1.0
            factor = min(max(factors.values()), most * spacing)
        else:
            near = [q for q in factors if abs(q - interval.order) <= 1] or list(factors)
            self.order = max(
                near, key=lambda q: (factors[q] * (_LOYALTY if q == interval.order else 1), q)
            )
            factor = factors[self.order] * self._trend(interval)
            factor = min(factor, 1 if self._rejections else most)
        self.k = min(max(factor, least) * interval.k, self.max_step)
        self._rejections = 0

    def reject(self, interval: Interval, size: float) -> None:
        self._rejections += 1
        if interval.starting:
            factor = self._factor(interval.errors[interval.order], interval.order - 1, size)
            least, most = _AFTER_REJECTED_START
        else:
            orders = [q for q in self._candidates(interval) if q <= interval.order]
            factor, self.order = max((self._factor(interval.errors[q], q, size), q) for q in orders)
            least, most = _AFTER_REJECTION if self._rejections == 1 else _AFTER_SECOND_REJECTION
        self.k = interval.k * min(max(factor, least), most)

    def restart(self) -> None:
        super().restart()
        self.k, self._constant = max(self.k, _FIRST_STEP * self.max_step), None

    def state(self) -> dict[str, Any]:
        return super().state() | {"_trim": self._local.trim}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._local.trim = state["_trim"]

    def _factor(self, error: float, order: int, size: float) -> float:
        aim = _AIM * self.limit(size)
        if error <= aim / _BEST_FACTOR ** (order + 1):
            return _BEST_FACTOR
        return (aim / error) ** (1 / (order + 1))

    def _trend(self, interval: Interval) -> float:
        """Look ahead when the error constant rises, and believe only half of a fall."""
        order, error, previous = interval.order, interval.errors[interval.order], self._constant
        self._constant = None
        if error == 0:
            return 1.0
        self._constant = [order, float(np.log(error) - (order + 1) * np.log(interval.k))]
        if previous is None or previous[0] != order or self.order != order:
            return 1.0
        change = self._constant[1] - previous[1]
        return float(np.exp(-min(0.5 * abs(change) / (order + 1), _STEEPEST_TREND)))


def make_controller(brief: Brief, orders: range) -> Controller:
    steps = brief.settings.steps
    if isinstance(steps, Adaptive):
        return ToleranceController(steps, brief, orders)
    if isinstance(steps, Algorithm1):
        return PaperController(steps, brief.timeline.length, orders)
    return GridController(GivenSteps(steps, brief.settings.span), orders)
