"""What a run would do before its first step, with or without assembling."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...engines import Wishes
from ...fem.data import Datum
from ...fem.equation import Equation, Regional
from ...fem.initial import initial_values
from ...fem.parts import averaging, domain_of, nodes_of
from ...fem.point_sources import PointLoads
from ...fem.probe import make_probe
from ...fem.problem import Problem
from ...fem.sampling import Sites
from ...fem.space import Space
from ...implicit.scheme import BDF
from ...linalg.threads import one_thread
from ...mesh.parts import named_points
from ...solve import _run
from ...stepping.settings import Settings
from ...system.system import System
from ..case import Case

#: Without assembly, each datum is tried in at most so many cells or facets.
_SAMPLED = 20_000


def options_of(case: Case) -> tuple[Settings, Wishes]:
    """As ``solve`` checks them."""
    assert case.span is not None
    given = case.solve_arguments()
    estimated = given.get("estimate_error", True)
    settings = Settings.checked(case.span, given["steps"], (), estimated, case.save_at, case.events)
    phi, paper = given.get("phi", "auto"), given.get("paper_estimators")
    return settings, Wishes.checked(given["method"], settings.steps, phi, paper)


def rehearse(case: Case, system: System) -> tuple[str, str]:
    """Give the warnings of a run's start, and return its engine and the reason. Collective."""
    if case.span is None:
        with one_thread():
            doubts = system.during(case.first_time).prepare([case.first_time]).warnings
        # The initial values of a steady state are a mere guess.
        doubts, engine = [text for text in doubts if "its heat content" not in text], ("steady", "")
    else:
        settings, wishes = options_of(case)
        run = _run(system, wishes, settings, None)
        run.close()
        doubts = [*run.survey.warnings, *run.preparation.warnings]
        engine = run.lineup.starter.name, run.lineup.reason
    for text in dict.fromkeys(doubts):
        warnings.warn(text, stacklevel=1)
    return engine


class Unassembled:
    """It stands in for a large problem's ``System`` in the checks of a run, and is on one rank."""

    linear = True

    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem, self._space, self.comm = problem, space, space.comm
        self.species, self.switches = tuple(problem.species or ()), problem.switches or {}
        self._equations = [equation for stage in problem._drafts for equation in stage]
        for equation in self._equations:
            equation.check(space)

    @property
    def varying(self) -> str:
        for equation in self._equations:
            for text in equation.varying():
                return text
        carried = self._problem.stabilize and not all(e.advection.zero for e in self._equations)
        return "stabilize=True makes the mass matrix nonsymmetric" if carried else ""

    def engine(self, case: Case) -> tuple[str, str]:
        """As ``rehearse`` returns it."""
        if case.span is None:
            return "steady", ""
        if (method := options_of(case)[1].method) is not None:
            return "implicit" if isinstance(method, BDF) else "exponential", "it was asked for"
        return (
            "implicit" if self.varying else "exponential",
            self.varying or "the coefficients are fixed",
        )

    def during(self, t: float) -> Unassembled:
        stage = copy.copy(self)
        stage._equations = self._problem._equations(t)
        return stage

    def forget(self) -> None:
        """It keeps nothing that a switch could change."""

    def coordinates(self) -> np.ndarray:
        return self._space.points

    def probe(self, points: Any) -> Callable[[np.ndarray], np.ndarray]:
        return make_probe(self._space, points)

    def mean(self, region: str | None) -> Callable[[np.ndarray], np.ndarray]:
        return averaging(self._space, region)

    def nodes_in(self, region: str | None) -> np.ndarray:
        return nodes_of(self._space, domain_of(self._space, region))

    def initial(self, t: float) -> None:
        for equation in self._equations:
            initial_values(self._space, equation, self._problem.bare_mesh)

    def load(self, t: float, state: None) -> None:
        """Evaluate the data that do not depend on u. Each refuses its own bad values."""
        space = self._space
        PointLoads(space, self._equations, named_points(self._problem.bare_mesh)).deposits(t)
        for equation in self._equations:
            for domain, datum in _data(space, equation):
                if datum.function is not None and not datum.takes_u:
                    sites = Sites.of(space, domain)
                    for chunk in sites[np.arange(0, len(sites), len(sites) // _SAMPLED + 1)].points(
                        None
                    ):
                        datum(chunk.x.reshape(space.dim, -1), t)


def _data(space: Space, equation: Equation) -> Iterator[tuple[Any, Datum]]:
    regional: Regional
    for regional in (*equation.coefficients(), equation.source):
        yield from (*regional.pieces(space), *regional.varying(space))
    for entries in (equation.dirichlet, equation.neumann, equation.radiating, equation.contact):
        yield from entries.items()
    for name, pair in (equation.robin | equation.varying_robin).items():
        yield from ((name, datum) for datum in pair)
