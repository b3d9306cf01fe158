"""Many samples of the load at once, as coordinates in the Krylov space's loads."""

from __future__ import annotations

import numpy as np

from ...linalg.pencil import EPS
from ...phi.piecewise import row_lengths
from ...phi.propagator import Propagator
from ...system.system import System

#: The new directions that the load may bring in one step. Each costs several solves.
_NEW_DIRECTIONS = 24
#: The entries of the samples that are projected together: they should stay in the cache.
_BLOCK_ENTRIES = 100_000
#: What a projection leaves of a load by rounding alone.
_ROUNDING = 16 * EPS


class TooRich(Exception):
    """The load does more than one step can hold."""


class Samples:
    """Those of one step. Every method is collective.

    Args:
        tolerance: what the coordinates may miss of a load b, in the norm of M⁻¹b.

    Attributes:
        width: the length of all coordinates, with room for the directions still to come.
        missed: the most that they have missed.
    """

    def __init__(self, system: System, propagator: Propagator, tolerance: float) -> None:
        self._system, self._work, self._space = system, propagator.work, propagator.space
        self._tolerance, pencil = tolerance, propagator.pencil
        self._block = 1 + _BLOCK_ENTRIES * system.comm.size // pencil.size
        self.width = min(self._space.loads.size + _NEW_DIRECTIONS, pencil.size)
        self.missed = 0.0

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """A row of coordinates for each time."""
        coordinates = np.zeros((len(times), self.width))
        for first in range(0, len(times), self._block):
            some = times[first : first + self._block].tolist()
            self._work.load_evaluations += len(some)
            found = self._absorb(np.array([self._system.load(t, None) for t in some]))
            coordinates[first : first + len(some), : found.shape[1]] = found
        return coordinates

    def filtered(self, coordinates: np.ndarray) -> np.ndarray:
        """The norms of (M + γK)⁻¹b: how fast these loads would move the solution."""
        space = self._space
        return row_lengths(coordinates[..., : space.loads.size] @ space.load_images.T)

    def _absorb(self, loads: np.ndarray) -> np.ndarray:
        space, scaling = self._space, self._space.pencil.load_scaling
        loads *= scaling
        coordinates, missed = self._project(loads)
        while True:
            allowed = np.maximum(self._tolerance, _ROUNDING * row_lengths(coordinates))
            if np.all(missed <= allowed):
                break
            more, missed = self._project(loads)
            coordinates += more
            if np.all(missed <= allowed):
                break
            worst, known = int(np.argmax(missed - allowed)), space.loads.size
            if known == self.width < space.pencil.size:
                raise TooRich
            space.add_load(loads[worst] / scaling)
            if space.loads.size == known:
                break
            coordinates = np.pad(coordinates, ((0, 0), (0, 1)))
        self.missed = max(self.missed, float(missed.max()))
        return coordinates

    def _project(self, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take out of the rows what the basis holds. Returns that, and the norms of the rest."""
        comm, rows = self._system.comm, self._space.loads.rows
        coordinates = comm.sum(loads @ rows.T)
        loads -= coordinates @ rows
        with np.errstate(over="ignore"):
            squares = comm.sum(np.einsum("ij,ij->i", loads, loads))
        if 1e-250 < squares.max() < 1e250:
            return coordinates, np.sqrt(squares)
        peak = comm.max(float(np.abs(loads).max(initial=0.0))) or 1.0
        return coordinates, peak * np.sqrt(comm.sum(np.sum((loads / peak) ** 2, axis=1)))
