"""Streamline upwinding (SUPG, after Brooks and Hughes).

The whole residual of each cell, its time derivative included, is also tested with τ b·∇v. The
exact solution therefore still satisfies the equations. u is given as for the other flows, and
nothing here is collective.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from scipy import sparse

from ..equation import Equation, Regional
from ..geometry import CellPoints
from ..peclet import crossings_and_numbers
from ..space import Space
from .flows import Flow, differences, own
from .places import gradient_points, point_map, with_gradients
from .sandwich import Layer

#: Below this Péclet number, coth(Pe) − 1/Pe is Pe/3 to seven digits, and would lose more.
_SMALL_PECLET = 1e-3


class Streamlines(Flow):
    """All that upwinding adds for one species: an inflow, a storage and perhaps a drag.

    The storage has the weights of the start. What they have changed since is the drag.
    """

    def __init__(self, space: Space, equation: Equation, species: int, count: int) -> None:
        self.species, self._space, self._equation = species, space, equation
        self._places = places = with_gradients(space, None)
        chunks, dim = list(gradient_points(space, None)), space.dim
        self._cells = np.arange(len(space.cells))
        self._shape = len(self._cells), len(chunks[0].weights) if chunks else 1
        self._inverse = _joined([c.inverse for c in chunks], (dim, dim), self._shape[1])
        self._known: dict[Regional, np.ndarray] = {}
        self._steady_weights: np.ndarray | None = None
        self._fixed = not (equation.advection.varies or equation.diffusion.varies)
        self.drags = not self._fixed or equation.capacity.varies
        data = [d for c in (equation.source, *equation.coefficients()) for d in c.data.values()]
        reacts = any(not reaction.zero for reaction in equation.reactions.values())
        self._count = count * (reacts or any(datum.takes_u for datum in data))
        self._tests = [matrix.T for matrix in places.gradients]
        # At degree 1 the divergence of the flux is left out, which keeps the order.
        self._divergence = _Divergence(space, chunks) if space.degree > 1 else None
        trials = [*places.gradients, *(self._divergence.hessians if self._divergence else ())]
        self.layers = [Layer(species, a, species, b) for a, b in product(self._tests, trials)]
        self.layers += [
            Layer(species, test, s, places.values)
            for s, test in product(range(self._count), self._tests)
        ]
        self.storage_layers = [Layer(species, t, species, places.values) for t in self._tests]

    def inflow(self, t: float, u: np.ndarray) -> np.ndarray:
        return self._spread(self._tested(t, u)(t, self._places.at(u)))

    def slopes(self, t: float, u: np.ndarray, floors: np.ndarray) -> list[np.ndarray]:
        values, equation = self._places.at(u), self._equation
        factors = list(self._at(equation.advection, t, values))
        if self._divergence:
            diffusion = self._at(equation.diffusion, t, values)
            factors = list(np.array(factors) - self._curvature() * diffusion[0])
            factors += list(-diffusion.reshape(len(diffusion) ** 2, -1))
        slopes = [-weight * factor for weight, factor in product(self._weights(t, values), factors)]
        if self._count:
            _, *derivatives = differences(self._tested(t, u), t, values, floors)
            slopes += [row for derivative in derivatives for row in derivative]
        return slopes

    def begin(self, t: float, u: np.ndarray) -> None:
        self._at_start = np.array(self.capacities(t, u))

    def capacities(self, t: float, u: np.ndarray) -> list[np.ndarray]:
        """The slopes of the ``storage_layers``."""
        values = self._places.at(u)
        return list(self._weights(t, values) * self._at(self._equation.capacity, t, values))

    def storage(self, u: np.ndarray) -> np.ndarray:
        return self._spread(self._at_start * self._places.at(own(u, self.species)))

    def drag(self, t: float, u: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        change = np.array(self.capacities(t, u)) - self._at_start
        return self._spread(change * self._places.at(own(velocity, self.species)))

    def _tested(self, t: float, u: np.ndarray) -> Callable[[float, np.ndarray], np.ndarray]:
        """Minus τ b times the steady residual, as a function of the values with these gradients."""
        equation, places = self._equation, self._places
        gradient = np.array([matrix @ own(u, self.species) for matrix in places.gradients])
        conducted: np.ndarray | float = 0.0
        if self._divergence:
            flux = (self._at(equation.diffusion, t, places.at(u)) * gradient).sum(axis=1)
            conducted = self._divergence(flux) + self._curvature() * flux[0]

        def tested(t: float, values: np.ndarray) -> np.ndarray:
            residual = (self._at(equation.advection, t, values) * gradient).sum(axis=0) - conducted
            for other, reaction in equation.reactions.items():
                if not reaction.zero:
                    residual += self._at(reaction, t, values) * own(values, other)
            if not equation.source.zero:
                residual -= self._at(equation.source, t, values)
            return -self._weights(t, values) * residual

        return tested

    def _weights(self, t: float, values: np.ndarray) -> np.ndarray:
        """τ b times each point's measure. This τ is exact at the nodes of a steady 1D problem."""
        if self._steady_weights is not None:
            return self._steady_weights
        flow, space = self._at(self._equation.advection, t, values), self._space
        diffusion = self._at(self._equation.diffusion, t, values)
        crossings, numbers = crossings_and_numbers(space, self._inverse, flow, diffusion)
        with np.errstate(all="ignore"):
            share = np.where(
                numbers < _SMALL_PECLET, numbers / 3, 1 / np.tanh(numbers) - 1 / numbers
            )
            tau = np.where(crossings > 0, share / (2 * space.degree * crossings), 0.0)
        weights = self._places.weights * tau * flow
        self._steady_weights = weights if self._fixed else None
        return weights

    def _at(self, given: Regional, t: float, values: np.ndarray) -> np.ndarray:
        if given in self._known:
            return self._known[given]
        x = self._places.x.reshape(self._space.dim, *self._shape)
        u = values.reshape(*values.shape[:-1], *self._shape)
        found = given.at(self._space, self._cells, x, t, u)
        found = found.reshape(*found.shape[:-2], x[0].size)
        if not any(datum.takes_t for datum in given.data.values()):
            self._known[given] = found
        return found

    def _curvature(self) -> np.ndarray | float:
        """What the divergence has beside derivatives, as a factor of the radial flux."""
        power = self._space.radial.power
        return power / self._places.x[0] if power else 0.0

    def _spread(self, fluxes: np.ndarray) -> np.ndarray:
        return np.sum([test @ flux for test, flux in zip(self._tests, fluxes, strict=True)], axis=0)


