"""The problems of a study, one level after another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.comm import Comm
from ..core.errors import SolveError
from ..fem.problem import Problem
from ..mesh import adapt


class Ladder:
    """The same mesh on every level, or each cell split once more. Every method is collective.

    Attributes:
        first: the problem of the first level.
        marks, mesh: if it is adaptive, the cells marked on each finished level, and the last mesh.
    """

    def __init__(self, first: Problem, splits: bool) -> None:
        self.first, self._splits = first, splits
        self.marks: list[np.ndarray] = []
        self.mesh: Any = None

    def problem(self, level: int) -> Problem:
        """That of the first level which is not finished."""
        if not (self._splits and level):
            return self.first
        return replace(self.first, refine=self.first.refine + level)

    def finish(self, problem: Problem, weights: Callable[[], np.ndarray]) -> None:
        """Take in the run of a level. ``weights`` gives each cell's error, if that is needed."""

    def resume(self, marks: list[np.ndarray]) -> None:
        """Take in the levels of an earlier study."""


class AdaptiveLadder(Ladder):
    """Splits the cells that hold ``fraction`` of the squared weights."""

    def __init__(self, first: Problem, comm: Comm, fraction: float, max_cells: int | None) -> None:
        mesh = adapt.as_mesh(adapt.whole_cells(first.mesh, first.refine))
        super().__init__(replace(first, mesh=mesh, refine=0), splits=False)
        self.mesh, self._comm, self._fraction, self._max_cells = mesh, comm, fraction, max_cells

    def problem(self, level: int) -> Problem:
        if not level:
            return self.first
        with self._comm.agree("Refining the mesh"):
            problem = replace(self.first, mesh=self._refined(self.marks[-1]))
        if self._max_cells is not None and problem.bare_mesh.nelements > self._max_cells:
            raise SolveError(f"the next mesh would exceed max_cells = {self._max_cells:,}")
        return problem

    def finish(self, problem: Problem, weights: Callable[[], np.ndarray]) -> None:
        self.marks.append(adapt.mark(weights(), self._fraction))
        self.mesh = problem.mesh

    def resume(self, marks: list[np.ndarray]) -> None:
        self.marks = marks
        for marked in marks[:-1]:
            self.mesh = self._refined(marked)

    def _refined(self, marked: np.ndarray) -> Any:
        return adapt.refine_marked(self.mesh, marked, contact_names(self.first))


def contact_names(problem: Problem) -> list[str]:
    return list(dict.fromkeys(str(n) for terms in problem._terms for n in terms.contact or ()))
