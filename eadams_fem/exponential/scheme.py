"""The exponential method's options, checked and tied to a system."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from ..core.errors import InputError
from ..linalg.pencil import Pencil
from ..phi.plan import PhiMethod
from ..stepping.engine import Brief, Engine, Scheme
from ..stepping.steps import Adaptive, Algorithm1
from .corners.engine import CornerEngine
from .engine import ExponentialEngine
from .methods import EAdams, Method
from .paper import PaperEstimators

#: From so many breakpoints on, steps cross them where they can. With fewer, stopping at each
#: costs little, and gives a sharper estimate.
_MANY_CORNERS = 200


@dataclass(frozen=True)
class ExponentialScheme(Scheme):
    pencil: Pencil
    method: Method
    phi: PhiMethod
    paper: PaperEstimators | None
    name = "exponential"

    def engine(self, brief: Brief) -> Engine:
        steps, timeline = brief.settings.steps, brief.timeline
        corners = sum(timeline.start < t < timeline.end for t in timeline.stops)
        hindrance = self._hindrance(brief, corners)
        if isinstance(steps, Adaptive | Algorithm1):
            _check_room(steps, timeline.length, corners if hindrance else 0, hindrance)
        if not hindrance and isinstance(steps, Adaptive):
            return CornerEngine(brief, steps, self.pencil, self.phi)
        return ExponentialEngine(brief, self.pencil, self.method, self.phi, self.paper)

    def identity(self) -> dict[str, Any]:
        paper = self.paper
        return {
            "method": [type(self.method).__name__, asdict(self.method)],
            "paper_estimators": paper and vars(paper) | {"exact": paper.exact is not None},
        }

    def _hindrance(self, brief: Brief, corners: int) -> str:
        """Why steps cannot cross breakpoints; empty if they can."""
        if not brief.system.linear:
            return "a source or a flux depends on u"
        if corners < _MANY_CORNERS:
            return "they are few"
        if self.method != EAdams() or not isinstance(brief.settings.steps, Adaptive):
            return "the method is not the default, EAdams with no fixed order"
        return "the φ method is 'polynomial'" if self.phi == "polynomial" else ""


def _check_room(steps: Adaptive | Algorithm1, span: float, stops: int, hindrance: str) -> None:
    """Refuse at once what could only fail later."""
    if stops >= steps.max_steps:
        raise InputError(
            f"The span holds {stops:,} breakpoints, and a step must end at each because "
            f"{hindrance}. That cannot fit max_steps = {steps.max_steps:,}. Raise max_steps to "
            "several times the breakpoints, or give fewer: thin the table, or set "
            "breakpoints = false for it if it samples a smooth curve."
        )
    if steps.max_step is not None and span > steps.max_steps * steps.max_step * (1 + 1e-9):
        raise InputError(
            f"With max_step = {steps.max_step:g} the span takes at least "
            f"{span / steps.max_step:,.0f} steps, which cannot fit max_steps = "
            f"{steps.max_steps:,}. Raise one of the two."
        )
