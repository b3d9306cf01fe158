"""The norm by which steps are judged."""

from __future__ import annotations

import numpy as np

from ..linalg.pencil import EPS
from ..phi.forcing import Forcing, State, length, stack
from ..phi.propagator import Propagator
from ..stepping.measure import Measure

#: The species share one basis, so none is known more finely than this share of the largest.
_FINEST = 1024 * EPS


class Gauge:
    """The M-norm, or what stands in for it under another measure. Every method is collective.

    That is the largest share that a vector takes of any group's tolerance, times the tolerance of
    all groups as an M-norm. So a controller needs to know of only one tolerance.

    Attributes:
        unit: the M-norm of a vector whose RMS is 1.
        reach: for each group, the most that a vector of M-norm 1 can measure.
    """

    def __init__(self, measure: Measure, propagator: Propagator) -> None:
        self.measure, self._propagator = measure, propagator
        self.unit = float(np.sqrt(measure.volumes.sum()))
        self._weights = np.full(len(measure.volumes), self.unit)
        self.reach = 1 / np.sqrt(measure.volumes)
        if measure.maximum:
            # M is at least its floor times its diagonal.
            self.reach = measure.errors(propagator.pencil.load_scaling)

    @property
    def worst(self) -> float:
        """The largest norm of a vector of M-norm 1."""
        return 1.0 if self.measure.plain else self.weigh(self.reach)

    @property
    def whole_reach(self) -> float:
        """``reach`` for all groups together."""
        return float(self.reach.max()) if self.measure.maximum else 1 / self.unit

    def aim(self, sizes: np.ndarray) -> None:
        """Weigh the groups for a solution of these sizes, as the measure gives them."""
        tolerances = self.measure.tolerances(sizes)
        whole = self.measure.whole(self.measure.atol) + self.measure.rtol * self.measure.whole(
            sizes
        )
        if self.measure.separate and whole:
            floor = _FINEST * max(float(sizes.max()), whole)
            self._weights = self.unit * whole / np.maximum(tolerances, floor)

    def weigh(self, figures: np.ndarray) -> float:
        """The norm, from the measure's figures."""
        return float((self._weights * figures).max())

    def figures(self, coordinates: np.ndarray) -> np.ndarray:
        """The measure's, of a vector in the basis."""
        if self.measure.plain:
            return np.array([length(coordinates) / self.unit])
        return self.measure.errors(self._propagator.space.basis.combine(coordinates))

    def gaps(self, one: State, other: State) -> np.ndarray:
        pair = stack([one, other], self._propagator.space.basis.size)
        return self.figures(pair[0] - pair[1])

    def distance(self, one: State, other: State) -> float:
        return self.weigh(self.gaps(one, other))

    def pushes(self, constant: Forcing) -> np.ndarray:
        """How fast this load would move each group."""
        return self.figures(self._propagator.responses(constant)[0])

    def effects(self, forcing: Forcing) -> np.ndarray:
        """``Propagator.effects``, in this norm."""
        if self.measure.plain:
            return self._propagator.effects(forcing)
        return np.array([self.weigh(self.figures(r)) for r in self._propagator.responses(forcing)])
