"""Heat that crosses a contact. u is given as for the other flows, and nothing is collective."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..contact import contact_places
from ..data import Datum
from ..dirichlet import read_only
from ..space import Space
from .flows import Flow, differences, own
from .places import Places
from .sandwich import Layer


class Exchange(Flow):
    """A conductance that depends on u gets the mean of the two faces."""

    def __init__(
        self, space: Space, name: str, conductance: Datum, species: int, count: int, lumped: bool
    ) -> None:
        x, near, far, self._weights = contact_places(space, name, lumped)
        self.name, self.species, self._conductance = name, species, conductance
        self._jump = (near - far).tocsr()
        self._places = places = Places(read_only(x), ((near + far) / 2).tocsr(), -self._jump.T)
        self._count = count * conductance.takes_u
        self.layers = [Layer(species, places.spread, species, self._jump)]
        self.layers += [Layer(species, places.spread, s, places.values) for s in range(self._count)]

    def matrix(self) -> sparse.csr_matrix:
        """Its part of K, if the conductance is fixed."""
        passing = self._jump.multiply(self._passing(0.0, None)[:, None])
        return (self._jump.T @ passing).tocsr()

    def crossing_weights(self) -> np.ndarray:
        """Their product with u is all the heat that crosses, if the conductance is fixed."""
        return self._jump.T @ self._passing(0.0, None)

    def crossing(self, t: float, u: np.ndarray) -> np.ndarray:
        """From the near face to the far one, at each point."""
        return self._passing(t, self._places.at(u)) * (self._jump @ own(u, self.species))

    def inflow(self, t: float, u: np.ndarray) -> np.ndarray:
        return self._places.spread @ self.crossing(t, u)

    def slopes(self, t: float, u: np.ndarray, floors: np.ndarray) -> list[np.ndarray]:
        values, *slopes = differences(self._passing, t, self._places.at(u), floors[: self._count])
        return [values, *(slope * (self._jump @ own(u, self.species)) for slope in slopes)]

    def _passing(self, t: float, u: np.ndarray | None) -> np.ndarray:
        return self._weights * self._conductance(self._places.x, t, u)
