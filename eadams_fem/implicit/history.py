"""The last few steps: the solution U, its error, and the polynomials through them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..system.balance import Balance, Point
from .polynomials import combine, slope, truncation, value_at
from .stage import Stage


@dataclass(frozen=True)
class Node:
    """U at one time. With no estimate, the last two fields are None."""

    t: float
    state: np.ndarray
    storage: np.ndarray
    #: See ``Balance.position``.
    position: np.ndarray | None
    #: W − U, for the more accurate companion W.
    error: np.ndarray | None = None
    #: storage(W) − storage(U) + ∫ defect dt. Its slope is inflow(W) − inflow(U), so it is smooth
    #: even where the defect is not. Only its differences count, and the integral is taken to end
    #: at the newest node.
    gap: np.ndarray | None = None

    @classmethod
    def of(cls, t: float, point: Point, balance: Balance) -> Node:
        """At a breakpoint, t differs a little from the time at which the point read the data."""
        return cls(t, point.state, point.storage, balance.position(point.t, point.state))

    def with_error(self, error: np.ndarray | None, gap: np.ndarray | None) -> Node:
        return Node(self.t, self.state, self.storage, self.position, error, gap)


def times(nodes: list[Node]) -> list[float]:
    return [node.t for node in nodes]


def state_at(nodes: list[Node], t: float) -> np.ndarray:
    return value_at(times(nodes), [node.state for node in nodes], t)


def error_at(nodes: list[Node], t: float) -> np.ndarray:
    return value_at(times(nodes), [node.error for node in nodes if node.error is not None], t)


def velocity_at(nodes: list[Node], t: float) -> np.ndarray:
    return combine(slope(times(nodes), t), _positions(nodes))


def _positions(nodes: list[Node]) -> list[np.ndarray]:
    return [node.position for node in nodes if node.position is not None]


def formula(nodes: list[Node], values: list[np.ndarray], t: float) -> tuple[float, np.ndarray]:
    """BDF for a new value y at t, as ``rate · (y − target)``."""
    *weights, rate = slope([*times(nodes), t], t)
    return rate, values[-1] + combine([-weight / rate for weight in weights], values)


def stage_after(nodes: list[Node], t: float, sample_time: float) -> Stage:
    """The step to t whose order is the number of nodes."""
    rate, target = formula(nodes, [node.storage for node in nodes], t)
    origin = formula(nodes, _positions(nodes), t)[1] if _positions(nodes) else None
    return Stage(sample_time, rate, target, origin)


def local_error(nodes: list[Node]) -> np.ndarray:
    """That of the step to the last node, at an order two below their number."""
    return combine(truncation(times(nodes)), [node.state for node in nodes])


def local_errors(nodes: list[Node], orders: Sequence[int]) -> np.ndarray:
    """The same at each of these orders, as rows."""
    nodes, most = nodes[-max(orders) - 2 :], max(orders)
    weights = [[0.0] * (most - q) + truncation(times(nodes[-q - 2 :])) for q in orders]
    return combine(weights, [node.state for node in nodes])


def rebased(nodes: list[Node], defect: np.ndarray) -> list[Node]:
    """The nodes once the integral has gone on by ``defect``; a stiff one would swamp the gaps."""
    return [n if n.gap is None else n.with_error(n.error, n.gap - defect) for n in nodes]
