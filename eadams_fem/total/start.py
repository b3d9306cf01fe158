"""What the initial data say of the exact solution. Everything here is collective."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..fem.equation import Regional
from ..fem.initial import initial_values
from ..fem.system import FemSystem
from .extremes import between_nodes
from .pair import Pair
from .richer import is_smooth

#: Boundary values clash with initial data from which they differ by this share of the range.
_CLASH = 0.05
#: A limit is looked for as far as this many times the size of the initial data.
_FAR = 1e6


def clashes(system: FemSystem, mesh: Any, t: float) -> bool:
    """Whether a boundary is suddenly held at another value at t, or may be later."""
    stage, comm = system.during(t), system.comm
    given = np.array([initial_values(stage.space, e, mesh) for e in stage.equations])
    field = np.atleast_2d(stage.expand(t, stage.initial(t)))
    both = np.hstack([given, field])
    gaps, high, depth = (
        comm.max(v.max(axis=1, initial=-np.inf)) for v in (np.abs(field - given), both, -both)
    )
    return bool(system.changes) or bool((gaps > _CLASH * (high + depth)).any())


class Limits:
    """By the maximum principle. A rich solution overshoots them after a shock, as any does."""

    def __init__(self, system: FemSystem, pair: Pair, mesh: Any, times: np.ndarray) -> None:
        self._system, self._pair, self._mesh, self._times = system, pair, mesh, times.tolist()
        self._known: dict[int, np.ndarray] = {}

    def on(self, side: int) -> np.ndarray:
        """For each species, the most that ``side · u`` can be; infinite if that is not known."""
        if side not in self._known:
            count = len(self._system.equations)
            self._known[side] = np.array([self._limit(k, side) for k in range(count)])
        return self._known[side]

    def _limit(self, species: int, side: int) -> float:
        system, rich, equation = self._system, self._pair.rich, self._system.equations[species]
        films = (equation.robin | equation.varying_robin).values()
        levels = [
            *equation.dirichlet.values(),
            *equation.radiating.values(),
            *(a for _, a in films),
        ]
        # A function may reach its extreme between any times at which it is looked at.
        if not self._times or system.changes or system.switches or any(d.takes_t for d in levels):
            return np.inf
        if isinstance(equation.initial, Regional):
            values = side * initial_values(rich, equation, self._mesh)
            smooth = is_smooth(rich, equation.initial)
        else:
            values = side * self._pair.raised(initial_values(system.space, equation, self._mesh))
            smooth = True
        start = system.comm.max(float(values.max(initial=-np.inf)))
        start = float(between_nodes(rich, values[None], None)[0]) if smooth else start
        far = _FAR * (abs(start) + 1)
        limit = system.limit(species, side, side * start, self._times, side * far)
        return np.inf if limit is None else side * limit
