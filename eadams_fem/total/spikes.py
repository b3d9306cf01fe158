"""Point sources at which the exact solution is infinite."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..fem.space import Space
from ..fem.system import FemSystem

#: Within this many diameters of its cell from a source, a value says nothing of the exact one.
MEANINGLESS = 0.5
#: Within this many, both spaces are poor. That is expected, and no sign of a coarse mesh.
DISTURBED = 2.5


@dataclass(frozen=True)
class Spike:
    name: str
    species: int
    sign: float
    place: np.ndarray
    #: The diameter of the nearest cell.
    width: float

    def distances(self, points: np.ndarray) -> np.ndarray:
        """In diameters, of points (dim, n)."""
        return np.linalg.norm(points - self.place[:, None], axis=0) / self.width


class Spikes:
    """Making one, and ``at``, are collective."""

    def __init__(self, system: FemSystem) -> None:
        self._space: Space = system.space
        self._sources = [(k, s) for k, e in enumerate(system.equations) for s in e.point_sources]
        if self._sources:
            corners = self._space.cells.nodes(slice(None))
            self.centres = corners.mean(axis=1)
            self._widths = 2 * np.linalg.norm(corners - self.centres[:, None], axis=0).max(axis=0)
            self._tree = cKDTree(self.centres.T)

    def at(self, t: float) -> list[Spike]:
        """Those of the sources that have power then."""
        space, found = self._space, []
        for species, source in self._sources:
            with space.comm.agree(source.label):
                power, places = source.strength(t), np.zeros((space.dim, 0))
                if power and isinstance(source.where, str):
                    places = space.cells.named_points[source.where]
                elif power and not isinstance(source.where, str):
                    places = source.where(np.zeros((1, 1)), t)
            for place in places.T:
                # On a line it only makes a kink, except at the centre of a sphere or a cylinder.
                if space.dim > 1 or (space.radial.power and place[0] == 0):
                    width = self._width(place)
                    found.append(Spike(source.name, species, np.sign(power), place, width))
        return found

    def _width(self, place: np.ndarray) -> float:
        distance, cell = self._tree.query(place) if len(self._widths) else (np.inf, None)
        here = distance, 0.0 if cell is None else float(self._widths[cell])
        return min(self._space.comm.allgather(here))[1]
