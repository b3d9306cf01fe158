"""The implicit method's options."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from ..core.checks import check_count
from ..stepping.engine import Brief, Scheme
from ..stepping.room import check_room
from .engine import ImplicitEngine

#: BDF of order 6 is stable in too narrow a wedge to be of use.
MAX_ORDER = 5


@dataclass(frozen=True)
class BDF:
    """Backward differences of the enthalpy, with variable steps, solved by Newton's method.

    It takes coefficients that depend on t and u, latent heat, and stiff sources. It gives an
    error estimate, but no bound.

    Args:
        order: a fixed order from 1 to 5; by default it is chosen at each step.

    Examples:
        >>> ea.solve(bar, (0, 0.1), method=ea.BDF()).stats.engine
        'implicit'
    """

    order: int | None = None

    def __post_init__(self) -> None:
        if self.order is not None:
            check_count("order", self.order, MAX_ORDER)


@dataclass(frozen=True)
class ImplicitScheme(Scheme):
    method: BDF
    #: Whether the matrix of each step is known to be symmetric and positive definite.
    symmetric: bool
    name = "implicit"

    def engine(self, brief: Brief) -> ImplicitEngine:
        check_room(brief, "the method is implicit")
        order = self.method.order
        return ImplicitEngine(brief, range(order or 1, (order or MAX_ORDER) + 1), self.symmetric)

    def identity(self) -> dict[str, Any]:
        return {"method": ["BDF", asdict(self.method)], "paper_estimators": None}
