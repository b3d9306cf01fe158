"""Choosing each BDF step's length and order."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..stepping.engine import Brief
from ..stepping.grid import GivenSteps
from ..stepping.steps import Adaptive, Grid, Uniform
from ..stepping.tolerance import LocalTolerance, next_time
from .polynomials import step_for
from .stage import same_rate

#: The default largest step is the span over this, so that the data are looked at often enough.
_FEWEST_STEPS = 40
#: The first attempt over the largest step. An odd fraction does not fall in with regular data.
_FIRST_STEP = 0.83
#: The share of the local tolerance that a step aims at, so that few are rejected.
_AIM = 0.4
#: By order, the most that a step grows. Faster growth makes the formula unstable.
_GROWTH = {1: 4.0, 2: 2.2, 3: 1.7, 4: 1.45, 5: 1.3}
#: Another order must promise this much more than the present one, or the order would dither.
_LOYALTY = 1.1
#: A step is changed by up to these factors, if it then has the matrix of the last one.
_HELD = 0.85, 1.08
#: The range of factors after a rejected step, after a second in a row, and after a start, which
#: has no history to spoil and whose first guess may be far out.
_AFTER_REJECTION, _AFTER_SECOND_REJECTION, _AFTER_REJECTED_START = (
    (0.2, 0.9),
    (0.1, 0.5),
    (1e-2, 0.7),
)


class Controller:
    """Errors are given by order, as multiples of the local tolerance.

    Attributes:
        k, order: of the next attempt.
        held: for how many steps the rate has stayed the same.
    """

    def __init__(self, brief: Brief, orders: range, tolerances: list[LocalTolerance]) -> None:
        steps, horizon = brief.settings.steps, brief.timeline.length
        self._orders, self.order, self._rejections = orders, 1, 0
        #: Steps since the order changed. A higher one is judged only on a history of its own.
        self._settled = 0
        self._rate, self.held = 0.0, 0
        self._grid = None
        if isinstance(steps, Adaptive):
            longest = min(steps.max_step or horizon / _FEWEST_STEPS, horizon)
            self.max_step = tolerances[0].shortened(longest)
            self.k = min(steps.first_step or _FIRST_STEP * self.max_step, self.max_step)
        else:
            assert isinstance(steps, Uniform | Grid)
            self._grid = GivenSteps(steps, brief.settings.span)
            self.k = self.max_step = self._grid.typical

    def next_time(self, times: list[float], stop: float) -> float:
        """``times`` are those of the history."""
        t, k = times[-1], self.k
        if self._grid is not None:
            return self._grid.next_time(t, stop)
        if self._rate and k < self.max_step:
            held, (least, most) = step_for(self._rate, times[-self.order :], k), _HELD
            k = held if least * k <= held <= min(most * k, self.max_step) else k
        return next_time(t, stop, k, self.max_step)

    def hold(self, rate: float) -> None:
        """The step just accepted had this rate. While that is kept, so is the matrix."""
        self.held = self.held + 1 if same_rate(rate, self._rate) else 0
        self._rate = rate

    def candidates(self, most: int, cornered: bool) -> range:
        """The orders to judge a step by, where the history can judge up to ``most``.

        At a corner of u all orders look alike, but only the errors of the first add up.
        """
        if len(self._orders) == 1:
            return range(min(self.order, most), min(self.order, most) + 1)
        higher = self._grid is not None or self._settled + 1 >= self.order
        highest = min(self.order + higher, most, self._orders[-1])
        lowest = max(self.order - 1, 1 + (cornered and self.order > 1))
        return range(min(lowest, highest), highest + 1)

    def accept(self, k: float, errors: dict[int, float], room: float = np.inf) -> None:
        """``room`` is the most that the step may grow for other reasons than its error."""
        present = self.order
        if len(self._orders) == 1:
            self.order = min(present + 1, self._orders[0])
            factor = _factor(*next(iter(errors.items())))
        elif self._grid is not None:
            self.order, factor = min(errors, key=lambda q: (errors[q], -q)), 1.0
        else:
            promises = {q: _factor(q, error) for q, error in errors.items()}
            self.order = max(promises, key=lambda q: promises[q] * _LOYALTY ** (q == present))
            factor = promises[self.order]
        self._settled = self._settled + 1 if self.order == present else 0
        factor = min(factor, room, 1.0 if self._rejections else _GROWTH[self.order])
        self.k, self._rejections = min(factor * k, self.max_step), 0

    def reject(self, k: float, errors: dict[int, float], starting: bool) -> None:
        self._rejections, self._rate = self._rejections + 1, 0.0
        least, most = _AFTER_REJECTION if self._rejections == 1 else _AFTER_SECOND_REJECTION
        if starting:
            least, most = _AFTER_REJECTED_START
        factor, order = max((_factor(q, e), q) for q, e in errors.items() if q <= self.order)
        if len(self._orders) > 1 and order != self.order:
            self.order, self._settled = order, 0
        self.k = k * min(max(factor, least), most)

    def retreat(self, k: float) -> None:
        self.k, self._rate = k, 0.0
        self._rejections += 1

    def begin(self, order: int) -> None:
        """A start of this order is about to be attempted."""
        self.order, self._settled, self._rate = order, 0, 0.0

    def state(self) -> dict[str, Any]:
        return {"k": self.k, "order": self.order, "settled": self._settled, "rate": self._rate}

    def restore(self, state: dict[str, Any]) -> None:
        self.k, self.order, self._settled = state["k"], state["order"], state["settled"]
        self._rate = state.get("rate", 0.0)


def _factor(order: int, error: float) -> float:
    return (_AIM / max(error, 1e-30)) ** (1 / (order + 1))
