"""The first step, and the first after a breakpoint: a one-step method of any order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.errors import NotFiniteError
from ..system.balance import Point
from .companion import Companion
from .gauge import Gauge
from .history import Node, stage_after
from .newton import Newton
from .stage import Goal, Stage

#: Solves a stage, from the first of these guesses that will do.
Solve = Callable[[Stage, list[np.ndarray]], Point]


class Start:
    """Backward Euler on equal parts of the step, which then serve as the history. Collective.

    Attributes:
        nodes: the first, and one at the end of each part.
        points: those at the ends.
    """

    def __init__(self, newton: Newton, companion: Companion, first: Node, after: float) -> None:
        """``after`` is the time at which the data are read for the first node."""
        self._newton, self._companion, self._after = newton, companion, after
        self.nodes, self.points = [first], list[Point]()

    def take(self, end: float, sample_time: float, parts: int, solve: Solve) -> None:
        for t in np.linspace(self.nodes[0].t, end, parts + 1)[1:].tolist():
            stage = stage_after(self.nodes[-1:], t, min(t, sample_time))
            self._add(t, solve(stage, [self.nodes[-1].state]))

    def correct(self, gauge: Gauge, goal: Goal) -> None:
        """Gain an order with each sweep of deferred correction, for as long as they help."""
        zero, previous = np.zeros_like(self.nodes[0].state), np.inf
        for _ in self.points[1:]:
            nodes, points = self.nodes, self.points
            try:
                better = self.accompanied(replace(nodes[0], error=zero, gap=zero), goal)
                changes = [node.error for node in better[1:] if node.error is not None]
                size = max(gauge.ratio(change, goal.allowed) for change in changes)
                # A correction is linear in u, so across a corner it would skip heat or invent it.
                if size >= previous or any(
                    self._newton.balance.crosses_corner(point.state, point.state + change)
                    for point, change in zip(points, changes, strict=True)
                ):
                    return
                self.nodes, self.points, previous = nodes[:1], [], size
                for node, point, change in zip(nodes[1:], points, changes, strict=True):
                    stage = stage_after(self.nodes[-1:], node.t, point.t)
                    self._add(node.t, self._newton.on(stage, point.state + change))
            except NotFiniteError:
                self.nodes, self.points = nodes, points
                return

    def accompanied(self, first: Node, goal: Goal) -> list[Node]:
        """The nodes with their errors, from that of the first."""
        return self._companion.follow_start(
            [first, *self.nodes[1:]], self.points, self._after, goal
        )

    def _add(self, t: float, point: Point) -> None:
        self.points.append(point)
        self.nodes.append(Node.of(t, point, self._newton.balance))
