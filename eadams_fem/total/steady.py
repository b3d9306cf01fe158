"""The total error of a steady state."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..fem.problem import Problem
from ..stepping.monitor import Monitor
from ..stepping.solution import Solution
from .assessment import Comparison, Rival, Shelved, assessed, is_due


def with_total_error(
    wish: Any,
    problem: Any,
    solution: Solution,
    steady: Callable[[Problem], Solution],
    monitors: Sequence[Monitor],
) -> Solution:
    """``steady`` solves another problem with the same settings. Collective."""
    if not is_due(wish, solution):
        return solution

    def solve(rival: Rival) -> Comparison:
        rich = steady(rival.problem)
        assert rich.error_estimate is not None
        # One figure stands for all species, so it is shared out by their sizes.
        sizes = rival.pair.rms(rival.pair.squares(rival.pair.embedded(np.atleast_2d(rich.u[0]))))
        unsettled = rich.error_estimate[0] * sizes / (sizes.max() or 1.0)
        return rival.compare(Shelved.of(rich), unsettled[None])

    # The initial data matter only if their heat is conserved. Otherwise the state that was found
    # is the best guess, and keeps the rich solution on its branch.
    conserving = "conserve" in solution.stats.engine_reason
    start = None if conserving or solution._system.linear else solution
    earlier = None if conserving else ()
    return assessed(problem, Shelved.of(solution), solve, monitors, start, earlier)
