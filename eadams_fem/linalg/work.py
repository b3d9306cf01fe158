"""The counts of what a run has cost."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from .protocol import Solver

#: More than an attempt at a step usually has.
_RECENT_TIMES = 64


@dataclass
class Work:
    """What the passes of a run have cost, and the methods and solvers that they used."""

    load_evaluations: int = 0
    linear_solves: int = 0
    factorizations: int = 0
    phi_substeps: int = 0
    newton_iterations: int = 0
    methods: list[str] = field(default_factory=list)
    solvers: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        #: The last times at which the data were evaluated. No checkpoint needs them.
        self.recent_times: deque[float] = deque(maxlen=_RECENT_TIMES)

    def evaluated(self, t: float) -> None:
        self.load_evaluations += 1
        self.recent_times.append(t)

    def set_up(self, solver: Solver) -> Solver:
        self.factorizations += 1
        if solver.name not in self.solvers:
            self.solvers.append(solver.name)
        return solver

    def summary(self) -> dict[str, Any]:
        """The linear algebra, under the names of ``Stats``."""
        return {
            "linear_solves": self.linear_solves,
            "factorizations": self.factorizations,
            "phi_substeps": self.phi_substeps,
            "phi": ", ".join(self.methods),
            "linear_solver": ", ".join(self.solvers),
        }
