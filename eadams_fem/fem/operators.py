"""The mass and stiffness matrices of all species, and what is known of their sign."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..core.errors import InputError
from .assembly import Assembler, diagonal_matrix
from .data import is_semidefinite
from .equation import Equation
from .geometry import quadrature_points
from .materials.exchange import Exchange
from .rows import Rows
from .space import Space


def _join(parts: dict[tuple[int, int], Any], count: int, size: int) -> sparse.csr_matrix:
    """One matrix from its blocks, keyed by the species of their rows and columns."""
    empty = sparse.csr_matrix((size, size))
    if count == 1 or not size:
        return parts.get((0, 0), empty)
    grid = [[parts.get((i, j), empty) for j in range(count)] for i in range(count)]
    return sparse.bmat(grid, format="csr")


def mass_matrix(
    assembler: Assembler, equations: Sequence[Equation], form: Any
) -> sparse.csr_matrix:
    """This rank's cells' share, over all local entries. Not collective."""
    space = assembler.space
    if form is None:
        parts = [assembler.mass(equation.weight.pieces(space)) for equation in equations]
        return _join({(i, i): part for i, part in enumerate(parts)}, len(parts), space.size)
    matrix = assembler.form("mass_form", form)
    if matrix.nnz and abs(matrix - matrix.T).max() > 1e-12 * abs(matrix).max():
        raise InputError("mass_form must be symmetric")
    return diagonal_matrix(matrix @ np.ones(space.size)) if assembler.lumped else matrix


def stiffness_matrix(
    assembler: Assembler, equations: Sequence[Equation], form: Any
) -> tuple[sparse.csr_matrix, sparse.csr_matrix | None]:
    """Likewise; and the advection and the user's form within it, whose sign is not known."""
    space = assembler.space
    parts: dict[tuple[int, int], Any] = {}
    unsigned: dict[tuple[int, int], Any] = {}

    def add(target: dict[tuple[int, int], Any], block: tuple[int, int], matrix: Any) -> None:
        target[block] = target[block] + matrix if block in target else matrix

    for i, equation in enumerate(equations):
        if form is None:
            add(parts, (i, i), assembler.diffusion(equation.diffusion.pieces(space)))
        else:
            add(unsigned, (i, i), assembler.form("stiffness_form", form))
        if not equation.advection.zero:
            add(unsigned, (i, i), assembler.advection(equation.advection.pieces(space)))
        for j, reaction in equation.reactions.items():
            if not reaction.zero:
                add(parts, (i, j), assembler.mass(reaction.pieces(space)))
        if equation.robin:
            add(parts, (i, i), assembler.mass((n, h) for n, (h, _) in equation.robin.items()))
        for name, conductance in equation.contact.items():
            if not conductance.takes_t:
                exchange = Exchange(space, name, conductance, i, len(equations), assembler.lumped)
                add(parts, (i, i), exchange.matrix())
    for block, matrix in unsigned.items():
        add(parts, block, matrix)
    sizes = len(equations), space.size
    return _join(parts, *sizes), _join(unsigned, *sizes) if unsigned else None


def reactions_dissipate(space: Space, equations: Sequence[Equation]) -> bool:
    """Whether the matrix of reactions and couplings is semidefinite at this rank's points."""
    terms = {
        (i, j): reaction
        for i, equation in enumerate(equations)
        for j, reaction in equation.reactions.items()
        if not reaction.zero
    }
    uniform = all(datum.constant is not None for r in terms.values() for datum in r.data.values())
    for chunk in quadrature_points(space, None) if terms else ():
        x = chunk.x[..., :1] if uniform else chunk.x
        rates = np.zeros((len(equations), len(equations), x[0].size))
        for place, reaction in terms.items():
            rates[place] = reaction.at(space, chunk.cells, x).ravel()
        rates = rates[..., np.append(True, np.diff(rates).any(axis=(0, 1)))]
        if rates.diagonal().min() < 0 or not is_semidefinite(rates).all():
            return False
    return True


def is_dominant(rows: Rows, matrix: sparse.csr_matrix) -> bool:
    """Gershgorin's test that the symmetric part is semidefinite, up to rounding. Collective."""
    symmetric = rows.assemble(matrix + matrix.T)
    diagonal = symmetric.diagonal(rows.halo.start) if rows.own else np.zeros(0)
    sizes = rows.halo.collect((abs(matrix) @ np.ones(matrix.shape[1]))[rows.entries])
    margin = 2 * diagonal - abs(symmetric) @ np.ones(symmetric.shape[1])
    return not rows.space.comm.any((margin < -1e-12 * sizes).any())
