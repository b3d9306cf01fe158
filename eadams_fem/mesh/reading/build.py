"""From what a file says to a scikit-fem mesh with named regions and boundaries."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import skfem

from ...core.errors import InputError
from . import cells as cell_tools
from .geometry import check_cells, flatten, touching_pieces
from .raw import CORNERS, RawBlock, RawMesh


def build_mesh(raw: RawMesh) -> tuple[skfem.Mesh, list[str]]:
    """The mesh, and what the user should be warned of."""
    blocks = [block for block in raw.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension == 0:
        raise InputError("it has no cells: it is truncated, or was saved unmeshed")
    blocks = [block for block in blocks if block.dimension >= dimension - 1]
    for block in blocks:
        if block.nodes.min() < 0 or block.nodes.max() >= len(raw.points):
            raise InputError(f"a {block.shape} cell uses a node that is not defined")
    body = [block for block in blocks if block.dimension == dimension]
    cell_tools.check_supported(body)
    cells, points = _one_shape(body, raw.points)

    corners = cells.corners
    same = np.arange(len(points))
    if len(corners) > 1 and len(np.unique(corners)) == corners.size:
        # No cell shares a node, as in discontinuous output: join them by position.
        same = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    _, first = np.unique(same[corners], return_index=True)
    vertices = corners.ravel()[first]
    numbers = np.full(len(points), -1)
    numbers[same[vertices]] = np.arange(len(vertices))
    numbers = numbers[same]

    mesh = _geometry(cells, points, vertices, numbers)
    check_cells(mesh)
    regions = {name: rows.astype(np.int32) for name, rows in cells.groups.items() if len(rows)}
    facets = [block for block in blocks if block.dimension < dimension]
    boundaries, doubts = _named_facets(mesh, facets, numbers)
    for name, nodes in raw.node_sets.items():
        chosen = np.isin(np.arange(len(vertices)), numbers[np.isin(np.arange(len(points)), nodes)])
        if name not in boundaries and len(found := _spanned(mesh, chosen, regions.get(name))):
            boundaries[name] = found
    if touching := touching_pieces(mesh):
        doubts.append(touching)
    return replace(mesh, _subdomains=regions, _boundaries=boundaries), doubts


def _one_shape(body: list[RawBlock], points: np.ndarray) -> tuple[RawBlock, np.ndarray]:
    used = np.unique(np.concatenate([block.nodes.ravel() for block in body]))
    points = flatten(points, used, body[0].dimension)
    by_shape: dict[str, RawBlock] = {}
    for shape in dict.fromkeys(block.shape for block in body):
        joined = cell_tools.join([block for block in body if block.shape == shape])
        by_shape[shape], points = cell_tools.complete(joined, points)
    quads = by_shape.get("quad")
    if quads is not None and (len(by_shape) > 1 or cell_tools.is_collapsed(quads).any()):
        by_shape["quad"] = cell_tools.split(quads, points)
        return cell_tools.join(list(by_shape.values())), points
    return next(iter(by_shape.values())), points


def _geometry(
    cells: RawBlock, points: np.ndarray, vertices: np.ndarray, numbers: np.ndarray
) -> skfem.Mesh:
    """A second-order mesh if some cell is curved, and otherwise a first-order one."""
    linear, quadratic = cell_tools.MESH_TYPES[cells.shape]
    nodes, count = cell_tools.in_skfem_order(cells), CORNERS[cells.shape]
    places = np.ascontiguousarray(points[vertices].T)
    corners = np.ascontiguousarray(numbers[nodes[:count]])
    if len(nodes) == count or quadratic is None:
        return linear(places, corners)
    reference = quadratic.elem.doflocs.T
    weights = np.array([linear.elem().lbasis(reference, i)[0] for i in range(count)])
    given = points.T[:, nodes]
    straight = np.einsum("inc,nm->imc", given[:, :count], weights)
    if (
        np.abs(given - straight).max(axis=(0, 1)) <= 1e-8 * np.ptp(given, axis=1).max(axis=0)
    ).all():
        return linear(places, corners)
    dofs = quadratic(places, corners).dofs.element_dofs
    places = np.empty((len(places), dofs.max() + 1))
    places[:, dofs] = given
    return quadratic(places, corners)


def _named_facets(
    mesh: skfem.Mesh, blocks: list[RawBlock], numbers: np.ndarray
) -> tuple[dict[str, np.ndarray], list[str]]:
    listed: dict[str, list[np.ndarray]] = {}
    strays: dict[str, int] = {}
    for block in blocks:
        for name, rows in block.groups.items():
            if CORNERS.get(block.shape) == len(mesh.facets):
                listed.setdefault(name, []).append(numbers[block.corners[rows]])
            else:
                strays[name] = strays.get(name, 0) + len(rows)
    groups = {name: np.concatenate(parts) for name, parts in listed.items()}
    labels = cell_tools.row_labels(np.concatenate([mesh.facets.T, *groups.values()]))
    start = mesh.facets.shape[1]
    facet_of = np.full(len(labels), -1, dtype=np.int32)
    facet_of[labels[:start]] = np.arange(start)
    boundaries = {}
    for name, rows in groups.items():
        found = facet_of[labels[start : start + len(rows)]]
        start += len(rows)
        strays[name] = strays.get(name, 0) + int((found < 0).sum())
        if (found >= 0).any():
            boundaries[name] = np.unique(found[found >= 0])
    return boundaries, [
        f"{count} elements of the boundary {name!r} are not sides of any cell, and were left out"
        for name, count in strays.items()
        if count
    ]


def _spanned(mesh: skfem.Mesh, chosen: np.ndarray, region: np.ndarray | None) -> np.ndarray:
    """The outer facets between chosen vertices; or the inner ones, if they reach more of them."""
    if region is not None and chosen[mesh.t[:, region]].all():
        return np.empty(0, dtype=np.int32)  # the nodes of a region, not a boundary
    facets = np.flatnonzero(chosen[mesh.facets].all(axis=0)).astype(np.int32)
    outer = facets[mesh.f2t[1, facets] < 0]
    is_solid = chosen[mesh.t].all(axis=0).any()
    reaches_inside = len(np.unique(mesh.facets[:, facets])) > len(np.unique(mesh.facets[:, outer]))
    return facets if reaches_inside and not is_solid else outer
