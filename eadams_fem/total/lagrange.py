"""Lagrange elements of any degree on every kind of cell, whatever the order of its corners."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
import skfem
from numpy.polynomial import Polynomial

from ..mesh.shapes import Shape, tabulate

#: Weights of corners that differ by this factor sort the nodes of an edge or a face one way only.
_RADIX = 1000.0


def lagrange(shape: Shape, degree: int) -> Any:
    return shape.elements[degree - 1]() if degree <= 2 else Lagrange(shape, degree)


def lattice(shape: Shape, parts: int) -> np.ndarray:
    """Evenly spaced points in the reference cell, (dim, points)."""
    index = np.array(list(product(range(parts + 1), repeat=shape.dim))).T
    return (index[:, index.sum(axis=0) <= parts] if shape.simplex else index) / parts


class Lagrange(skfem.ElementH1):
    """Its nodes are evenly spaced, and listed by corner, edge, facet and interior."""

    nodal_dofs = 1

    def __init__(self, shape: Shape, degree: int) -> None:
        self.refdom = refdom = shape.refdom
        self.maxdeg = degree * (1 if shape.simplex else shape.dim)
        points = lattice(shape, degree)
        weights = tabulate(shape.elements[0](), points)[0]
        corners = list(range(len(weights)))

        def inside(entity: list[int]) -> np.ndarray:
            return np.flatnonzero(np.equal(weights.T > 1e-12, np.isin(corners, entity)).all(axis=1))

        edges, facets = refdom.edges or [], refdom.facets if shape.dim > 1 else []
        self.edge_dofs = len(inside(edges[0])) if edges else 0
        self.facet_dofs = len(inside(facets[0])) if facets else 0
        self.interior_dofs = len(inside(corners))
        self.dofnames = ["u"] * (1 + self.edge_dofs + self.facet_dofs + self.interior_dofs)
        order = [int(inside([corner])[0]) for corner in corners]
        #: For each edge and facet: its corners, the rows of its nodes, and their weights.
        self._shared = []
        for entity in (*edges, *facets):
            nodes = inside(entity)
            if len(nodes) > 1:
                rows = len(order) + np.arange(len(nodes))
                self._shared.append((entity, rows, weights[np.ix_(entity, nodes)].T))
            order += nodes.tolist()
        self.doflocs = points[:, order + inside(corners).tolist()].T

        # A basis function is a product of polynomials in the distances from the cell's sides.
        unit = np.eye(shape.dim)
        far = -np.ones((1, shape.dim)) if shape.simplex else -unit
        self._slopes = degree * np.vstack([unit, far])
        self._offsets = degree * np.repeat([0.0, 1.0], [shape.dim, len(far)])
        self._factors = [Polynomial([1.0])]
        for k in range(degree):
            self._factors.append(self._factors[-1] * Polynomial([-k, 1.0]) / (k + 1))
        self._derivatives = [factor.deriv().coef for factor in self._factors]

    def lbasis(self, X: np.ndarray, i: int) -> tuple[np.ndarray, np.ndarray]:
        powers = np.rint(self._slopes @ self.doflocs[i] + self._offsets).astype(int)
        value, gradient = np.ones(X.shape[1:]), np.zeros(X.shape)
        for power, slope, offset in zip(powers, self._slopes, self._offsets, strict=True):
            if power:
                distance = np.tensordot(slope, X, 1) + offset
                factor = np.polyval(self._factors[power].coef[::-1], distance)
                change = np.polyval(self._derivatives[power][::-1], distance)
                gradient = gradient * factor + np.multiply.outer(slope, value * change)
                value = value * factor
        return value, gradient

    def oriented(self, dofs: np.ndarray) -> np.ndarray:
        """Each cell's dofs, with those of an edge or a face in an order that its cells agree on."""
        for entity, rows, weights in self._shared:
            ranks = dofs[entity].argsort(axis=0).argsort(axis=0)
            places = (weights @ _RADIX**ranks).argsort(axis=0).argsort(axis=0)
            dofs[rows] = dofs[rows[0]] + places
        return dofs
