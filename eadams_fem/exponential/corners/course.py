"""The dense output of a step across corners, for many times at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss

from ...phi.basis import Basis
from ...phi.forcing import State
from ...phi.piecewise import Pieces, PiecewiseTrial
from ...stepping.course import Course


class CornerCourse(Course):
    """``follow`` gives the flow from a state across some pieces, to the step's tolerance."""

    def __init__(
        self, trial: PiecewiseTrial, basis: Basis, follow: Callable[[State, Pieces], PiecewiseTrial]
    ) -> None:
        self._trial, self._basis, self._follow = trial, basis, follow
        self.knots = trial.pieces.knots

    def states(self, times: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        trial = self._through(times)
        knots, coordinates = trial.pieces.knots, trial.coordinates

        def rows(some: np.ndarray) -> np.ndarray:
            distinct, places = np.unique(np.searchsorted(knots, some), return_inverse=True)
            return self._basis.combine(coordinates[distinct])[places]

        return rows

    def mean(self, start: float, end: float) -> np.ndarray:
        trial = self._through(np.array([start, end]))
        first, last = trial.integrals()[np.searchsorted(trial.pieces.knots, [start, end])]
        return self._basis.combine((last - first) / (end - start))

    def rule(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """Gauss's on each piece, for the degree that the fit of the load has confirmed."""
        pieces = self._trial.pieces.cut(self._knots(start, end))
        powers = np.arange(1, pieces.coefficients.shape[1] + 1)
        counts = np.maximum((pieces.coefficients.any(axis=2) * powers).max(axis=1) // 2, 1)
        times, weights = [], []
        for count in np.unique(counts).tolist():
            nodes, shares = leggauss(count)
            starts, halves = pieces.knots[:-1][counts == count], pieces.lengths[counts == count] / 2
            times.append((starts[:, None] + np.outer(halves, nodes + 1)).ravel())
            weights.append(np.outer(halves, shares).ravel())
        return np.concatenate(times), np.concatenate(weights) / (end - start)

    def _knots(self, start: float, end: float) -> np.ndarray:
        return np.r_[start, self.knots[(start < self.knots) & (self.knots < end)], end]

    def _through(self, times: np.ndarray) -> PiecewiseTrial:
        """A flow that has a knot at each of these times."""
        first = int(np.searchsorted(self.knots, times.min(), side="right")) - 1
        knots = np.union1d(self._knots(self.knots[first], times.max()), times)
        if np.array_equal(knots, self.knots[first : first + len(knots)]):
            return self._trial
        return self._follow(State(self._trial.coordinates[first]), self._trial.pieces.cut(knots))
