"""The arguments of a run, checked before any work is done."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import finite_vector, increasing_times
from ..errors import InputError
from ..estimators.paper import PaperEstimators
from ..linalg.backends import select_backend
from ..linalg.pencil import Pencil
from ..linalg.system import Discretizable, System
from ..phi.propagator import PhiMethod
from .methods import EAdams, EAdams2, Method
from .steps import Adaptive, Algorithm1, Steps


@dataclass(frozen=True)
class Settings:
    span: tuple[float, float]
    method: Method
    steps: Steps
    breakpoints: np.ndarray
    estimate_error: bool
    phi: PhiMethod
    paper: PaperEstimators | None

    @classmethod
    def checked(
        cls,
        span: Any,
        method: Method | None,
        steps: Steps | None,
        breakpoints: Any,
        estimate_error: bool,
        phi: PhiMethod,
        paper: PaperEstimators | None,
    ) -> Settings:
        ends = finite_vector("The span", span)
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise InputError(f"The span must be (start, end) with start < end, not {span}.")
        if ends[1] - ends[0] < 1e5 * np.spacing(np.abs(ends).max()):
            raise InputError(f"The span {span} is too short for times of that size. Start it at 0.")
        steps = Adaptive() if steps is None else steps
        if not isinstance(steps, Steps):
            raise InputError(
                f"steps must be Adaptive(...), Uniform(n), Grid(times) or Algorithm1(...), "
                f"not {steps!r}."
            )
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
        corners = finite_vector("breakpoints", breakpoints)
        start, end = ends.tolist()
        return cls((start, end), method, steps, corners, bool(estimate_error), phi, paper)

    @property
    def resolution(self) -> float:
        """Times closer than this count as one."""
        return 64 * float(np.spacing(np.abs(self.span).max()))

    def stops(self, system: System) -> list[float]:
        """The breakpoints from the start of the span to its end, both included, with no twins."""
        start, end = self.span
        stops: list[float] = []
        for t in np.sort(np.append(self.breakpoints, system.breakpoints)).tolist():
            t = next((edge for edge in self.span if abs(t - edge) <= 16 * self.resolution), t)
            if start <= t <= end and (not stops or t - stops[-1] > 16 * self.resolution):
                stops.append(t)
        return stops

    def saved_times(self, save_at: Any) -> np.ndarray:
        if save_at is None:
            return np.array(self.span)
        times = increasing_times("save_at", save_at)
        start, end = self.span
        if not len(times):
            raise InputError("save_at is empty. Leave it out to save the start and the end.")
        for t in times[[0, -1]]:
            if not start - self.resolution <= t <= end + self.resolution:
                raise InputError(f"save_at has {t}, which is outside the span ({start}, {end}).")
        return times


def discretize(problem: Discretizable, backend: str | None) -> tuple[System, Pencil]:
    if not hasattr(problem, "_system"):
        raise InputError(
            f"problem must be a Problem or a MatrixProblem, not {type(problem).__name__}."
        )
    system = problem._system(select_backend(backend, problem.comm))
    return system, Pencil(system.backend, system.mass, system.stiffness, system.semidefinite)
