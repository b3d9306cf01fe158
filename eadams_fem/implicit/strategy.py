"""The one place that decides how the implicit engine spends its solves."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.thresholds import thresholds

#: Assembling the matrix and setting up AMG or factors takes about as long as so many iterations.
_SET_UP_COST = 20.0


@dataclass(frozen=True)
class Strategy:
    #: The iterations that an old preconditioner may waste before it is renewed; 0 for at once.
    set_up_cost: float
    #: Whether the matrix is known to be symmetric and positive definite.
    symmetric: bool
    #: Whether solves are loose. A cheap preconditioner then beats factors, and a mild source need
    #: not be differentiated.
    rough: bool


def choose_strategy(unknowns: int, symmetric: bool, to_tolerance: bool) -> Strategy:
    # Exact solves also keep the digits of tiny values, such as those ahead of a front.
    if unknowns <= thresholds().exact_newton:
        return Strategy(0.0, symmetric, rough=False)
    return Strategy(_SET_UP_COST, symmetric, rough=to_tolerance)