class _Divergence:
    """Of a vector at the points, after its projection on the element, cell by cell.

    Attributes:
        hessians: from the local nodes to each second derivative at the points.
    """

    def __init__(self, space: Space, chunks: Sequence[CellPoints]) -> None:
        dim, functions, count = space.dim, len(space.cell_nodes), len(space.quadrature[1])
        self._projection = np.zeros((functions, count))
        for chunk in chunks[:1]:
            weighted = chunk.values * chunk.weights
            self._projection = np.linalg.solve(weighted @ chunk.values.T, weighted)
        tables = [np.einsum("ikcq,fkq->ifcq", c.inverse, c.slopes) for c in chunks]
        self._slopes = _joined(tables, (dim, functions), count).reshape(dim, functions, -1, count)
        self.hessians = []
        for i, j in product(range(dim), repeat=2):
            parts = [sparse.csr_matrix((0, space.size))]
            for chunk, table in zip(chunks, tables, strict=True):
                second = np.einsum("gcq,fcg->fcq", table[i], table[j] @ self._projection.T)
                parts.append(point_map(chunk, second))
            self.hessians.append(sparse.vstack(parts, format="csr"))

    def __call__(self, flux: np.ndarray) -> np.ndarray:
        shares = flux.reshape(len(flux), *self._slopes.shape[2:]) @ self._projection.T
        return np.einsum("ifcq,icf->cq", self._slopes, shares).ravel()


def _joined(parts: Sequence[np.ndarray], leading: tuple[int, ...], count: int) -> np.ndarray:
    """Arrays that end in (cells, points) or (cells, 1), with one axis for all points."""
    full = [np.broadcast_to(p, (*p.shape[:-1], count)).reshape(*leading, -1) for p in parts]
    return np.concatenate([np.zeros((*leading, 0)), *full], axis=-1)
