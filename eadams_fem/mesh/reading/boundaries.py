"""Find a mesh's named facets, from elements one dimension lower and from sets of nodes."""

from __future__ import annotations

import numpy as np
import skfem

from ...core.errors import InputError
from .faces import find_rows, table, without_repeats
from .raw import CORNERS, RawBlock, RawMesh


def named_facets(
    mesh: skfem.Mesh, blocks: list[RawBlock], numbers: np.ndarray, raw: RawMesh
) -> dict[str, np.ndarray]:
    """``numbers`` is the mesh's vertex for each of the file's points, or −1."""
    listed: dict[str, list[np.ndarray]] = {}
    strays: dict[str, int] = {}
    for block in blocks:
        # Elements in no group go by the empty name: they may be shells that are no facets.
        rest = np.ones(len(block.nodes), dtype=bool)
        for rows in block.groups.values():
            rest[rows] = False
        unnamed = {"": np.flatnonzero(rest)} if block.dimension else {}
        for name, rows in (unnamed | block.groups).items():
            if CORNERS.get(block.shape) == len(mesh.facets):
                corners = block.corners[rows]
                # What is left of a collapsed cell's side has no area.
                corners = corners[(without_repeats(corners) >= 0).all(axis=1)]
                listed.setdefault(name, []).append(numbers[corners])
            else:
                strays[name] = strays.get(name, 0) + len(rows)
    groups = {name: np.concatenate(parts) for name, parts in listed.items()}
    facets = find_rows(mesh.facets.T, np.concatenate([mesh.facets.T[:0], *groups.values()]))
    boundaries, start = {}, 0
    for name, rows in groups.items():
        found = facets[start : start + len(rows)].astype(np.int32)
        start += len(rows)
        strays[name] = strays.get(name, 0) + int((found < 0).sum())
        if name and (found >= 0).any():
            boundaries[name] = np.unique(found[found >= 0])
    raw.doubts += [
        f"{count} elements of {f'the boundary {name!r}' if name else 'lower dimension'} "
        "are not sides of any cell, and were left out"
        for name, count in strays.items()
        if count
    ]
    return boundaries


def add_node_sets(
    mesh: skfem.Mesh, numbers: np.ndarray, cut_faces: np.ndarray, raw: RawMesh
) -> None:
    """Name the facets that each set spans. ``cut_faces`` count only if all four corners do."""
    regions, boundaries, idle = mesh.subdomains, mesh.boundaries, []
    for name, nodes in raw.node_sets.items():
        if len(nodes) and (nodes.min() < 0 or nodes.max() >= len(raw.points)):
            raise InputError(f"the set {name!r} lists a node that is not defined")
        chosen = np.isin(np.arange(mesh.nvertices), numbers[nodes])
        if name in regions and chosen[mesh.t[:, regions[name]]].all():
            continue  # the nodes of a region, not a boundary
        if name in boundaries:
            if np.array_equal(np.unique(mesh.facets[:, boundaries[name]]), np.flatnonzero(chosen)):
                continue
            name = f"{name} nodes"
        if len(found := _spanned(mesh, chosen, cut_faces)):
            boundaries.setdefault(name, found)
        elif len(np.unique(nodes)) > 1:
            idle.append(name)
    raw.leave_out("sets of nodes that span no side of a cell", idle)


def _spanned(mesh: skfem.Mesh, chosen: np.ndarray, cut_faces: np.ndarray) -> np.ndarray:
    """The outer facets between chosen vertices; or the inner ones, if they reach more of them."""
    facets = np.flatnonzero(chosen[mesh.facets].all(axis=0)).astype(np.int32)
    if len(partly := cut_faces[chosen[cut_faces].sum(axis=1) == 3]):
        halves = partly[:, table("012 023 123 013")].reshape(-1, 3)
        facets = facets[find_rows(halves, mesh.facets.T[facets]) < 0]
    outer = facets[mesh.f2t[1, facets] < 0]
    is_solid = chosen[mesh.t].all(axis=0).any()
    reaches_inside = len(np.unique(mesh.facets[:, facets])) > len(np.unique(mesh.facets[:, outer]))
    return facets if reaches_inside and not is_solid else outer
