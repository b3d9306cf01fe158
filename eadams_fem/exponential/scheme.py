"""The exponential method's options, checked and tied to a system."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ..linalg.pencil import Pencil
from ..phi.plan import PhiMethod
from ..stepping.engine import Brief, Engine, Scheme
from ..stepping.room import check_room, inner_stops
from ..stepping.rows import MANY_CORNERS
from ..stepping.steps import Adaptive
from ..system.system import System
from .corners.engine import CornerEngine
from .engine import ExponentialEngine
from .methods import EAdams, Method
from .paper import PaperEstimators


@dataclass(frozen=True)
class ExponentialScheme(Scheme):
    #: For the system of each stage.
    pencils: Mapping[System, Pencil]
    method: Method
    phi: PhiMethod
    paper: PaperEstimators | None
    name = "exponential"

    @property
    def crosses_corners(self) -> bool:
        return self.method == EAdams() and self.phi != "polynomial"

    def engine(self, brief: Brief) -> Engine:
        steps, hindrance = brief.settings.steps, self._hindrance(brief)
        check_room(brief, hindrance)
        pencil = self.pencils[brief.system]
        if not hindrance and isinstance(steps, Adaptive):
            return CornerEngine(brief, steps, pencil, self.phi)
        return ExponentialEngine(brief, pencil, self.method, self.phi, self.paper)

    def identity(self) -> dict[str, Any]:
        paper = self.paper
        return {
            "method": [type(self.method).__name__, asdict(self.method)],
            "paper_estimators": paper and vars(paper) | {"exact": paper.exact is not None},
        }

    def _hindrance(self, brief: Brief) -> str:
        """Why steps cannot cross breakpoints; empty if they can."""
        if not brief.system.linear:
            return "a source or a flux depends on u"
        if brief.system.switches:
            return "the problem has switches"
        if inner_stops(brief) < MANY_CORNERS:
            return "they are few"
        if self.method != EAdams() or not isinstance(brief.settings.steps, Adaptive):
            return "the method is not the default, EAdams with no fixed order"
        return "the φ method is 'polynomial'" if self.phi == "polynomial" else ""
