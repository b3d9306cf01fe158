"""The global error, from the integral of what the steps' polynomial misses.

With H the storage and F the inflow, the polynomial P through the last values of U has the defect
H(P)' − F(P). Its integral S over a step needs F at one or two inner times. The true solution
then obeys (H(u) − H(P) + S)' = F(u) − F(P), and the companion W solves that by the step's own
formula. What Newton's method left in U is part of the defect, and so of the estimate.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ..core.errors import NotFiniteError
from ..system.balance import Point
from .gauge import Gauge
from .history import Node, error_at, formula, rebased, stage_after, state_at, velocity_at
from .newton import Newton
from .stage import Goal, Stage

#: Lobatto's rules on [0, 1]: the weight of each end, and the inner points with theirs.
_SIMPSON = 1 / 6, [(0.5, 2 / 3)]
_LOBATTO = 1 / 12, [(0.5 - 0.1 * 5**0.5, 5 / 12), (0.5 + 0.1 * 5**0.5, 5 / 12)]
#: Simpson's rule is good enough to judge a step up to this order.
_SIMPSON_ORDER = 4
#: W's own iteration may leave this share of W − U. It is made at every step, so it must be small.
_SHARE = 0.01
#: The same near a corner, where W is less accurate anyway.
_CORNER_SHARE = 0.05
#: The most of the gap that may be what a solve has left.
_MOST_CARRIED = 0.03
#: W − U is extrapolated from so many nodes. It is rougher than U, and near a corner too rough.
_GUESS_NODES = 2
#: W's steps in one of U's near a corner. What it misses there falls as the square of this.
_PARTS = 3
#: One is enough if each of so many equal parts of the step holds at least so many corners, and at
#: most this multiple of the mean.
_PHASES, _FEWEST_CORNERS, _UNEVEN = 6, 4, 2.0
#: A step to a time between those is at least this share of one.
_SHORTEST_PART = 0.15

#: The points at the start and the end of a step.
Ends = tuple[Point, Point]
T = TypeVar("T")


@dataclass
class Close:
    """A step that W has crossed in several."""

    #: The nodes of P.
    through: list[Node]
    goal: Goal
    #: For each of W's steps, its history and U's point at its start.
    starts: list[tuple[list[Node], Point]]
    nodes: list[Node] = field(init=False)


class Companion:
    """Every method is collective."""

    def __init__(self, newton: Newton, gauge: Gauge, carrying: bool) -> None:
        """With ``carrying``, what a solve for W leaves is kept in the gap, for the next to find.

        It may be far too small to show in a norm, and yet grow, as it does ahead of a front.
        """
        self._newton, self._gauge, self._carrying = newton, gauge, carrying

    def follow(self, nodes: list[Node], order: int, ends: Ends, goal: Goal) -> list[Node]:
        """Give the last of the nodes its error, by the formula of that order."""
        *earlier, new = nodes
        defect = self._defect(nodes[-order - 2 :], earlier[-1], ends, new.t)
        goal = self._relaxed(goal, earlier[-1], _SHARE)
        return self._solve(earlier, order, new, ends[1], defect, goal)[0]

    def follow_closely(
        self, nodes: list[Node], order: int, ends: Ends, goal: Goal
    ) -> tuple[list[Node], Close]:
        """The same where u has a corner, so that it strays from P between the nodes.

        W then takes several steps, which are returned too.
        """
        *earlier, new = nodes
        # Between the nodes W − P is far larger than the error, and no measure of what may be left.
        goal = self._relaxed(goal, earlier[-1], _CORNER_SHARE)
        close, fine, last = Close(nodes[-order - 2 :], goal, []), earlier[-2:], ends[0]
        parts = 1 if self._averages(earlier[-1], new) else _PARTS
        for t in np.linspace(earlier[-1].t, new.t, parts + 1)[1:].tolist():
            close.starts.append((fine[-2:], last))
            fine, slope, last = self._part(close, fine, last, t, ends[1] if t == new.t else None)
        close.nodes = fine[-parts - 1 :]
        # What the short steps have found counts as defect, so that the gaps stay smooth.
        rate, target = formula(earlier[-order:], _gaps(earlier[-order:]), new.t)
        shift = target + slope / rate - _gaps(fine)[-1]
        return [*rebased(earlier, shift), fine[-1]], close

    def inside(self, close: Close, t: float) -> np.ndarray:
        """W − P at a time in such a step. W steps there, as it may have a corner on the way."""
        least = _SHORTEST_PART * (close.nodes[1].t - close.nodes[0].t)
        starts = [start for start in close.starts if start[0][-1].t + least < t]
        if starts and t < close.nodes[-1].t:
            with suppress(NotFiniteError):
                return error_at(self._part(close, *starts[-1], t, None)[0][-1:], t)
        return error_at(close.nodes, t)

    def _averages(self, before: Node, after: Node) -> bool:
        """Whether corners are spread so evenly over a step that what W misses of them cancels.

        A flat front on a regular mesh takes many nodes through theirs, but all at once.
        """
        if self._gauge.maximum:
            return False
        counts = self._newton.balance.corner_counts(before.state, after.state, _PHASES)
        return bool(counts.min() >= _FEWEST_CORNERS and counts.max() <= _UNEVEN * counts.mean())

    def _part(
        self, close: Close, fine: list[Node], last: Point, t: float, point: Point | None
    ) -> tuple[list[Node], np.ndarray, Point]:
        """One of W's short steps. ``point`` is U's at its end, if that is a node."""
        through, node = close.through, close.through[-1]
        if point is None:
            point = _inner(self._newton.at, through, t, through[-2:])
            node = Node.of(t, point, self._newton.balance)
        defect = self._defect(through, fine[-1], (last, point), t)
        if node.position is not None:
            point = self._newton.on(stage_after(fine[-2:], t, point.t), point.state)
        order = min(len(fine), 2)
        return *self._solve(fine, order, node, point, defect, close.goal, rough=True), point

    def follow_start(
        self, nodes: list[Node], points: list[Point], after: float, goal: Goal
    ) -> list[Node]:
        """Give all but the first their errors, by backward Euler. ``points`` are theirs."""
        # Rough initial data are no part of the polynomial: they would spoil it in the stiff modes.
        through, done = nodes[1:], nodes[:1]
        try:
            last = self._newton.at(after, state_at(through, nodes[0].t))
        except NotFiniteError:
            last = self._newton.at(after, through[0].state)
        for node, point in zip(through, points, strict=True):
            defect = self._defect(through, done[-1], (last, point), node.t)
            relaxed = self._relaxed(goal, done[-1], _SHARE)
            done, last = self._solve(done, 1, node, point, defect, relaxed)[0], point
        return done

    def _capped(self, left: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """A stiff residual is far more than the error behind it, as a short step would show."""
        sizes, most = self._gauge.norms(left), _MOST_CARRIED * self._gauge.norms(gap)
        return left * self._gauge.on_rows(most / np.maximum(np.maximum(sizes, most), 1e-300))

    def _relaxed(self, goal: Goal, before: Node, share: float) -> Goal:
        """For W, which may also leave this share of the error so far."""
        assert before.error is not None
        allowed = np.maximum(share / goal.growth * self._gauge.norms(before.error), goal.allowed)
        return Goal(allowed, goal.floors, goal.iterations)

    def _defect(self, through: list[Node], before: Node, ends: Ends, end: float) -> np.ndarray:
        """∫ (H' − F) dt from a node to ``end``, along the polynomial ``through`` some nodes."""
        first, point = ends
        edge, inner = _SIMPSON if len(through) - 2 <= _SIMPSON_ORDER else _LOBATTO
        k, mean = end - before.t, edge * (first.inflow + point.inflow)
        samples = [(first.t, first.state, edge), (point.t, point.state, edge)]
        for theta, weight in inner:
            t = before.t + theta * k
            line = [before, Node(end, point.state, point.storage, None)]
            state, inflow = _inner(lambda t, u: (u, self._newton.inflow(t, u)), through, t, line)
            mean += weight * inflow
            samples.append((t, state, weight))
        for t, state, weight in samples if before.position is not None else ():
            mean -= weight * self._newton.balance.drag(t, state, velocity_at(through, t))
        if (doubt := self._newton.balance.doubt) is not None and before.error is not None:
            # What rounding may have done pushes W away from U, so that it shows in the estimate.
            push = doubt * np.abs(point.state)
            mean += np.copysign(1.0, self._gauge.dot(push, before.error)) * push
        return point.storage - before.storage - k * mean

    def _solve(
        self,
        nodes: list[Node],
        order: int,
        new: Node,
        point: Point,
        defect: np.ndarray,
        goal: Goal,
        rough: bool = False,
    ) -> tuple[list[Node], np.ndarray]:
        """The nodes and then the new one with its error; and the slope of the gap there."""
        nodes, balance = rebased(nodes, defect), self._newton.balance
        recent = nodes[-order:]
        rate, target = formula(recent, _gaps(recent), new.t)
        origin = None
        if new.position is not None:
            # W's velocity is U's and that of the error.
            errors = [node.error for node in recent if node.error is not None]
            origin = balance.position(point.t, point.state + formula(recent, errors, new.t)[1])
            origin += stage_after(recent, new.t, point.t).origin - new.position
        offset = point.inflow if origin is None else point.inflow - point.drag
        stage = Stage(point.t, rate, point.storage + target, origin, offset, companion=True)
        guess, left = error_at(nodes[-1 if rough else -_GUESS_NODES :], new.t), np.zeros(1)
        try:
            better = self._newton.solve(stage, balance.limited(point.state, guess), goal, point)
            if self._carrying:
                left = self._capped(stage.residual(better) / rate, better.storage - point.storage)
        except NotFiniteError:
            # W may lie where a function has no value, or on the other side of a switch.
            better = self._newton.respond(stage, self._newton.on(stage, point.state), goal)
        error, gap = better.state - point.state, better.storage - point.storage + left
        return [*nodes, new.with_error(error, gap)], rate * (gap - target)


def _inner(
    evaluate: Callable[[float, np.ndarray], T], through: list[Node], t: float, line: list[Node]
) -> T:
    try:
        return evaluate(t, state_at(through, t))
    except NotFiniteError:
        # A polynomial can swing to values that the solution never takes.
        return evaluate(t, state_at(line, t))


def _gaps(nodes: list[Node]) -> list[np.ndarray]:
    return [node.gap for node in nodes if node.gap is not None]
