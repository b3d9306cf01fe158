"""The two parts of a boundary's flow that are taken from u on its facets, not from a residual."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..equation import Equation, Regional
from ..geometry import CellPoints, Rule
from ..materials.flows import own
from ..origins import ADVECTION
from ..space import Space
from .shares import Shares


class FacetPoints:
    """Quadrature points on some facets. Arrays end in (facets, points). Nothing is collective.

    Attributes:
        nodes: those of each facet's cell, (functions, facets).
        values, slopes: their basis functions, and those functions' gradients.
        normals: outward, of length 1.
    """

    def __init__(self, space: Space, facets: np.ndarray) -> None:
        shape, self._space = space.cells.shape, space
        self.cells, sides = np.divmod(facets, len(shape.sides))
        self.nodes = space.cell_nodes[:, self.cells]
        size = len(facets), len(shape.side_quadrature(0, space.order)[1])
        self.dx, self.values = np.zeros(size), np.zeros((len(self.nodes), *size))
        self.x, self.normals = np.zeros((2, space.dim, *size))
        self.slopes = np.zeros((space.dim, *self.values.shape))
        for side in np.unique(sides).tolist():
            here = sides == side
            points, weights, tangents = shape.side_quadrature(side, space.order)
            rule = Rule(space, points, weights, tangents, side)
            self.dx[here] = CellPoints(space, self.cells[here], rule).dx
            inside = CellPoints(space, self.cells[here], Rule(space, points))
            normals = np.einsum("ikcq,k->icq", inside.inverse, shape.refdom.normals[side])
            self.normals[:, here] = normals / np.linalg.norm(normals, axis=0)
            self.x[:, here], self.values[:, here] = inside.x, inside.values[:, None]
            self.slopes[:, :, here] = np.einsum("ikcq,fkq->ifcq", inside.inverse, inside.slopes)

    def at(self, u: np.ndarray) -> np.ndarray:
        return np.einsum("...fc,fcq->...cq", u[..., self.nodes], self.values)

    def gradient(self, u: np.ndarray) -> np.ndarray:
        return np.einsum("fc,ifcq->icq", u[self.nodes], self.slopes)

    def along_normal(self, given: Regional, t: float, u: np.ndarray) -> np.ndarray:
        """The product of the normal with a coefficient, which is a vector or a tensor."""
        values = given.at(self._space, self.cells, self.x, t, self.at(u))
        return np.einsum("icq,i...cq->...cq", self.normals, values)


class Carried:
    """The heat that advection takes through the outer boundary. Nothing here is collective.

    It is taken out of the channel of the advection, which keeps only what a divergence makes.
    """

    def __init__(self, space: Space, shares: Shares, equation: Equation, species: int) -> None:
        self.species, self._advection = species, equation.advection
        self._points = FacetPoints(space, shares.facets[shares.outer])
        table = np.zeros((shares.channels.stored + 1, len(self._points.cells)))
        table[: len(shares.members)] = shares.members[:, shares.outer]
        table[shares.columns[ADVECTION]] = -1
        self._channels = sparse.csr_matrix(table)

    def __call__(self, t: float, u: np.ndarray) -> np.ndarray:
        points = self._points
        outflow = points.along_normal(self._advection, t, u) * points.at(own(u, self.species))
        return -(self._channels @ (outflow * points.dx).sum(axis=1))


class Corners:
    """Moves heat between Dirichlet boundaries that share a node. Nothing here is collective.

    By area alone, such a node's residual would be split with an error of first order. So each
    facet first gets the flux that its gradient shows, and only the rest goes by area.

    Attributes:
        nodes: the local nodes that are shared.
    """

    def __init__(
        self,
        space: Space,
        shares: Shares,
        held: tuple[np.ndarray, sparse.csr_matrix],
        equation: Equation,
        species: int,
    ) -> None:
        """``held`` are the Dirichlet facets, and the channels' shares in their nodes."""
        self.species, self._diffusion = species, equation.diffusion
        facets, by_area = held
        self.nodes = np.unique(by_area.indices[by_area.data < 1 - 1e-12])
        chosen = np.flatnonzero(np.isin(shares.facets, facets) & shares.outer)
        cells = shares.facets[chosen] // len(space.cells.shape.sides)
        chosen = chosen[np.isin(space.cell_nodes[:, cells], self.nodes).any(axis=0)]
        self._points = points = FacetPoints(space, shares.facets[chosen])
        surplus = -by_area[:, points.nodes.ravel()].toarray()
        surplus = surplus.reshape(len(surplus), *points.nodes.shape)
        surplus[: len(shares.members)] += shares.members[:, None, chosen]
        self._weights = np.einsum("kfc,fcq->kcq", surplus, points.values) * points.dx

    def __call__(self, t: float, u: np.ndarray) -> np.ndarray:
        points = self._points
        inflow = points.along_normal(self._diffusion, t, u) * points.gradient(own(u, self.species))
        return np.einsum("kcq,icq->k", self._weights, inflow)
