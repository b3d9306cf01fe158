"""Small mesh files, and the measures of what is read from them."""

import meshio
import numpy as np
import skfem

import eadams_fem as ea

SQUARES = np.array([[0, 0, 0], [1, 0, 0], [3, 0, 0], [0, 1, 0], [1, 1, 0], [3, 1, 0]], dtype=float)
TRIANGLES = [[0, 1, 4], [0, 3, 4], [1, 2, 5], [1, 5, 4]]
CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def measures(mesh):
    """The mesh's measure, and those of its regions and of its boundaries."""
    cells = skfem.Basis(mesh, mesh.elem()).dx.sum(axis=1)
    return (
        round(cells.sum(), 6),
        {name: round(cells[rows].sum(), 6) for name, rows in mesh.subdomains.items()},
        {
            name: round(skfem.FacetBasis(mesh, mesh.elem(), facets=rows).dx.sum(), 6)
            for name, rows in mesh.boundaries.items()
        },
    )


def read_text(folder, name, text, encoding="utf-8"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
    return ea.read_mesh(folder / name)


def write_vtu(folder, points, cells, **cell_data):
    path = folder / "mesh.vtu"
    meshio.write(path, meshio.Mesh(points, cells, cell_data=cell_data))
    return path


def gmsh_2(points, elements, names=""):
    """``elements`` are (type, group, nodes); labels are given gaps."""
    nodes = [f"{10 * i + 5} {x!r} {y!r} {z!r}" for i, (x, y, z) in enumerate(points.tolist())]
    rows = [
        f"{i + 1} {code} 2 {group} 1 {' '.join(str(10 * node + 5) for node in cell)}"
        for i, (code, group, cell) in enumerate(elements)
    ]
    lines = ["$MeshFormat\n2.2 0 8\n$EndMeshFormat", names, "$Nodes", len(nodes), *nodes[::-1]]
    return "\n".join(map(str, [*lines, "$EndNodes\n$Elements", len(rows), *rows, "$EndElements\n"]))


def centres(mesh, name):
    """The sorted centres of a boundary's facets."""
    return sorted(mesh.p[:, mesh.facets[:, mesh.boundaries[name]]].mean(axis=1).T.round(6).tolist())


def with_middles(corners, words):
    """The corners, followed by the centre of those that each word lists."""
    corners = np.array(corners, dtype=float)
    return np.vstack([corners, *(corners[list(map(int, w))].mean(axis=0) for w in words.split())])
