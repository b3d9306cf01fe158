"""Which engine runs a problem. This is the one place that decides."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .core.errors import InputError
from .exponential.methods import EAdams, EAdams2
from .exponential.paper import PaperEstimators
from .exponential.scheme import ExponentialScheme
from .implicit.scheme import BDF, ImplicitScheme
from .linalg.pencil import Pencil
from .linalg.threads import one_thread
from .phi.plan import PhiMethod, is_large
from .stepping.engine import Lineup
from .stepping.stages import Stages
from .stepping.steps import Adaptive, Algorithm1, Steps
from .system.system import System

Method = EAdams | EAdams2 | BDF


@dataclass(frozen=True)
class Wishes:
    """What the user has said about the method. None leaves it to the problem."""

    method: Method | None
    phi: PhiMethod
    paper: PaperEstimators | None

    @classmethod
    def checked(cls, method: Any, steps: Steps, phi: PhiMethod, paper: Any) -> Wishes:
        """With what each of the options implies for the others."""
        if paper is None and isinstance(steps, Algorithm1):
            paper = PaperEstimators()
        if not isinstance(paper, PaperEstimators | None):
            raise InputError(f"paper_estimators must be PaperEstimators(...), not {paper!r}.")
        if not isinstance(method, Method | None):
            raise InputError(f"method must be EAdams(), EAdams2() or BDF(), not {method!r}.")
        if method is None and (paper is not None or phi != "auto"):
            method = EAdams() if paper is None else EAdams2()
        if paper is not None and method != EAdams2():
            raise InputError(
                "The paper's estimators and Algorithm 1 hold for method=EAdams2() with its "
                "trapezoidal start. Other methods have solution.error_estimate."
            )
        if isinstance(method, BDF) and phi != "auto":
            raise InputError(f"BDF makes no φ-products, so phi={phi!r} has no use. Leave it out.")
        return cls(method, phi, paper)


def choose_engine(stages: Stages, wishes: Wishes, steps: Steps) -> Lineup:
    """One engine serves all stages. Collective."""
    method, asked = wishes.method, "it was asked for"
    if varying := next((system.varying for system in stages.systems if system.varying), ""):
        if not isinstance(method, BDF | None):
            raise InputError(
                f"The exponential methods need fixed coefficients, but {varying}. Use "
                "method=BDF(), or leave out the method, phi and the paper's estimators."
            )
        return Lineup(ImplicitScheme(method or BDF(), False), asked if method else varying)
    with one_thread():
        pencils = {
            system: Pencil(system.backend, system.mass, system.stiffness, system.semidefinite)
            for system in stages.systems
        }
    definite = stages.linear and all(p.symmetric and p.semidefinite for p in pencils.values())
    if isinstance(method, BDF):
        return Lineup(ImplicitScheme(method, definite), asked)
    exponential = ExponentialScheme(pencils, method or EAdams(), wishes.phi, wishes.paper)
    if method is not None:
        return Lineup(exponential, asked)
    implicit = ImplicitScheme(BDF(), definite)
    if _implicit_is_quicker(stages, steps, pencils):
        return Lineup(
            exponential, "the system is large, and its source depends on u", implicit, True
        )
    return Lineup(exponential, "the coefficients are fixed", implicit)


def _implicit_is_quicker(stages: Stages, steps: Steps, pencils: dict[System, Pencil]) -> bool:
    """A source of u keeps taking new shapes, and each costs the exponential engine several solves.

    That engine stays where it has a bound to give, and where modes swing, which BDF follows badly.
    """
    return isinstance(steps, Adaptive) and all(
        not system.linear
        and system.one_sided_lipschitz is None
        and pencil.symmetric
        and is_large(pencil)
        for system, pencil in pencils.items()
    )
