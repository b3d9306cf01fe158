"""The residual of a finite element solution at one time, cell by cell.

For a cell K of size h, with diffusion κ, capacity c and reaction r, in a run of length T::

    η_K² = w_K ‖R‖²_K + Σ_F w_F ‖J‖²_F        1/w_K = 4(4p² − 1) κ/h² + c/T + max(r, 0)

R is what is left of the equation, and J of the balance of fluxes on a facet F. 1/w_F sums
|K|/(|F| w_K) over the cells at F. The constant is that of interpolation in 1D at degree p.
Coefficients that depend on t or u take their values in the solution itself. Each side
of a contact has a J of its own. The norms have the measure of the coordinates, and T is infinite
for a steady state.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fem.contact import facing_values
from ..fem.equation import Equation, Regional
from ..fem.geometry import CellPoints, Rule
from ..fem.point_sources import Deposit
from ..fem.space import Space
from .facets import Facets
from .points import cell_chunks

# Fitted on smooth solutions: R and J each see much of the same error.
_CELL_SHARE, _FACET_SHARE = 0.7, 0.3
#: An error on the scale of a cell has a square of about this times w_K times its energy.
_SQUARE_PER_ENERGY = 1.3
#: Facet points move this share inwards, where a coefficient that jumps has the cell's own value.
_INSET = 1e-6
#: Differences are exact up to degree 2 on straight cells, and a long step is safe from jumps.
_LONG_STEP = 0.05
#: Higher degrees need a step whose truncation error is negligible.
_SHORT_STEP = 1e-4
#: Stands in for an infinite 1/w_K, and leaves room for sums and products.
_INERT = 1e150


@dataclass(frozen=True)
class _Chunk:
    """The coefficients in some cells, and what follows from them. Arrays end in (cells, points)."""

    cells: np.ndarray
    x: np.ndarray
    dx: np.ndarray
    capacity: np.ndarray
    reactions: dict[int, np.ndarray]
    #: Advection minus the divergence of the flux, of each basis function; None if zero.
    transport: np.ndarray | None
    #: Turns two reference gradients into energy.
    metric: np.ndarray
    #: Each basis function's inflow at the points on the sides.
    inflow: np.ndarray


class Residual:
    """One species' residual. Making it and calling it are collective.

    u is the initial field at the local nodes, for coefficients that vary.
    """

    def __init__(
        self,
        space: Space,
        equation: Equation,
        species: int,
        span: tuple[float, float],
        u: np.ndarray | None,
    ) -> None:
        self._space, self._equation, self._species = space, equation, species
        self._duration = span[1] - span[0] or np.inf
        self._varies = any(coefficient.varies for coefficient in equation.coefficients())
        self._robin = equation.robin | equation.varying_robin
        shape = space.cells.shape
        self._linear = (
            shape.simplex
            and space.cells.curved is None
            and len(space.cell_nodes) == (space.dim + 1)
        )
        self._facets = facets = Facets(space, centres_only=self._linear)
        if self._linear:
            whole = shape.quadrature(1)[1].sum(keepdims=True)
            self._rule = Rule(space, shape.refdom.p.mean(axis=1, keepdims=True), whole)
        else:
            order = max(2, 2 * space.degree - 2 * shape.simplex)
            self._rule = Rule(space, *shape.quadrature(order))
        self._on_sides = Rule(space, facets.reference)
        fixed = np.zeros((len(space.cells), facets.reference.shape[1]))
        for name in equation.dirichlet:
            fixed[facets.on(*space.facets(name))] = 1
        self._fixed = facets.add_neighbours(fixed) > 0
        self._boundaries = {name: self._locate(name) for name in equation.neumann | self._robin}
        self._contacts = {name: self._face(name) for name in equation.contact}
        self._take_coefficients(span[0], u if self._varies else None)

    def _take_coefficients(self, t: float, u: np.ndarray | None) -> None:
        space, facets, (count, points) = self._space, self._facets, self._fixed.shape
        self._weights, self._masses = np.empty(count), np.empty(count)
        self._capacities = np.empty(count)
        areas, resistances = np.empty((count, points)), np.empty((count, points))
        self._chunks = []
        with space.comm.agree("the spatial indicator"):
            for cells in cell_chunks(space, max(points, len(self._rule.weights))):
                chunk, areas[cells], thickness, self._weights[cells] = self._prepare(cells, t, u)
                weight = self._equation.weight.at(space, cells, chunk.x)
                self._masses[cells] = (weight * chunk.dx).sum(axis=1) / chunk.dx.sum(axis=1)
                self._capacities[cells] = np.broadcast_to(chunk.capacity, chunk.dx.shape).mean(1)
                resistances[cells] = thickness / self._weights[cells, None]
                self._chunks.append(chunk)
        self._facet_weights = areas / facets.add_neighbours(resistances)
        self._facet_weights[self._fixed] = 0

    def __call__(
        self, t: float, u: np.ndarray, rate: np.ndarray, deposits: Sequence[Deposit] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's η²; and this rank's ∫ weight·error² and ∫ diffusion·|∇u|².

        u and its time derivative are given at the local nodes, with or without a species axis.
        ``deposits`` are the point sources on a 1D mesh, where a facet is a point and can hold one.
        """
        space, equation = self._space, self._equation
        if self._varies:
            self._take_coefficients(t, u)
        squares, imbalance = np.empty(len(space.cells)), np.empty_like(self._facet_weights)
        rate, energy = np.atleast_2d(rate)[self._species], 0.0
        with space.comm.agree("the spatial indicator"):
            for chunk in self._chunks:
                part = slice(chunk.cells[0], chunk.cells[-1] + 1)
                nodes = space.cell_nodes[:, part]
                local = np.take(u, nodes, axis=-1)
                values = local.swapaxes(-1, -2) @ self._rule.values
                own = local[self._species] if u.ndim == 2 else local
                own = own - own[0]
                left = chunk.capacity * (np.take(rate, nodes).T @ self._rule.values)
                for other, reaction in chunk.reactions.items():
                    left += reaction * (values[other] if u.ndim == 2 else values)
                if chunk.transport is not None:
                    left += np.einsum("fcq,fc->cq", chunk.transport, own)
                left -= equation.source.at(space, chunk.cells, chunk.x, t, values)
                squares[part] = np.einsum("cq,cq,cq->c", left, left, chunk.dx)
                imbalance[part] = np.einsum("fcq,fc->cq", chunk.inflow, own)
                slopes = own.T @ self._rule.slopes.swapaxes(0, 1)
                energy += np.einsum("kcq,klcq,lcq->", slopes, chunk.metric, slopes)
            for name, (index, x, nodes, basis) in self._boundaries.items():
                values = (np.take(u, nodes, axis=-1) * basis).sum(axis=-2)
                if name in self._robin:
                    transfer, ambient = self._robin[name]
                    own = np.atleast_2d(values)[self._species]
                    imbalance[index] -= transfer(x, t, values.copy()) * (ambient(x, t) - own)
                if name in equation.neumann:
                    imbalance[index] -= equation.neumann[name](x, t, values)
            for name, (index, x, here, there) in self._contacts.items():
                near, far = (here @ u.T).T, (there @ u.T).T
                gap = np.atleast_2d(near - far)[self._species]
                imbalance[index] += equation.contact[name](x, t, (near + far) / 2) * gap
            for deposit in deposits:
                if deposit.species == self._species:
                    self._subtract(deposit, imbalance)
        jumps = self._facets.add_neighbours(imbalance)
        squares *= _CELL_SHARE * self._weights
        squares += _FACET_SHARE * np.einsum("cq,cq,cq->c", jumps, jumps, self._facet_weights)
        return squares, np.array(
            [_SQUARE_PER_ENERGY * (self._masses * self._weights) @ squares, energy]
        )

    def _subtract(self, deposit: Deposit, imbalance: np.ndarray) -> None:
        """Take the sources that are on a vertex out of its balance. Others show as a residual."""
        space, shape = self._space, (-1, len(self._space.cell_nodes))
        for nodes, load in zip(
            deposit.nodes.reshape(shape), deposit.load.reshape(shape), strict=True
        ):
            side = int(np.abs(load).argmax())
            area = float(space.radial(space.points[0, nodes[side]]))
            if (
                side < 2
                and area
                and np.abs(np.delete(load, side)).sum() <= _INSET * abs(load[side])
            ):
                cell = np.argmax(space.cell_nodes[side] == nodes[side])
                imbalance[cell, side * self._facets.each] -= load[side] / area

    def gain_over(self, duration: float) -> np.ndarray:
        """Each cell's weight, over the one that it has in a run of that length."""
        return 1 + self._weights * self._capacities * (1 / duration - 1 / self._duration)

    def energies(self, values: np.ndarray) -> np.ndarray:
        """``∫ diffusion·|∇v|²`` in each cell, for v at the local nodes. Not collective."""
        result = np.empty(len(self._space.cells))
        for chunk in self._chunks:
            local = values[self._space.cell_nodes[:, chunk.cells]]
            slopes = (local - local[0]).T @ self._rule.slopes.swapaxes(0, 1)
            result[chunk.cells] = np.einsum("kcq,klcq,lcq->c", slopes, chunk.metric, slopes)
        return np.maximum(result, 0.0)

    def _prepare(
        self, cells: np.ndarray, t: float, u: np.ndarray | None
    ) -> tuple[_Chunk, np.ndarray, np.ndarray, np.ndarray]:
        """The chunk; each side point's measure, and the cell's thickness there; its weight."""
        space, equation = self._space, self._equation
        inner = CellPoints(space, cells, self._rule)
        dx = inner.dx

        def inside(coefficient: Regional) -> np.ndarray:
            return coefficient.at(space, cells, inner.x, t, inner.interpolate(u))

        diffusion = inside(equation.diffusion)
        capacity = inside(equation.capacity) + inside(equation.latent_heat)
        reactions = {
            other: inside(reaction)
            for other, reaction in equation.reactions.items()
            if not reaction.zero
        }
        transport = None
        if not self._linear or any(d.constant is None for d in equation.diffusion.data.values()):
            transport = -self._divergence(inner, t, u)
        if space.radial.power:
            spreading = inner.derivative(diffusion[0]) * (space.radial.power / inner.x[0])
            transport = -spreading if transport is None else transport - spreading
        if not equation.advection.zero:
            carried = inner.derivative(inside(equation.advection))
            transport = carried if transport is None else transport + carried
        metric = np.einsum("ijcq,jlcq->ilcq", diffusion, inner.inverse)
        metric = np.einsum("ikcq,ilcq->klcq", inner.inverse, metric) * dx

        outer = CellPoints(space, cells, self._on_sides)
        normals = np.einsum("ikcq,kq->icq", outer.inverse, self._facets.normals) * outer.stretch
        areas = np.linalg.norm(normals, axis=0)
        x = outer.x + _INSET * (inner.x.mean(axis=2, keepdims=True) - outer.x)
        on_sides = equation.diffusion.at(space, cells, x, t, outer.interpolate(u))
        conormals = np.einsum("icq,ijcq->jcq", normals, on_sides)
        inflow = outer.derivative(conormals / areas)
        thickness = (inner.stretch * inner.weights).sum(axis=1)[:, None] / (
            areas * self._facets.each
        )
        areas = areas * space.radial(outer.x[0])

        corners = space.cells.points[:, space.cells.corners[:, cells]]
        h2 = ((corners[:, :, None] - corners[:, None]) ** 2).sum(axis=0).max(
            axis=(0, 1)
        ) / space.dim
        kappa = np.trace(diffusion) / space.dim
        decay = capacity / self._duration + np.maximum(reactions.get(self._species, 0.0), 0.0)
        stiffness = (4 * (4 * space.degree**2 - 1) * kappa / h2[:, None] + decay).mean(axis=1)
        # A steady cell that neither conducts nor reacts has no energy to be wrong in.
        weights = 1 / np.where(stiffness > 0, stiffness, _INERT)
        chunk = _Chunk(cells, inner.x, dx, capacity, reactions, transport, metric, inflow)
        return chunk, areas, thickness, weights

    def _divergence(self, inner: CellPoints, t: float, u: np.ndarray | None) -> np.ndarray:
        """∇·(diffusion ∇φ) by central differences, which also serve curved cells and any f(x)."""
        space, cells = self._space, inner.cells
        step = _LONG_STEP if space.degree <= 2 else _SHORT_STEP
        total = np.zeros((len(space.cell_nodes), *inner.dx.shape))
        for k, shift in enumerate(step * np.eye(space.dim)[:, :, None]):
            for sign in (1, -1):
                near = CellPoints(space, cells, Rule(space, self._rule.points + sign * shift))
                diffusion = self._equation.diffusion.at(
                    space, cells, near.x, t, near.interpolate(u)
                )
                direction = np.einsum("icq,ijcq->jcq", inner.inverse[:, k], diffusion)
                total += sign * near.derivative(direction)
        return total / (2 * step)

    def _locate(
        self, name: str
    ) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, np.ndarray, np.ndarray]:
        """A boundary's points: their index and places, and the nodes and basis values there."""
        cells, columns = index = self._facets.on(*self._space.facets(name))
        points = CellPoints(self._space, cells, self._on_sides)
        x = points.x[:, np.arange(len(cells)), columns]
        return index, x, self._space.cell_nodes[:, cells], points.values[:, columns]

    def _face(self, name: str) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, Any, Any]:
        """The points on both sides of a contact, and the maps to u there and opposite."""
        space, facets = self._space, self._facets
        pairs = np.hstack([space.cells.contacts[name], space.cells.contacts[name][::-1]])
        cells, columns = index = facets.on(*np.divmod(pairs[0], len(space.cells.shape.sides)))
        x = CellPoints(space, cells, self._on_sides).x[:, np.arange(len(cells)), columns]
        reference = facets.reference[:, columns.reshape(-1, facets.each)]
        return index, x, *facing_values(space, pairs, reference)
