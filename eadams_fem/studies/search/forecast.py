"""The next mesh of the search, from a forecast of what each way of refining would cost."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ...core.errors import SolveError
from ...fem.problem import Problem
from ...fem.system import on_mesh
from ...mesh import adapt
from ...mesh.box import BoxMesh, box_axes
from ...mesh.size import cell_shape
from ...system.system import discretize
from ..ladders import Ladder, contact_names
from .blame import gathered
from .start import NodalStart

#: A level has at least this many times the cells of the one before, which bounds the work of all
#: by a few times that of the last.
_LEAST_GROWTH = 1.4
#: And at most this many times, since forecasts are rough; less after a level that is not trusted.
_MOST_GROWTH, _CAUTIOUS_GROWTH = 16.0, 4.0
#: No cell is made narrower by more halvings than this at once, nor the whole mesh by more than
#: that: by then the error may lie elsewhere.
_DEEPEST, _FORESIGHT = 3, 2
#: By dimension, how many times fewer cells local refinement must promise. It splits neighbours
#: too, and loses the cancellation of errors that a regular mesh has.
_HANDICAP = {1: 1.3, 2: 1.7, 3: 2.0}
#: Cells this close in merit go together, so that rounding does not choose among symmetric ones.
_NEAR_TIE = 1e-4


@dataclass(frozen=True)
class Demand:
    """What the next mesh must do.

    Attributes:
        reduction: the factor by which the sum of the cells' squared weights must fall.
        order: a cell's squared weight falls as this power of the width of its children.
        trusted: whether the reduction is more than a guess.
        everywhere: whether all cells are to be split, whatever their weights.
        singular: whether uniform refinement is known to fall short of the order.
        unknowns: those of the present mesh.
    """

    reduction: float
    order: float
    trusted: bool
    everywhere: bool
    singular: bool
    unknowns: int


def plan(
    shares: np.ndarray, dim: int, order: float, reduction: float, growth: tuple[float, float]
) -> tuple[np.ndarray, float]:
    """How often to bisect each cell, so that the sum of the shares falls most cheaply.

    Returns those numbers, for a ``growth`` in cells within the given range; and the growth that the
    whole reduction would take.
    """
    # A triangle is split in four, and other cells in two.
    each = 2 if dim == 2 else 1
    done = np.arange(0, _DEEPEST * dim + 1, each)
    gains = np.outer(-np.diff(0.5 ** (done * order / dim)), shares / shares.sum())
    costs = np.broadcast_to(np.diff(2.0**done)[:, None] / len(shares), gains.shape)
    merits = gains / costs
    ranking = np.argsort(-merits, axis=None, kind="stable")
    gained, grown = np.cumsum(gains.ravel()[ranking]), 1 + np.cumsum(costs.ravel()[ranking])
    needed = float(grown[min(int(np.searchsorted(gained, 1 - 1 / reduction)), len(grown) - 1)])
    last = min(int(np.searchsorted(grown, np.clip(needed, *growth))), len(grown) - 1)
    chosen = merits >= merits.ravel()[ranking[last]] * (1 - _NEAR_TIE)
    return each * (chosen & (merits > 0)).sum(axis=0), needed


class ForecastLadder(Ladder):
    """Refines locally where the cells allow it and that pays, and otherwise uniformly."""

    def __init__(
        self, first: Problem, backend: str | None, limit: int, demand: Callable[[], Demand]
    ) -> None:
        super().__init__(first, splits=False)
        self._backend, self._limit, self._demand = backend, limit, demand
        self._current, self._dim = first, cell_shape(first.mesh).dim
        self._start = NodalStart(first, backend)
        opaque = first.mass_form is not None or first.stiffness_form is not None
        self._adapts = adapt.is_adaptable(first.mesh) and not opaque
        #: While the mesh is a box, each of the first one's intervals is cut into this many.
        self._pieces = 1
        #: Whether a level was refined locally, so that no regular mesh is left to lose.
        self._graded = False

    def finish(self, problem: Problem, weights: Callable[[], np.ndarray]) -> None:
        space = on_mesh(discretize(problem, self._backend), "refinement").space
        self._current, self._comm = problem, space.comm
        if self._adapts:
            self._shares = weights() ** 2
            self._centres = gathered(space, space.cells.points[:, space.cells.corners].mean(axis=1))

    def problem(self, level: int) -> Problem:
        if not level:
            return self.first
        demand, dim = self._demand(), self._dim
        room = self._limit / demand.unknowns
        most = _MOST_GROWTH if demand.trusted else max(_CAUTIOUS_GROWTH, 2.0**dim)
        reduction = min(demand.reduction, 2.0 ** (_FORESIGHT * demand.order))
        growth = max(demand.reduction ** (dim / demand.order), _LEAST_GROWTH)
        if demand.everywhere:
            growth = max(growth, 2.0**dim)
        changes = self._uniform(min(growth, most), most, room)
        if self._adapts and room >= _LEAST_GROWTH:
            needed = plan(self._shares, dim, demand.order, reduction, (1, 1))[1]
            uniform = self._granted(max(reduction ** (dim / demand.order), _LEAST_GROWTH))
            pays = self._graded or demand.singular or _HANDICAP[dim] * needed < uniform
            if (pays and not demand.everywhere) or changes is None:
                changes = self._local(demand.order, reduction, min(most, room), room) or changes
        if changes is None:
            raise SolveError(
                f"a finer mesh would have more than max_unknowns = {self._limit:,}. Raise that, "
                f"{'use degree 2, ' * (self.first.degree == 1)}or ask for less."
            )
        self._pieces = changes.pop("pieces", self._pieces)
        return self._start.onto(replace(self._current, **changes))

    def _granted(self, growth: float) -> float:
        """The least growth from this one up that uniform refinement can give."""
        narrower = growth ** (1 / self._dim) * (1 - _NEAR_TIE)
        if isinstance(self._current.mesh, BoxMesh):
            return (math.ceil(self._pieces * narrower) / self._pieces) ** self._dim
        return 2.0 ** (self._dim * math.ceil(math.log2(narrower)))

    def _uniform(self, growth: float, most: float, room: float) -> dict[str, Any] | None:
        """The changes to the problem; None if there is no room."""
        current, dim = self._current, self._dim
        narrower, least = self._granted(growth) ** (1 / dim), self._granted(_LEAST_GROWTH)
        # Nodes grow no faster than cells.
        if least > room:
            return None
        narrowest = max(min(most, room), least) ** (1 / dim) * (1 + _NEAR_TIE)
        narrower = min(narrower * (1 + _NEAR_TIE), narrowest)
        if not isinstance(current.mesh, BoxMesh):
            return {"refine": current.refine + int(math.log2(narrower))}
        pieces = max(int(self._pieces * narrower), round(self._pieces * least ** (1 / dim)))
        return {"mesh": _cut(self.first.mesh, pieces), "pieces": pieces}

    def _local(
        self, order: float, reduction: float, most: float, room: float
    ) -> dict[str, Any] | None:
        current, contacts = self._current, contact_names(self.first)
        with self._comm.agree("Refining the mesh"):
            cells = adapt.whole_cells(current.mesh, current.refine)
            centres = cells.points[:, cells.corners].mean(axis=1)
            same = cKDTree(self._centres.T).query(centres.T)[1]
            mesh, growth = adapt.as_mesh(cells), most
            # Splitting neighbours may overrun the limit. Less is then tried.
            while growth >= math.sqrt(_LEAST_GROWTH):
                limits = min(_LEAST_GROWTH, growth), growth
                depths = plan(self._shares, self._dim, order, reduction, limits)[0][same]
                finer = adapt.refine_deeply(mesh, depths, contacts)
                if finer.nelements <= room * mesh.nelements:
                    self._graded = True
                    return {"mesh": finer, "refine": 0}
                growth = 1 + (min(growth, float(np.mean(2.0**depths))) - 1) / 2
        return None


def _cut(box: BoxMesh, pieces: int) -> BoxMesh:
    """With each interval cut into equal pieces, so that all its nodes stay."""

    def finer(given: Any, x: np.ndarray) -> Any:
        places = np.arange((len(x) - 1) * pieces + 1) / pieces
        listed = isinstance(given, tuple)
        return np.interp(places, np.arange(len(x)), x) if listed else given * pieces

    return replace(box, cells=list(map(finer, box.cells, box_axes(box))))
