"""Medit's text format. meshio refuses keywords and layouts that Mmg and FreeFEM write."""

from __future__ import annotations

import re

import numpy as np

from ...core.errors import InputError
from .orders import GMSH_ORDERS, reorder_if_likelier
from .raw import RawBlock, RawMesh, numbers_in, truncated

_CELLS = {
    "edges": ("line", 2),
    "edgesp2": ("line", 3),
    "triangles": ("triangle", 3),
    "trianglesp2": ("triangle", 6),
    "quadrilaterals": ("quad", 4),
    "quadrangles": ("quad", 4),
    "quadrilateralsq2": ("quad", 9),
    "tetrahedra": ("tetra", 4),
    "tetrahedrap2": ("tetra", 10),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
    "prisms": ("wedge", 6),
    "pentahedra": ("wedge", 6),
    "pyramids": ("pyramid", 5),
}


def parse(data: bytes) -> RawMesh:
    if data.startswith(b"MFEM"):
        raise InputError("it is in MFEM's format, not Medit's; export it as VTK")
    text = re.sub(rb'#.*|"[^"\n]*"', b"", data)
    words = re.split(rb"(?<!\S)([A-Za-z]\w{2,})(?!\S)", text)[1:]
    sections = [(key.decode(), body) for key, body in zip(words[::2], words[1::2], strict=True)]
    dimension, points, blocks = 3, None, []
    for keyword, body in sections:
        key = keyword.lower()
        if key == "dimension":
            dimension = int(body)
        elif key == "vertices":
            points = _rows(keyword, body, dimension + 1)[:, :-1]
        elif key in _CELLS:
            shape, size = _CELLS[key]
            # Gmsh writes cells of any order under the plain keywords.
            rows = _rows(keyword, body, size + 1, wider=True).astype(np.int64)
            blocks.append(RawBlock(shape, rows[:, :-1] - 1))
            blocks[-1].add_numbered(rows[:, -1])
        elif re.fullmatch(
            r"(triangles|quadrilaterals|tetrahedra|hexahedra|prisms|pyramids)[pq]\d", key
        ):
            raise InputError(f"Medit's {keyword} are not supported; export first-order cells")
    if points is None:
        raise InputError("it has no Vertices, so it is not a Medit file or is truncated")
    ended = sections[-1][0].lower() == "end"
    if not ended and dimension > 1 and all(block.shape == "line" for block in blocks):
        raise truncated("the list of cells")
    for block in blocks:
        # Gmsh keeps its own order.
        reorder_if_likelier(block, points, GMSH_ORDERS.get((block.shape, block.nodes.shape[1])))
    return RawMesh(points, blocks)


def _rows(keyword: str, body: bytes, width: int, wider: bool = False) -> np.ndarray:
    numbers = numbers_in(body, keyword)
    if wider and len(numbers) and len(numbers) - 1 > numbers[0] * width:
        width = max(width, len(body.strip().rpartition(b"\n")[2].split()))
    if len(numbers) == 0 or len(numbers) - 1 != numbers[0] * width:
        raise truncated(keyword)
    return numbers[1:].reshape(-1, width)
