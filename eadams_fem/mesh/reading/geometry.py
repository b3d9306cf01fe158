"""Flatten a mesh into its own dimension, and check that its cells can be computed on."""

from __future__ import annotations

import numpy as np
import skfem
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree
from skfem.quadrature import get_quadrature

from ...core.errors import InputError

# Relative to the mesh's extent. Files often hold only six or seven digits.
_FLATNESS = 1e-5


def flatten(points: np.ndarray, used: np.ndarray, dimension: int) -> np.ndarray:
    """Coordinates in the line or plane of the used points, with all lengths kept."""
    if points.shape[1] < dimension:
        raise InputError(f"its {dimension}D cells have only {points.shape[1]} coordinates")
    if not np.isfinite(points[used]).all():
        raise InputError("some of its coordinates are NaN or infinite")
    if points.shape[1] == dimension:
        return points
    extents = np.ptp(points[used], axis=0)
    by_extent = np.argsort(-extents, kind="stable")
    axes = np.sort(by_extent[:dimension])
    if extents[by_extent[dimension]] <= 1e-7 * extents[by_extent[dimension - 1]]:
        return points[:, axes]
    centred = points[used] - points[used].mean(axis=0)
    directions = np.linalg.eigh(centred.T @ centred)[1]
    if np.abs(centred @ directions[:, :-dimension]).max() > _FLATNESS * extents.max():
        what, group = [("curved line", "Surface"), ("curved shell", "Volume")][dimension - 1]
        raise InputError(
            f"its {dimension}D cells form a {what}, and only flat ones can be used. If they are "
            f"the boundary of a body, mesh that too (in Gmsh, add a Physical {group})"
        )
    # The new axes are the shadows of the old ones that lie closest to the plane.
    span = directions[:, -dimension:]
    closeness = np.linalg.norm(span, axis=1).round(6)
    axes = np.sort(np.argsort(-closeness, kind="stable")[:dimension])
    if dimension == 2 and abs(np.linalg.det(span[axes])) < 0.1:
        axes = np.array([axes[0], 3 - axes.sum()])
    frame, triangle = np.linalg.qr(span @ span[axes].T)
    return points @ (frame * np.sign(np.diag(triangle)))


def check_cells(mesh: skfem.Mesh) -> None:
    """Refuse flat, tangled and overlapping cells. Either orientation will do."""
    element = mesh.elem()
    places = get_quadrature(element.refdom, 3)[0][:, : 1 if mesh.affine else None]
    nodes = mesh.doflocs[:, mesh.t if mesh.affine else mesh.dofs.element_dofs]
    nodes = nodes - nodes[:, :1]
    slopes = np.array([element.lbasis(places, i)[1] for i in range(nodes.shape[1])])
    volumes = []
    for slope in np.moveaxis(slopes, -1, 0):
        jacobians = np.einsum("inc,nj->cij", nodes, slope)
        scale = np.linalg.norm(jacobians, axis=1).prod(axis=1)
        volumes.append(np.linalg.det(jacobians) / np.where(scale > 0, scale, 1.0))
    low, high = np.min(volumes, axis=0), np.max(volumes, axis=0)
    crowded = (np.bincount(mesh.t2f.ravel())[mesh.t2f] > 2).any(axis=0)
    for faulty, fault in [
        ((low < 1e-13) & (high > -1e-13), "degenerate (flat or tangled)"),
        (crowded, "overlapping (three or more meet at one facet)"),
    ]:
        if faulty.any():
            where = place(mesh.p[:, mesh.t[:, faulty.argmax()]].mean(axis=1))
            raise InputError(
                f"{faulty.sum()} of its {len(faulty)} cells are {fault}, the first near {where}; "
                "mesh it again"
            )


def touching_pieces(mesh: skfem.Mesh) -> str | None:
    """A warning if bodies have nodes in the same place without sharing them."""
    corners = mesh.t
    links = (np.ones(corners.size), (np.tile(corners[0], len(corners)), corners.ravel()))
    count, piece = connected_components(coo_matrix(links, (mesh.nvertices,) * 2), directed=False)
    if count == 1:
        return None
    outer = mesh.boundary_nodes()
    reach = 1e-9 * np.ptp(mesh.p, axis=1).max()
    pairs = outer[cKDTree(mesh.p[:, outer].T).query_pairs(reach, output_type="ndarray")]
    pairs = pairs[piece[pairs[:, 0]] != piece[pairs[:, 1]]]
    if len(pairs) == 0:
        return None
    return (
        f"separate bodies touch at {place(mesh.p[:, pairs.min()])} but share no nodes, so nothing "
        "flows between them unless you give a contact there; to join them in Gmsh, use Coherence "
        "or BooleanFragments"
    )


def place(point: np.ndarray) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"
