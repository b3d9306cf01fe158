"""Make the meshes in meshes/ and those of the examples: ``python scripts/make_meshes.py [FOLDER]``.

Nodes are spaced evenly along the outlines, seeded on a lattice inside, and relaxed by springs
along the edges of their Delaunay triangulation. Nothing is random. Lengths are in metres.
"""

import sys
from itertools import pairwise
from pathlib import Path

import meshio
import numpy as np
from scipy.spatial import Delaunay, cKDTree

ROOT = Path(__file__).parent.parent
#: The corners of a hexahedron in Gmsh's order, and those of its faces.
HEXAHEDRON = [(i, j, k) for k in (0, 1) for i, j in [(0, 0), (1, 0), (1, 1), (0, 1)]]
HEXAHEDRON_FACES = [
    [0, 1, 2, 3],
    [4, 5, 6, 7],
    *([i, (i + 1) % 4, (i + 1) % 4 + 4, i + 4] for i in range(4)),
]
#: By the dimension and the number of nodes.
CELL_TYPES = {
    (1, 2): "line",
    (1, 3): "line3",
    (2, 3): "triangle",
    (2, 6): "triangle6",
    (2, 4): "quad",
    (3, 4): "tetra",
    (3, 8): "hexahedron",
}


def polyline(corners, spacing):
    corners = np.array(corners, dtype=float)
    return np.vstack(
        [
            np.linspace(start, end, max(1, round(np.linalg.norm(end - start) / spacing)) + 1)
            for start, end in pairwise(corners)
        ]
    )


def arc(centre, radius, angle, spacing):
    angles = np.linspace(0, angle, round(radius * angle / spacing) + 1)
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def facets_of(cells):
    """Every facet, and how many cells it belongs to."""
    if cells.shape[1] == 8:
        faces = cells[:, HEXAHEDRON_FACES].reshape(-1, 4)
        _, first, uses = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)
        return faces[first], uses
    sides = [np.delete(cells, corner, axis=1) for corner in range(cells.shape[1])]
    return np.unique(np.sort(np.vstack(sides), axis=1), axis=0, return_counts=True)


def triangulate(outlines, inside, spacing):
    fixed = np.unique(np.vstack(outlines).round(12) + 0.0, axis=0)
    low, high = fixed.min(axis=0), fixed.max(axis=0)
    heights = np.arange(low[1], high[1], spacing * 3**0.5 / 2)
    free = np.array(
        [
            (x + spacing * (row % 2) / 2, y)
            for row, y in enumerate(heights)
            for x in np.arange(low[0], high[0], spacing)
        ]
    )
    free = free[inside(*free.T) & (cKDTree(fixed).query(free)[0] > 0.65 * spacing)]
    points = np.vstack([fixed, free])
    for _ in range(150):
        cells = Delaunay(points).simplices
        cells = cells[inside(*points[cells].mean(axis=1).T)]
        edges = facets_of(cells)[0]
        vectors = points[edges[:, 1]] - points[edges[:, 0]]
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        push = 0.15 * np.maximum(1.15 * lengths.mean() / lengths - 1, 0) * vectors
        moves = np.zeros_like(points)
        np.add.at(moves, edges[:, 1], push)
        np.add.at(moves, edges[:, 0], -push)
        points[len(fixed) :] += moves[len(fixed) :]
    return points.round(9), np.unique(np.sort(cells, axis=1), axis=0)


def extrude(points, triangles, heights):
    """Three tetrahedra a prism. Ascending vertex numbers make neighbours agree on diagonals."""
    count, cells = len(points), []
    for layer in range(len(heights) - 1):
        prisms = np.hstack([triangles, triangles + count]) + layer * count
        cells += [prisms[:, first : first + 4] for first in range(3)]
    layers = [np.column_stack([points, np.full(count, height)]) for height in heights]
    return np.vstack(layers), np.vstack(cells)


def bricks(axes, inside):
    """The hexahedra of a grid whose centres are inside, with the points that they use."""
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    lowest = np.argwhere(np.ones(np.array(grid.shape[:3]) - 1))
    cells = np.ravel_multi_index((lowest[:, None] + HEXAHEDRON).T, grid.shape[:3]).T
    points = grid.reshape(-1, 3)
    used, cells = np.unique(cells[inside(*points[cells].mean(axis=1).T)], return_inverse=True)
    return points[used], cells.reshape(-1, 8)


def with_middles(points, triangles, outer, bend):
    """Add a node to each edge. ``bend`` moves those of the outer edges onto the true outline."""
    edges = facets_of(triangles)[0]
    number = {tuple(edge): len(points) + k for k, edge in enumerate(edges.tolist())}

    def middles(pairs):
        return np.array([number[tuple(sorted(pair))] for pair in pairs.tolist()])

    points = np.vstack([points, points[edges].mean(axis=1)])
    points[middles(outer)] = bend(points[middles(outer)])
    sides = [middles(triangles[:, [k, (k + 1) % 3]]) for k in range(3)]
    return points, np.column_stack([triangles, *sides]), np.column_stack([outer, middles(outer)])


