"""Stages of a large system with fixed M and K, solved without the derivative of its source.

A preconditioner for rate · M + K turns the residual into a correction, and Anderson's mixing
combines the corrections so far. For a linear system that is GMRES. Each iteration ends at a true
residual, so none is spent on a check. Where the source is stiff it fails, and Newton takes over.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.errors import NotFiniteError
from ..linalg.work import Work
from ..system.balance import Balance, Point, Tangent
from .gauge import Gauge
from .linear_solver import LinearSolver
from .polynomials import combine
from .stage import Goal, Stage, same_rate

#: More iterations than this cost more than Newton's method does.
_MOST_ITERATIONS = 14
#: A correction that has grown by this factor shows a stiff source.
_GROWN = 2.0
#: After a failure it is tried again on steps that are this many times shorter.
_SHORTER = 2.0
#: Where a predictor amplifies what is left, the error must also fall by this factor, unless it is
#: below this share of what is allowed.
_FALL, _NEGLIGIBLE = 0.03, 0.1
#: A last correction goes unchecked if that would pass with this margin, at the last pace seen.
_MARGIN = 1.5
#: With each solve that pace counts as this much worse, from this value at least.
_AGEING, _LEAST_PACE = 1.2, 1e-3


class Anderson:
    """``fixed`` is the tangent without the source. Every method is collective."""

    def __init__(
        self, balance: Balance, fixed: Tangent, linear: LinearSolver, gauge: Gauge, work: Work
    ) -> None:
        self._balance, self.fixed, self._linear = balance, fixed, linear
        self._gauge, self._work = gauge, work
        self._least_rate = 0.0
        #: The rate of the last solve, and the share of the error that one correction left there.
        self._seen = 0.0, 1.0

    def suits(self, stage: Stage) -> bool:
        return stage.rate > self._least_rate

    def solve(self, stage: Stage, point: Point, goal: Goal) -> Point | None:
        """From a point at the guess. None if Newton's method is needed."""
        self._linear.aim(self.fixed, stage.rate, stage.companion)
        self._work.linear_solves += 1
        self._work.newton_iterations += 1
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                found = self._iterate(stage, point, goal)
        except NotFiniteError:
            found = None
        if found is None:
            self._least_rate = _SHORTER * stage.rate
            self._linear.close()
        return found

    def _iterate(self, stage: Stage, point: Point, goal: Goal) -> Point | None:
        linear, gauge = self._linear, self._gauge
        mixer = _Mixer(gauge, gauge.weights(goal.allowed))
        pace = self._seen[1] if same_rate(stage.rate, self._seen[0]) else np.inf
        # It is measured again now and then, as the source changes.
        self._seen = self._seen[0], _AGEING * max(self._seen[1], _LEAST_PACE)
        first = wanted = 1.0
        for count in range(_MOST_ITERATIONS + 1):
            correction = linear.precondition(stage.residual(point))
            correction *= linear.relaxation
            error = gauge.ratio(correction, goal.allowed)
            if error == 0:
                return point
            if count == 0:
                first = error
                wanted = 1.0 if stage.companion else min(1.0, max(_FALL * first, _NEGLIGIBLE))
            if not error < _GROWN * first:
                return None
            move, left = mixer.add(correction)
            if count == 1:
                self._seen = stage.rate, (pace := error / first)
            # One correction is always made: the guess alone is an explicit method, and unstable.
            if count and error * mixer.weakness <= wanted:
                linear.account(count, error / first)
                return point
            expected = _MARGIN * error * left * pace
            if expected * mixer.weakness <= wanted:
                linear.account(count + 1, expected / first)
                return self._moved(point, move, goal.needs_inflow)
            point = self._moved(point, move, with_inflow=True)
        return None

    def _moved(self, point: Point, move: np.ndarray, with_inflow: bool) -> Point:
        balance = self._balance
        if not with_inflow:
            state = point.state + move
            return replace(point, state=state, storage=balance.storage(point.t, state))
        self._work.load_evaluations += not balance.constant_tangent
        return balance.moved(point, move)


class _Mixer:
    """Finds the combination of the iterates whose correction is least.

    Attributes:
        weakness: by how much a correction has been seen to understate the error.
    """

    def __init__(self, gauge: Gauge, weights: np.ndarray) -> None:
        self._gauge, self._weights, self.weakness = gauge, weights, 1.0
        #: For each iterate: its correction with weights, and where that leads from the newest.
        self._weighted: list[np.ndarray] = []
        self._targets: list[np.ndarray] = []
        self._products = np.zeros((_MOST_ITERATIONS + 1,) * 2)

    def add(self, correction: np.ndarray) -> tuple[np.ndarray, float]:
        """The next move, and the size of the combined correction over that of this one."""
        if not self._weighted:
            # Squares must not underflow, whatever the units.
            self._weights = self._weights / self._gauge.peaks(correction).max()
        self._weighted.append(newest := self._weights * correction)
        self._targets.append(correction)
        count = len(self._weighted)
        products = self._products[:count, :count]
        products[-1] = products[:, -1] = self._gauge.dots(self._weighted, newest)
        move, left = correction, 1.0
        if count > 1:
            gains = products[-1, -1] - products[-1, :-1]
            gram = products[:-1, :-1] - products[-1, :-1] + gains[:, None]
            scales = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
            scaled = scales * gram * scales[:, None]
            shares = scales * np.linalg.lstsq(scaled, scales * gains, rcond=1e-10)[0]
            left = float(np.sqrt(np.clip(1 - shares @ gains / products[-1, -1], 1e-6, 1.0)))
            move = correction + combine([*shares, -shares.sum()], self._targets)
            if count == 2:
                self.weakness = max(1.0, float(np.sqrt(products[0, 0]) * scales[0]))
        self._targets = [target - move for target in self._targets]
        return move, left
