"""Initial data at the nodes."""

from __future__ import annotations

import warnings

import numpy as np
from scipy.spatial import cKDTree

from ..core.errors import InputError
from ..mesh.reading.file_data import FileData, FileField, file_data
from ..system.system import Stored
from . import kernels
from .equation import Equation, Regional
from .geometry import quadrature_points
from .space import Space
from .transfer import nudges, transfer

#: Values are suspected of being in the file's order if that makes them this much smoother.
_SMOOTHER = 0.7
#: The share of a nudge that takes a node of a contact past rounding, into its own side.
_ASIDE = 1e-9
#: This share takes any node into its own body, where two bodies touch with no contact.
_OWN_BODY = 1e-5


def _from_file(space: Space, field: FileField) -> np.ndarray:
    """Each node is looked up in a cell of its own, which keeps the two sides of a gap apart."""
    cells = np.empty(space.size, dtype=np.int64)
    cells[space.cell_nodes] = space.cell_origins
    return field.in_cells(cells[: space.own], space.points[:, : space.own])


def _warn_of_file_order(space: Space, label: str, values: np.ndarray, data: FileData) -> None:
    """Warn of values for all nodes that make more sense in the file's order. Collective."""
    if data.nodes is None or data.nodes.count != space.total or not np.isfinite(values).all():
        return
    listed, ours = data.nodes.x[:, : space.total], space.gather(space.points[:, : space.own])
    if np.array_equal(listed, ours):
        return

    def roughness(points: np.ndarray) -> float:
        near = cKDTree(points.T).query(points.T, min(2 * space.dim + 1, space.total))[1]
        return np.abs(values[near] - values[:, None]).sum()

    if roughness(listed) < _SMOOTHER * roughness(ours):
        warnings.warn(
            f"{label} looks as if it follows the mesh file's order of nodes, but it is read in "
            "the order of solution.x; give mesh.file_data.point_data[name], or a function f(x)",
            stacklevel=2,
        )


def _nodal(space: Space, label: str, values: np.ndarray, data: FileData) -> np.ndarray:
    count = data.nodes.count if data.nodes else 0
    same = [f for f in data.point_data.values() if np.array_equal(f.values[:count], values, True)]
    if not space.comm.any(not same):
        values = _from_file(space, same[0])
    elif not space.comm.any(values.shape != (space.total,)):
        _warn_of_file_order(space, label, values, data)
        values = values[space.node_keys[: space.own]]
    elif space.comm.any(values.shape != (space.own,)):
        raise InputError(
            f"{label} has shape {values.shape}, but there are {space.total} nodes (after "
            "refinement, without unused points); give a value for each, or a function f(x)"
        )
    return _finite(space, label, values)


def _finite(space: Space, label: str, values: np.ndarray) -> np.ndarray:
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
    """One species' values at the own nodes. ``mesh`` is the user's. Collective."""
    initial, data, label = equation.initial, file_data(mesh), f"initial{equation.of}"
    if isinstance(initial, np.ndarray):
        return _nodal(space, label, initial, data)
    if None not in initial.data:
        return _by_region(space, initial, equation.weight)
    given = initial.data[None].function
    if isinstance(given, FileField) and given.nodes is data.nodes:
        return _finite(space, label, _from_file(space, given))
    x = space.points[:, : space.own]
    if space.contacts:  # Data that jump at a contact give each face its own value.
        x = x + _ASIDE * nudges(space)
    with space.comm.agree(initial.label):
        values = initial.data[None](x)
    return np.broadcast_to(values, space.own)


def carried_over(earlier: Stored, space: Space, species: str | None) -> np.ndarray:
    """The last field of an earlier result, at the own nodes of any mesh. Collective."""
    system, field = earlier._last_field(space.comm)
    source: Space | None = getattr(system, "space", None)
    if source is None or source.dim != space.dim:
        raise InputError(f"initial must be the solution of a Problem on a {space.dim}D mesh")
    if len(system.species) > 1:
        if species not in system.species:
            raise InputError(
                f"initial is a solution with the species {', '.join(map(repr, system.species))}. "
                "Give the new one such a name, or pass the values of one as an array"
            )
        field = field[list(system.species).index(str(species))]
    field = field.reshape(-1)
    same = source.own == space.own and np.array_equal(source.points, space.points)
    if not space.comm.any(not (same and np.array_equal(source.cell_nodes, space.cell_nodes))):
        return field.copy()
    return transfer(source, field, space.points[:, : space.own], nudges(space, _OWN_BODY))