def write(path, points, cells, regions, boundaries, bend=None):
    """Each cell and outer facet joins the first group whose test its centre passes."""
    dimension = points.shape[1]
    if cells.shape[1] == dimension + 1:
        backwards = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
        cells[backwards, :2] = cells[backwards, 1::-1]
    facets, uses = facets_of(cells)
    outer = facets[uses == 1]
    if bend:
        points, cells, outer = with_middles(points, cells, outer, bend)
    blocks, numbers, names = [], [], {}
    for level, rows, groups in [
        (dimension - 1, outer, boundaries),
        (dimension, cells, regions),
    ]:
        centres = points[rows].mean(axis=1).T
        passes = np.array([np.broadcast_to(test(*centres), len(rows)) for test in groups.values()])
        order = np.argsort(passes.argmax(axis=0), kind="stable")
        blocks.append((CELL_TYPES[level, rows.shape[1]], rows[order]))
        numbers.append(len(names) + 1 + passes.argmax(axis=0)[order])
        names |= {name: [len(names) + 1 + i, level] for i, name in enumerate(groups)}
    mesh = meshio.Mesh(
        np.pad(points, [(0, 0), (0, 3 - dimension)]),
        blocks,
        cell_data={"gmsh:physical": numbers, "gmsh:geometrical": numbers},
        field_data=names,
    )
    meshio.write(path, mesh, file_format="gmsh22", binary=False, float_fmt=".9g")


def two_materials(path, spacing=0.00455, bend=None):
    """A plate of 0.2 by 0.1: steel with a hole for x < 0.1, copper beyond."""
    outlines = [
        polyline([(0.1, 0), (0.2, 0), (0.2, 0.1), (0.1, 0.1), (0.1, 0)], spacing),
        polyline([(0.1, 0), (0, 0), (0, 0.1), (0.1, 0.1)], spacing),
        arc((0.05, 0.05), 0.02, 2 * np.pi, spacing),
    ]

    def inside(x, y):
        return (abs(x - 0.1) < 0.1) & (abs(y - 0.05) < 0.05) & (np.hypot(x - 0.05, y - 0.05) > 0.02)

    regions = {"steel": lambda x, y: x < 0.1, "copper": lambda x, y: x > 0.1}
    boundaries = {
        "left": lambda x, y: np.isclose(x, 0),
        "right": lambda x, y: np.isclose(x, 0.2),
        "bottom": lambda x, y: np.isclose(y, 0),
        "top": lambda x, y: np.isclose(y, 0.1),
        "hole": lambda x, y: True,
    }
    write(path, *triangulate(outlines, inside, spacing), regions, boundaries, bend)


def plate(path):
    """The same with triangles of second order, so that the hole is round."""

    def onto_the_circle(points):
        radii = np.linalg.norm(points - 0.05, axis=1, keepdims=True)
        return np.where(radii < 0.03, 0.05 + (points - 0.05) * 0.02 / radii, points)

    two_materials(path, 0.00715, onto_the_circle)


def heat_sink(path):
    """A quarter of a base of 42 by 42 by 4 mm, with six fins of 2 by 24 mm, on a chip of 12 mm."""
    x = [0, 3, 5, 6, 8, 11, 13, 16, 19, 21]
    y = [0, 4, 6, 10, 21]
    z = [-1.5, 0, 2.5, 4, 6, 15, 28]

    def inside(x, y, z):
        chip, fins = (np.maximum(x, y) < 6) & (z < 0), (x - 3) % 8 < 2
        return chip | ((z > 0) & (fins | (z < 4)))

    points, cells = bricks([x, y, z], inside)
    regions = {"chip": lambda x, y, z: z < 0, "sink": lambda x, y, z: True}
    boundaries = {
        "symmetry": lambda x, y, z: np.isclose(np.minimum(x, y), 0),
        "underside": lambda x, y, z: z < 1e-9,
        "fins": lambda x, y, z: True,
    }
    write(path, points / 1000, cells, regions, boundaries)


def l_shape(path):
    """The square (-1, 1)² less the quadrant x > 0, y < 0."""
    outline = polyline([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1), (0, 0)], 0.2)

    def inside(x, y):
        return (np.maximum(abs(x), abs(y)) < 1 - 1e-9) & ((x < -1e-9) | (y > 1e-9))

    boundaries = {
        "outer": lambda x, y: np.isclose(np.maximum(abs(x), abs(y)), 1),
        "notch": lambda x, y: True,
    }
    write(path, *triangulate([outline], inside, 0.2), {"plate": lambda x, y: True}, boundaries)


def pipe(path):
    """A quarter of a pipe, 0.06 long: steel from radius 0.03 to 0.045, insulation to 0.07."""
    spacing, radii = 0.0075, (0.03, 0.045, 0.07)
    outlines = [arc((0, 0), radius, np.pi / 2, spacing) for radius in radii]
    outlines += [polyline(np.outer(radii, axis), spacing) for axis in np.eye(2)]

    def inside(x, y):
        return (x > 1e-9) & (y > 1e-9) & (abs(np.hypot(x, y) - 0.05) < 0.02)

    regions = {"steel": lambda x, y, z: np.hypot(x, y) < 0.045, "insulation": lambda x, y, z: True}
    boundaries = {
        "ends": lambda x, y, z: np.isclose(abs(z - 0.03), 0.03),
        "symmetry": lambda x, y, z: np.isclose(np.minimum(x, y), 0),
        "inner": lambda x, y, z: np.hypot(x, y) < 0.045,
        "outer": lambda x, y, z: True,
    }
    section = triangulate(outlines, inside, spacing)
    write(path, *extrude(*section, np.linspace(0, 0.06, 8)), regions, boundaries)


if __name__ == "__main__":
    homes = {
        "meshes": (two_materials, l_shape, pipe),
        "eadams_fem/cases/examples": (plate, heat_sink),
    }
    for home, makers in homes.items():
        folder = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / home
        folder.mkdir(parents=True, exist_ok=True)
        for make in makers:
            make(folder / f"{make.__name__}.msh")
