"""Initial data at the nodes."""

from __future__ import annotations

import numpy as np

from ..core.errors import InputError
from . import kernels
from .equation import Equation, Regional
from .geometry import quadrature_points
from .space import Space


def _nodal(space: Space, label: str, values: np.ndarray) -> np.ndarray:
    if not space.comm.any(values.shape != (space.total,)):
        values = values[space.node_keys[: space.own]]
    elif space.comm.any(values.shape != (space.own,)):
        raise InputError(
            f"{label} has shape {values.shape}, but there are {space.total} nodes (after "
            "refinement, without unused points); give a value for each, or a function f(x)"
        )
    if space.comm.any(not np.isfinite(values).all()):
        raise InputError(f"{label} has a NaN or infinite value")
    return values


def _by_region(space: Space, initial: Regional, capacity: Regional) -> np.ndarray:
    """Where regions meet, the mean weighted by capacity: degree 1 then has the right heat."""
    heat, mass = np.zeros(space.size), np.zeros(space.size)

    def masses(cells: np.ndarray | None) -> np.ndarray:
        total = np.zeros(space.size)
        for chunk in quadrature_points(space, cells):
            entries = kernels.mass(chunk, capacity.at(space, chunk.cells, chunk.x))
            np.add.at(total, chunk.nodes.T, entries[:, :: len(chunk.nodes) + 1])
        return total

    with space.comm.agree(initial.label):
        mass += masses(None)
        for cells, datum in initial.pieces(space):
            weights = masses(cells)
            nodes = np.flatnonzero(weights)
            heat[nodes] += weights[nodes] * datum(space.points[:, nodes])
    return space.halo.collect(heat) / space.halo.collect(mass)


def initial_values(space: Space, equation: Equation, mesh: object = None) -> np.ndarray:
    """One species' values at the own nodes. Collective."""
    initial = equation.initial
    if isinstance(initial, np.ndarray):
        return _nodal(space, f"initial{equation.of}", initial)
    if None not in initial.data:
        return _by_region(space, initial, equation.capacity)
    with space.comm.agree(initial.label):
        values = initial.data[None](space.points[:, : space.own])
    return np.broadcast_to(values, space.own)
