"""From what a file says to a scikit-fem mesh with named regions and boundaries."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import skfem

from ...core.errors import InputError
from ..shapes import shape_of
from . import cells as cell_tools
from . import joining, tetrahedra
from .boundaries import add_node_sets, named_facets
from .faces import SIDES
from .file_data import FileData, FileField, FileNodes
from .geometry import check_cells, flatten, touching_pieces
from .raw import CORNERS, RawBlock, RawMesh

#: A named point is in the plane of the mesh if its distance to a node keeps this many digits.
_IN_PLANE = 1e-6


def build_mesh(raw: RawMesh) -> skfem.Mesh:
    """The mesh. What the user should be warned of is added to ``raw.doubts``."""
    dimension = raw.dimension
    if dimension == 0:
        raise InputError("it has no cells; mesh the geometry before saving")
    blocks = [block for block in raw.blocks if len(block.nodes)]
    for block in blocks:
        if block.nodes.min() < 0 or block.nodes.max() >= len(raw.points):
            raise InputError(f"a {block.shape} cell uses a node that is not defined")
    body = [block for block in blocks if block.dimension == dimension]
    cell_tools.check_supported(body)
    used = np.unique(np.concatenate([block.nodes.ravel() for block in body]))
    x = flatten(raw.points, used, dimension)

    listed = np.concatenate([block.corners.ravel() for block in body])
    distinct = np.unique(listed)
    # In discontinuous output no cell shares a node.
    loose = len(distinct) == len(listed) and sum(len(block.nodes) for block in body) > 1
    same = joining.coinciding(x, distinct) if loose or raw.in_pieces else joining.tied(raw)
    body = [replace(block, nodes=same[block.nodes]) for block in body]
    facets = [replace(b, nodes=same[b.nodes]) for b in blocks if b.dimension == dimension - 1]

    # The nodal arrays ride along as further coordinates, so that new nodes get values too.
    arrays = {name: v for name, v in raw.point_data.items() if _is_scalar(v, len(x))}
    table = np.column_stack([x, *map(np.ravel, arrays.values())])
    with np.errstate(invalid="ignore"):
        cells, table, facets, cut_faces = _one_shape(body, table, facets)
    points = table[:, :dimension]
    vertices = np.unique(cells.corners)
    if loose:
        vertices = vertices[np.lexsort(points[vertices].T[::-1])]
    numbers = np.full(len(points), -1)
    numbers[vertices] = np.arange(len(vertices))
    numbers[: len(same)] = numbers[same]

    mesh = _geometry(cells, points, vertices, numbers)
    check_cells(mesh)
    regions = {name: rows.astype(np.int32) for name, rows in cells.groups.items() if len(rows)}
    mesh = replace(mesh, _subdomains=regions, _boundaries=named_facets(mesh, facets, numbers, raw))
    add_node_sets(mesh, numbers, numbers[cut_faces], raw)
    if dimension == 3:
        lines = [block for block in blocks if block.dimension == 1]
        names = (name for b in lines for name, rows in b.groups.items() if len(rows))
        raw.leave_out("groups of lines, which bound no solid", filter("0".__ne__, names))
    if touching := touching_pieces(mesh):
        raw.doubts.append(touching)

    numbering = cell_tools.in_skfem_order(cells).astype(np.int32)
    # scikit-fem has no quadratic lines, but their middle nodes may be off centre.
    curved = mesh.p.shape[1] > len(vertices) or (dimension == 1 and len(numbering) > 2)
    nodes = FileNodes(shape_of(mesh), np.ascontiguousarray(points.T), len(x), numbering, curved)
    fields = {name: FileField(nodes, table[:, dimension + i]) for i, name in enumerate(arrays)}
    mesh.file_data = FileData(_named_points(raw, x, used[0]), raw.axisymmetric, fields, nodes)
    return mesh


def _is_scalar(values: np.ndarray, count: int) -> bool:
    return values.size == len(values) == count and values.dtype.kind in "iuf"


def _one_shape(
    body: list[RawBlock], points: np.ndarray, facets: list[RawBlock]
) -> tuple[RawBlock, np.ndarray, list[RawBlock], np.ndarray]:
    """The cells, points and facets, and the quadrilateral faces that were cut in two."""
    shapes = dict.fromkeys(block.shape for block in body)
    body = [cell_tools.join([block for block in body if block.shape == s]) for s in shapes]
    if body[0].dimension == 3 and tetrahedra.are_needed(body):
        cells, points, cutter = tetrahedra.split(body, points)
        facets = [cutter.facets(block) if block.shape == "quad" else block for block in facets]
        faces = np.vstack([block.nodes[:, SIDES[block.shape]].reshape(-1, 4) for block in body])
        return cells, points, facets, faces[faces[:, 2] != faces[:, 3]]
    for index, block in enumerate(body):
        body[index], points = cell_tools.complete(block, points)
        if block.shape == "quad" and (len(body) > 1 or cell_tools.is_collapsed(block).any()):
            body[index] = cell_tools.split(body[index], points)
    cells = cell_tools.join(body) if len(body) > 1 else body[0]
    return cells, points, facets, np.zeros((0, 4), dtype=np.int64)


def _named_points(raw: RawMesh, x: np.ndarray, anchor: int) -> dict[str, np.ndarray]:
    found = RawMesh(raw.points, [])
    for block in raw.blocks:
        for name, rows in block.groups.items() if block.dimension == 0 else ():
            found.add_nodes(name, block.nodes[rows, 0])
    single = {name: nodes for name, nodes in raw.node_sets.items() if len(np.unique(nodes)) == 1}
    points, astray = {}, []
    for name, nodes in (single | found.node_sets).items():
        nodes = np.unique(nodes)
        before, after = (np.linalg.norm(p[nodes] - p[anchor], axis=1) for p in (raw.points, x))
        if not np.allclose(after, before, rtol=_IN_PLANE, atol=0):
            astray.append(name)
        elif len(nodes):
            points[name] = x[nodes].T
    raw.leave_out("points that lie off the plane or line of the mesh", astray)
    return points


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
