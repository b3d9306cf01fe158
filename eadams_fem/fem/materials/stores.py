"""Terms that store heat. u is given as for the flows, and nothing here is collective."""

from __future__ import annotations

import numpy as np

from ...core.errors import NotFiniteError
from ..data import Datum
from .flows import own
from .integrated import Integrated
from .laws import Tabulated
from .places import Places
from .sandwich import Layer


class Store:
    """A part of one species' storage. This one has a fixed capacity, which is in its matrix."""

    def __init__(self, species: int, places: Places) -> None:
        self.species, self.places = species, places
        self.layer = Layer(species, places.spread, species, places.values)

    def begin(self, t: float, u: np.ndarray) -> None:
        """Called before each pass, with the initial values."""

    def storage(self, u: np.ndarray) -> np.ndarray:
        """At the local nodes, up to a constant."""
        return self.places.spread @ self._enthalpy(self.places.at(own(u, self.species)))

    def contents(self, u: np.ndarray) -> np.ndarray:
        """The same total, but each part at the node whose value decides it."""
        places = self.places
        sizes = places.spread.T @ np.ones(places.spread.shape[0])
        return places.values.T @ (sizes * self._enthalpy(places.at(own(u, self.species))))

    def slope(self, t: float, u: np.ndarray) -> np.ndarray:
        return np.ones(self.places.x.shape[1])

    def _enthalpy(self, values: np.ndarray) -> np.ndarray:
        return values


class TabulatedStore(Store):
    """A latent heat, or what a ``Curve`` has above its least value."""

    def __init__(self, species: int, places: Places, law: Tabulated) -> None:
        super().__init__(species, places)
        self.law = law

    def slope(self, t: float, u: np.ndarray) -> np.ndarray:
        return self.law.value(self.places.at(own(u, self.species)))

    def _enthalpy(self, values: np.ndarray) -> np.ndarray:
        return self.law.integral(values)


class FunctionStore(Store):
    """A capacity ``f(t, x)`` or ``f(t, x, u)``.

    Its enthalpy is the integral over the species' own u, with the time and the other species as
    they were at the start. What those have changed since has no enthalpy, and is a ``drag``.
    """

    def __init__(self, species: int, places: Places, datum: Datum) -> None:
        super().__init__(species, places)
        self._datum = datum

    def begin(self, t: float, u: np.ndarray) -> None:
        self._start, self._initial = t, self.places.at(u)
        self.law = Integrated(self._frozen, own(self._initial, self.species).copy())

    def slope(self, t: float, u: np.ndarray) -> np.ndarray:
        x = self.places.x
        return np.broadcast_to(self._datum(x, t, self.places.at(u)), x.shape[1])

    def drag(self, t: float, u: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        values = self.places.at(own(u, self.species))
        change = self.slope(t, u) - self._frozen(np.arange(len(values)), values)
        return self.places.spread @ (change * self.places.at(own(velocity, self.species)))

    def _enthalpy(self, values: np.ndarray) -> np.ndarray:
        if not np.isfinite(values).all():
            raise NotFiniteError("The solution has left the range of floating point")
        return self.law.integral(values)

    def _frozen(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        u = self._initial[..., points]
        own(u, self.species)[:] = values
        capacity = self._datum.unchecked(self.places.x[:, points], self._start, u)
        return np.broadcast_to(capacity, len(points))
