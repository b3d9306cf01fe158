"""Which terms a problem's varying coefficients make, and how each is discretised."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_matrix

from .. import kernels
from ..assembly import ONE, Assembler, diagonal_matrix
from ..data import Datum
from ..equation import Equation
from ..geometry import quadrature_points
from ..origins import REACTION, Origin
from ..space import Space
from .exchange import Exchange
from .flows import Advection, Conduction, Flow, Function, Kirchhoff, Supply, own
from .laws import Tabulated
from .places import at_nodes, like_mass, with_gradients
from .stores import FunctionStore, Store, TabulatedStore
from .streamlines import Streamlines


def varying_flows(
    assembler: Assembler, equations: Sequence[Equation], stabilize: bool
) -> Iterator[Flow]:
    """Not collective. Every rank gets the same terms, though some may have no points."""
    space, count = assembler.space, len(equations)
    for species, equation in enumerate(equations):
        for cells, datum in equation.diffusion.varying(space):
            if datum.curve is None:
                yield Conduction(species, count, with_gradients(space, cells), datum)
            else:
                places = at_nodes(space, assembler.diffusion([(cells, ONE)]))
                yield Kirchhoff(species, places, Tabulated(datum.curve))
        for cells, datum in equation.advection.varying(space):
            yield Advection(species, count, with_gradients(space, cells), datum)
        if stabilize and not equation.advection.zero:
            yield Streamlines(space, equation, species, count)
        for other, reaction in equation.reactions.items():
            for cells, datum in reaction.varying(space):
                places = like_mass(assembler, cells)
                yield Supply(
                    species, count, places, _exchange(places.x, datum, None, other), REACTION
                )
        for name, conductance in equation.contact.items():
            if conductance.takes_t:
                yield Exchange(space, name, conductance, species, count, assembler.lumped)
        for name, (transfer, ambient) in equation.varying_robin.items():
            places = like_mass(assembler, name)
            function = _exchange(places.x, transfer, ambient, species)
            yield Supply(species, count, places, function, Origin("boundary", name))


def _exchange(x: np.ndarray, rate: Datum, ambient: Datum | None, species: int) -> Function:
    def inflow(t: float, u: np.ndarray) -> np.ndarray:
        gap = (0.0 if ambient is None else ambient(x, t)) - own(u, species)
        return rate(x, t, u) * gap

    return inflow


def stores(
    assembler: Assembler, equations: Sequence[Equation], form: csr_matrix | None
) -> Iterator[Store]:
    """All of the storage, given the matrix of a ``mass_form`` if there is one. Not collective.

    Peaks of capacity are lumped at the nodes. On a consistent mass matrix, a node that takes up
    latent heat would throw its neighbours by a good part of the latent heat over the capacity.
    """
    space = assembler.space
    lumpable = assembler.lumped or space.lumpable
    for species, equation in enumerate(equations):
        fixed = list(equation.capacity.pieces(space))
        for cells, datum in equation.capacity.varying(space):
            if datum.curve is None:
                yield FunctionStore(species, at_nodes(space, assembler.mass([(cells, ONE)])), datum)
                continue
            least = min(datum.curve.values)
            fixed.append((cells, Datum(datum.label, least)))
            matrix = _lumped(space, cells) if lumpable else assembler.mass([(cells, ONE)])
            yield TabulatedStore(species, at_nodes(space, matrix), Tabulated(datum.curve, least))
        for cells, datum in equation.latent_heat.varying(space):
            assert datum.curve is not None
            places = at_nodes(space, _lumped(space, cells))
            yield TabulatedStore(species, places, Tabulated(datum.curve))
        if fixed:
            yield Store(species, at_nodes(space, assembler.mass(fixed) if form is None else form))


def _lumped(space: Space, cells: np.ndarray | None) -> csr_matrix:
    """By rows where that gives positive masses; otherwise each cell's diagonal, scaled to fit."""
    if space.lumpable:
        return Assembler(space, lumped=True).mass([(cells, ONE)])
    total = np.zeros(space.size)
    for chunk in quadrature_points(space, cells):
        diagonals = kernels.mass(chunk, chunk.evaluate(ONE))[:, :: len(chunk.nodes) + 1]
        shares = diagonals / diagonals.sum(axis=1, keepdims=True)
        np.add.at(total, chunk.nodes.T, shares * chunk.dx.sum(axis=1, keepdims=True))
    return diagonal_matrix(total)
