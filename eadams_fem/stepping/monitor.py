"""Hooks by which result files, progress bars and indicators follow a run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.errors import EAdamsError
from ..system.system import System
from .solution import Solution
from .step import Step


@dataclass(frozen=True)
class Snapshot:
    """The solution at one saved time. ``u`` is this rank's part of the field."""

    index: int
    t: float
    u: np.ndarray
    error_estimate: float | None
    error_bound: float | None
    #: The estimated true state less this one, in the rows of the stage that led up to t.
    deviation: np.ndarray | None = None
    #: Gives ``Engine.storing`` in the same rows, during the hook only. Collective.
    storing: Callable[[], np.ndarray | None] = lambda: None


@dataclass(frozen=True)
class Keyed:
    """Distributed values for a checkpoint: one for each partition-independent uint64 key."""

    keys: np.ndarray
    values: np.ndarray


class Monitor:
    """Follows a run. Subclass it, override the hooks that you need, and pass it in ``monitors``.

    Every hook is called on all ranks, monitors in their given order.

    Examples:
        >>> class Counter(ea.Monitor):
        ...     def begin(self, system, span, saved):
        ...         self.steps = 0
        ...
        ...     def step(self, step):
        ...         self.steps += 1
        >>> counter = Counter()
        >>> ea.solve(bar, (0, 1), monitors=[counter]).stats.steps == counter.steps
        True
    """

    #: Whether it needs heat flows at every saved time afterwards, even with ``keep="last"``.
    _revisits = False

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        """Called before each pass: the first, a resumed one, and a repeat with tighter steps.

        The first ``saved`` snapshots stand. Anything later is to be forgotten.
        """

    def step(self, step: Step) -> None:
        """Called for each accepted step, before the snapshots that lie in it."""

    def save(self, snapshot: Snapshot) -> None:
        """Called for each saved time. What it writes must be complete when it returns."""

    def assess(self, index: int, row: Solution) -> None:
        """With ``total_error``, called for each saved time, after the run and before ``end``.

        ``row`` is the solution at that time alone, with its total error and its error bars.
        """

    def end(self, solution: Solution, error: EAdamsError | None) -> None:
        """Called once, with the error that is about to be raised if the run failed."""

    def state(self) -> dict[str, Any]:
        """What a checkpoint must keep: JSON values, the same on all ranks, or ``Keyed`` ones."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        """Called after ``begin`` on resuming. ``Keyed`` values come for the keys of ``state()``."""
