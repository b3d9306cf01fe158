"""Local refinement of simplex meshes that keeps names and curved shapes."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..core.comm import Comm
from ..core.errors import InputError, SolveError
from .box import BoxMesh
from .box_names import box_cells
from .cells import Cells, cells_of
from .contacts import groups, with_contacts
from .numbering import rank_columns
from .parts import named_points
from .reading.file_data import FileData
from .shapes import tabulate
from .size import cell_shape, check_size

#: Indicators this close go together, so that rounding does not choose among symmetric cells.
_NEAR_TIE = 1e-4
#: A corner lies on its parent's side within this share of the cell: far above rounding.
_ON_SIDE = 1e-4


def check_adaptable(mesh: Any) -> None:
    shape = cell_shape(mesh)
    if not shape.simplex:
        raise InputError(
            f"adaptive refinement needs lines, triangles or tetrahedra, not {shape.name} cells; "
            "refine this mesh uniformly"
        )
    if isinstance(mesh, BoxMesh) and mesh.periodic:
        raise InputError("a periodic mesh cannot be refined adaptively; refine it uniformly")


def is_adaptable(mesh: Any) -> bool:
    return cell_shape(mesh).simplex and not (isinstance(mesh, BoxMesh) and mesh.periodic)


def whole_cells(mesh: Any, refine: int = 0) -> Cells:
    """All cells of a ``BoxMesh`` or a scikit-fem mesh, on this rank alone."""
    check_size(mesh, refine)
    if isinstance(mesh, BoxMesh):
        cells = box_cells(mesh, Comm(), refine)
        for text in cells.warnings:
            warnings.warn(text, stacklevel=2)
        return cells
    cells = replace(cells_of(mesh), named_points=named_points(mesh))
    for _ in range(refine):
        cells = cells.refined(Comm())
    return cells


def as_mesh(cells: Cells) -> Any:
    """A scikit-fem mesh of these cells, in their order and with their names."""
    kind = cells.shape.meshes[cells.curved is not None]
    mesh = kind(*map(np.ascontiguousarray, (cells.points, cells.corners)), sort_t=False)
    points = mesh.doflocs
    if cells.curved is not None:
        dofs = mesh.dofs.element_dofs
        points = np.empty((len(points), dofs.max() + 1))
        points[:, dofs] = cells.curved
    boundaries = cells.facets_in(mesh)
    mesh = replace(mesh, doflocs=points, _boundaries=boundaries, _subdomains=dict(cells.regions))
    if cells.named_points:
        mesh.file_data = FileData(cells.named_points)
    return mesh


def mark(indicator: np.ndarray, fraction: float) -> np.ndarray:
    """The fewest cells that hold ``fraction`` of the squared indicator (Dörfler's rule)."""
    squares = np.sort(indicator**2)[::-1]
    sums = np.cumsum(squares)
    smallest = squares[min(np.searchsorted(sums, fraction * sums[-1]), len(sums) - 1)]
    return np.flatnonzero(indicator**2 >= smallest * (1 - _NEAR_TIE))


def refine_marked(mesh: Any, marked: np.ndarray, contacts: Sequence[str] = ()) -> Any:
    """Split the marked cells, and as many others as keep the mesh conforming.

    Separate bodies keep matching along the boundaries that ``contacts`` names.
    """
    return _split(mesh, marked, contacts)[0]


def refine_deeply(mesh: Any, bisections: np.ndarray, contacts: Sequence[str] = ()) -> Any:
    """Split each cell until its pieces have about 2 ** −bisections of its volume, or less."""
    # A marked triangle is split in four, which would overshoot the last bisection.
    least, left = 1.5 if cell_shape(mesh).dim == 2 else 0.5, np.asarray(bisections, dtype=float)
    while (left > least).any():
        mesh, parents, shares = _split(mesh, np.flatnonzero(left > least), contacts)
        left = left[parents] + np.log2(shares)
    return mesh


def _split(
    mesh: Any, marked: np.ndarray, contacts: Sequence[str]
) -> tuple[Any, np.ndarray, np.ndarray]:
    """The new mesh; and for each of its cells, the parent and its share of that one's volume."""
    check_adaptable(mesh)
    old = whole_cells(mesh)
    shape = old.shape
    apart, old = old.corners, _welded(old, contacts)
    points, corners = _bisect(old, np.unique(marked))
    parents = _parents(old, points[:, corners].mean(axis=1))
    # Each child's corners in its parent's barycentric coordinates: (child, corner, coordinate).
    inside = _barycentric(old, parents, points[:, corners].T)
    if old.corners is not apart:
        # A vertex is told from its twin by the vertices of the bodies that it lies between.
        between = np.sort(np.where(inside > _ON_SIDE, apart.T[parents, None] + 1, 0), axis=2)
        numbers, first = rank_columns(
            np.vstack([corners.ravel(), *between.T.reshape(len(apart), -1)])
        )
        points, corners = points[:, corners.ravel()[first]], numbers.reshape(corners.shape)

    sides = np.array(shape.sides)
    opposite = sum(range(shape.dim + 1)) - sides.sum(axis=1)
    lies_on = (np.abs(inside[:, sides][..., opposite]) < _ON_SIDE).all(axis=2)
    child, side, parent_side = np.nonzero(lies_on)
    facets, parent_facets = child * len(sides) + side, parents[child] * len(sides) + parent_side

    curved = None
    if old.curved is not None:
        linear = tabulate(shape.elements[0](), old.geometry.doflocs.T)[0]
        reference = np.einsum("cvd,vn->dnc", inside[:, :, 1:], linear)
        weights = tabulate(old.geometry, reference)[0]
        curved = np.einsum("dfc,fnc->dnc", old.curved[:, :, parents], weights)
        points[:, corners] = curved[:, : len(corners)]
    new = Cells(
        shape,
        points,
        corners,
        curved,
        np.arange(points.shape[1]),
        np.arange(len(parents)),
        {name: np.flatnonzero(np.isin(parents, cells)) for name, cells in old.regions.items()},
        {name: facets[np.isin(parent_facets, named)] for name, named in old.boundaries.items()},
        facets[np.isin(parent_facets, old.outer)],
        sided=old.sided,
        named_points=old.named_points,
    )
    return as_mesh(new), parents, np.abs(np.linalg.det(inside))


def _welded(cells: Cells, contacts: Sequence[str]) -> Cells:
    """With one vertex for those that face each other, so that both bodies are split alike."""
    if not contacts:
        return cells
    pairs = np.hstack(list(with_contacts(cells, contacts, None).contacts.values()))
    near, far = map(cells.side_corners, pairs)
    far = np.take_along_axis(far, cells.facing_corners(pairs), axis=0)
    if np.array_equal(near, far):
        return cells
    labels = groups(cells.points.shape[1], near.ravel(), far.ravel())
    kept = np.unique(labels, return_index=True)[1]
    points = np.ascontiguousarray(cells.points[:, kept])
    return replace(cells, points=points, corners=labels[cells.corners])


def _bisect(old: Cells, marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # For tetrahedra scikit-fem seeds NumPy's global generator, and adds noise of a fixed size.
    scale = 2.0 ** np.frexp(np.ptp(old.points, axis=1).max())[1]
    state, log = np.random.get_state(), logging.getLogger("skfem.mesh.mesh")
    # It also warns of the memory layout of arrays that it has made itself.
    disabled, log.disabled = log.disabled, True
    try:
        mesh = old.shape.meshes[0](old.points / scale, old.corners).refined(marked)
    except (AssertionError, IndexError, ValueError) as error:
        raise SolveError(
            "scikit-fem could not refine this mesh locally; it may have coincident nodes, or "
            "need a smaller fraction of marked cells"
        ) from error
    finally:
        np.random.set_state(state)
        log.disabled = disabled
    return mesh.p * scale, mesh.t


def _barycentric(cells: Cells, which: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points (cells, n, dim) in the straight-sided cells ``which``, as (cells, n, dim + 1)."""
    vertices = cells.points[:, cells.corners[:, which]].T
    reference = (points - vertices[:, :1]) @ np.linalg.inv(vertices[:, 1:] - vertices[:, :1])
    return np.concatenate([1 - reference.sum(axis=2, keepdims=True), reference], axis=2)


def _parents(old: Cells, centres: np.ndarray) -> np.ndarray:
    """The old cell that holds each centre, tried in the order of distance."""
    tree = cKDTree(old.points[:, old.corners].mean(axis=1).T)
    parents = np.full(centres.shape[1], -1)
    tried = 0
    while (parents < 0).any() and tried < len(old):
        # Starting afresh each time, since the order of equally distant cells may change.
        tried = min(4 * tried + 2, len(old))
        left = np.flatnonzero(parents < 0)
        nearest = tree.query(centres[:, left].T, list(range(1, tried + 1)))[1]
        for candidates in nearest.T:
            holds = _barycentric(old, candidates, centres.T[left, None]).min(axis=(1, 2)) > 0
            parents[left[holds]] = candidates[holds]
    return parents
