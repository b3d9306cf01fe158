"""The exponential method's options, checked and tied to a system."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from ..core.errors import InputError
from ..linalg.pencil import Pencil
from ..phi.plan import PhiMethod
from ..stepping.engine import Brief, Scheme
from ..stepping.steps import Algorithm1, Steps
from .engine import ExponentialEngine
from .methods import EAdams, EAdams2, Method
from .paper import PaperEstimators


def checked_options(
    method: Any, steps: Steps, paper: PaperEstimators | None
) -> tuple[Method, PaperEstimators | None]:
    """The method and the paper's estimators, with the defaults that each implies for the other."""
    if paper is None and isinstance(steps, Algorithm1):
        paper = PaperEstimators()
    if not isinstance(paper, PaperEstimators | None):
        raise InputError(f"paper_estimators must be PaperEstimators(...), not {paper!r}.")
    if method is None:
        method = EAdams() if paper is None else EAdams2()
    if not isinstance(method, Method):
        raise InputError(f"method must be EAdams() or EAdams2(), not {method!r}.")
    if paper is not None and method != EAdams2():
        raise InputError(
            "The paper's estimators and Algorithm 1 hold for method=EAdams2() with its "
            "trapezoidal start. Other methods have solution.error_estimate."
        )
    return method, paper


@dataclass(frozen=True)
class ExponentialScheme(Scheme):
    pencil: Pencil
    method: Method
    phi: PhiMethod
    paper: PaperEstimators | None

    def engine(self, brief: Brief) -> ExponentialEngine:
        return ExponentialEngine(brief, self.pencil, self.method, self.phi, self.paper)

    def identity(self) -> dict[str, Any]:
        paper = self.paper
        return {
            "method": [type(self.method).__name__, asdict(self.method)],
            "paper_estimators": paper and vars(paper) | {"exact": paper.exact is not None},
        }
