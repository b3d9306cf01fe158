"""Degree 2 on the mesh of which a run's own is a split: a richer space with no more unknowns.

Where a large mesh resolves the solution well, that is still far more accurate than degree 1, and
costs a quarter as much as degree 2 on the run's cells. Everything here is collective.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..core.errors import InputError, SolveError
from ..fem.equation import Regional
from ..fem.problem import Problem
from ..fem.roughness import Roughness, Sampler
from ..fem.sampling import Sites
from ..fem.space import Space
from ..fem.system import FemSystem
from ..mesh.box import BoxMesh, box_counts
from ..mesh.shapes import tabulate
from .figures import Figures
from .jumps import cut_coefficients
from .lagrange import lattice

#: Data may leave their interpolant on the merged cells by this share of their range.
_RESOLVED = 0.005
#: The merged cells may have this share of the error's energy, which keeps probes within a tenth.
_MOST_ENERGY = 0.004
#: Two points are the same within this share of the mesh's extent.
_SAME = 1e-10


class Unsuited(SolveError):
    """The merged cells will not do. That is no failure: the run's own cells come next."""


def merged_space(problem: Problem, system: FemSystem, times: Sequence[float]) -> Space:
    """With the same regions and boundaries, and data that it resolves at these times."""
    space, mesh, refine = system.space, problem.bare_mesh, problem.refine - 1
    if refine < 0:
        if not isinstance(mesh, BoxMesh) or not all(
            isinstance(n, int) and n % 2 == 0 for n in mesh.cells
        ):
            raise Unsuited
        mesh, refine = replace(mesh, cells=(box_counts(mesh) // 2).tolist()), 0
    try:
        element = space.cells.shape.elements[1]()
        merged = Space(space.comm, mesh, element, refine, coordinates=space.coordinates)
    except InputError:
        raise Unsuited from None
    sizes = [
        [len(members) << dim for groups, dim in parts for members in groups.values()]
        for parts in (
            ((space.cells.regions, 0), (space.cells.boundaries, 0)),
            ((merged.cells.regions, space.dim), (merged.cells.boundaries, space.dim - 1)),
        )
    ]
    if space.comm.any(bool(merged.warnings) or sizes[0] != sizes[1]):
        raise Unsuited
    if cut_coefficients(merged, system.equations) or not _resolves(merged, system, times):
        raise Unsuited
    return merged


def _resolves(space: Space, system: FemSystem, times: Sequence[float]) -> bool:
    state = system._typical_state()
    for equation in system.equations:
        initial = equation.initial
        if equation.point_sources or not isinstance(initial, Regional) or None not in initial.data:
            return False
        ambients = [(name, pair[1]) for name, pair in equation.robin.items()]
        edges = *equation.dirichlet.items(), *equation.neumann.items(), *ambients
        for domain, datum in (*initial.pieces(space), *equation.source.pieces(space), *edges):
            if datum.constant is None and (sites := Sites.of(space, domain)).dim:
                survey = Roughness(
                    Sampler(datum, state), sites, times[: None if datum.takes_t else 1]
                )
                if survey.jump or survey.departure > _RESOLVED:
                    return False
    return True


def embedding(merged: Space, rich: Space) -> Callable[[np.ndarray], np.ndarray]:
    """The map from fields on the merged cells to the same functions on the run's cells."""
    cells, points = merged.cells, lattice(merged.cells.shape, 2 * rich.degree)
    places = tabulate(cells.geometry, points)[0].T @ cells.nodes(slice(None))
    tree = cKDTree(places.reshape(merged.dim, -1).T, balanced_tree=False, compact_nodes=False)
    distances, index = tree.query(rich.points[:, : rich.own].T)
    extent = rich.comm.max(float(np.abs(rich.points).max(initial=0.0)))
    if rich.comm.any((distances > _SAME * extent).any()):
        raise Unsuited  # The two are not shared alike among the ranks.
    table = tabulate(merged.element, points)[0].T

    def embedded(field: np.ndarray) -> np.ndarray:
        local, result = merged.halo.spread(field), np.empty((*field.shape[:-1], rich.own))
        for row in np.ndindex(field.shape[:-1]):
            result[row] = (table @ local[row][merged.cell_nodes]).ravel()[index]
        return result

    return embedded


def is_good(figures: Sequence[Figures]) -> bool:
    """Whether the merged cells have proved much better than the run at these times."""
    return all((f.coarseness + f.singular <= _MOST_ENERGY).all() for f in figures)
