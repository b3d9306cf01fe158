"""Terms that carry heat: conduction, advection, and what enters at points.

u is given at the local nodes, with a species axis if the problem has species. Nothing here is
collective.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from ...core.errors import NotFiniteError
from ...system.balance import increments
from ..data import Datum, place
from ..geometry import cofactors
from ..origins import ADVECTION, Origin
from .laws import Tabulated
from .places import Places, picker
from .sandwich import Layer

#: Of t and the values of u at some points, which it may overwrite. The points are its last axis.
Function = Callable[[float, np.ndarray], np.ndarray]


class Flow(ABC):
    """A part of one species' inflow.

    Attributes:
        layers: the shape of its derivative.
        origin: where its heat comes from; None if it only moves heat within the body.
    """

    species: int
    layers: list[Layer]
    origin: Origin | None = None

    @abstractmethod
    def inflow(self, t: float, u: np.ndarray) -> np.ndarray:
        """At the local nodes."""

    @abstractmethod
    def slopes(self, t: float, u: np.ndarray, floors: np.ndarray) -> list[np.ndarray]:
        """One array for each layer."""


def own(u: np.ndarray, species: int) -> np.ndarray:
    return u if u.ndim == 1 else u[species]


def differences(
    function: Function, t: float, u: np.ndarray, floors: np.ndarray
) -> Iterator[np.ndarray]:
    """The function's values, and then its derivative in each species, point by point."""
    yield (values := function(t, u.copy()))
    for species, floor in enumerate(floors):
        step, moved = increments(own(u, species), floor), u.copy()
        own(moved, species)[:] += step
        try:
            yield (function(t, moved.copy()) - values) / step
        except NotFiniteError:
            # u is at the edge of where the function has values.
            own(moved, species)[:] -= 2 * step
            yield (values - function(t, moved)) / step


def _full(values: np.ndarray, places: Places) -> np.ndarray:
    return np.broadcast_to(values, places.x.shape[1])


class Supply(Flow):
    """A source or a flux, which is a function of u at each point by itself."""

    def __init__(
        self, species: int, count: int, places: Places, function: Function, origin: Origin
    ) -> None:
        self.origin = origin
        self.species, self._places, self._function = species, places, function
        self.layers = [Layer(species, places.spread, s, places.values) for s in range(count)]

    def inflow(self, t: float, u: np.ndarray) -> np.ndarray:
        places = self._places
        return places.spread @ _full(self._function(t, places.at(u)), places)

    def slopes(self, t: float, u: np.ndarray, floors: np.ndarray) -> list[np.ndarray]:
        _, *derivatives = differences(self._function, t, self._places.at(u), floors)
        return derivatives


class Kirchhoff(Flow):
    """Conduction with k a function of u alone: the unit stiffness matrix times ∫k du."""

    def __init__(self, species: int, places: Places, law: Tabulated) -> None:
        self.species, self._places, self._law = species, places, law
        self.layers = [Layer(species, places.spread, species, places.values)]
        # Heat is passed between pairs of nodes, so that no rounding can make a sink of a row.
        pairs = sparse.triu(places.spread @ places.values, 1, format="coo")
        ends = picker(pairs.col, pairs.shape[0]) - picker(pairs.row, pairs.shape[0])
        self._differences = (ends @ places.values.T).tocsr()
        self._passing = (ends.T @ sparse.diags(pairs.data)).tocsr()

    def inflow(self, t: float, u: np.ndarray) -> np.ndarray:
        potential = self._law.integral(self._places.at(own(u, self.species)))
        return self._passing @ (self._differences @ potential)

    def slopes(self, t: float, u: np.ndarray, floors: np.ndarray) -> list[np.ndarray]:
        return [-self._law.value(self._places.at(own(u, self.species)))]


class _OfGradient(Flow):
    """``−Σ_i tests[i] · Σ_j coefficient[i, j] · ∂u/∂x_j`` at quadrature points."""

    def __init__(self, species: int, count: int, places: Places, datum: Datum, tests: list) -> None:
        self.species, self._places, self._datum, self._tests = species, places, datum, tests
        self._count = count * datum.takes_u
        self._pairs = [(i, j) for i in range(len(tests)) for j in range(len(places.gradients))]
        self.layers = [
            Layer(species, tests[i], species, places.gradients[j]) for i, j in self._pairs
        ]
        self.layers += [
            Layer(species, test, s, places.values) for s in range(self._count) for test in tests
        ]

    @abstractmethod
    def _coefficient(self, t: float, u: np.ndarray) -> np.ndarray:
        """Shaped (tests, dim, points), or (points,) for a multiple of the identity."""

    def inflow(self, t: float, u: np.ndarray) -> np.ndarray:
        fluxes = self._fluxes(self._coefficient(t, self._places.at(u)), self._gradient(u))
        return sum(
            (test @ flux for test, flux in zip(self._tests, fluxes, strict=True)), 0 * own(u, 0)
        )

    def slopes(self, t: float, u: np.ndarray, floors: np.ndarray) -> list[np.ndarray]:
        found = differences(self._coefficient, t, self._places.at(u), floors[: self._count])
        values, gradient, weights = next(found), self._gradient(u), self._places.weights
        slopes = [
            -weights * (values * (i == j) if values.ndim == 1 else values[i, j])
            for i, j in self._pairs
        ]
        return slopes + [flux for slope in found for flux in self._fluxes(slope, gradient)]

    def _gradient(self, u: np.ndarray) -> np.ndarray:
        return np.array([matrix @ own(u, self.species) for matrix in self._places.gradients])

    def _fluxes(self, coefficient: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        fluxes = coefficient * gradient
        return -self._places.weights * (fluxes if coefficient.ndim == 1 else fluxes.sum(axis=1))


class Advection(_OfGradient):
    origin = ADVECTION

    def __init__(self, species: int, count: int, places: Places, datum: Datum) -> None:
        super().__init__(species, count, places, datum, [places.spread])

    def _coefficient(self, t: float, u: np.ndarray) -> np.ndarray:
        return self._datum(self._places.x, t, u)[None]


class Conduction(_OfGradient):
    """With any coefficient. A negative one counts as zero until ``least`` has been asked."""

    def __init__(self, species: int, count: int, places: Places, datum: Datum) -> None:
        super().__init__(species, count, places, datum, [matrix.T for matrix in places.gradients])
        self.label = datum.label

    def least(self, t: float, u: np.ndarray) -> tuple[float, float, str]:
        """The least and the largest value of the coefficient here, and where the least is."""
        x, u = self._places.x, self._places.at(u)
        values = self._datum.unchecked(x, t, u.copy())
        if not values.size:
            return np.inf, 0.0, ""
        lowest = values if values.ndim == 1 else _lowest_eigenvalues(values)
        index = int(np.argmin(lowest))
        return float(lowest[index]), float(values.max()), f"t = {t:.9g}, {place(x, index, u)}"

    def _coefficient(self, t: float, u: np.ndarray) -> np.ndarray:
        return self._datum(self._places.x, t, u)


def _lowest_eigenvalues(tensors: np.ndarray) -> np.ndarray:
    """Those of the symmetric parts; but 0 where cheaper tests show them to be positive."""
    symmetric = (tensors + tensors.swapaxes(0, 1)) / 2
    minors = [cofactors(symmetric[:n, :n])[1] for n in range(1, len(tensors) + 1)]
    doubtful, lowest = np.min(minors, axis=0) <= 0, np.zeros(tensors.shape[-1])
    lowest[doubtful] = np.linalg.eigvalsh(symmetric[..., doubtful].T)[:, 0]
    return lowest
