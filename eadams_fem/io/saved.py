"""The fields of a result folder, read back onto any number of ranks."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.comm import Comm
from ..core.errors import InputError
from ..fem.space import Space
from ..mesh.cells import Cells
from ..mesh.halo import Halo
from ..mesh.shapes import tabulate
from .piece import element_of
from .series import NUMBERS
from .vtk_reading import PieceFile, pieces_of, read_index, reading

#: Cells are straight if no node is further than this share of the body from where that puts it.
_STRAIGHT = 1e-13
#: A cell's key is its number in its piece, plus the piece's number shifted by so many bits.
_PIECE_BITS = 40


class SavedSpace(Space):
    """The cells of some pieces: as much of a ``Space`` as it takes to evaluate and draw a field.

    Each point of a piece is a node of its own, so the two sides of a contact stay apart and no
    rank has ghosts. It knows no boundary. Making one is collective.

    Attributes:
        numbers: each node's place in a serial run; None if the files do not say.
    """

    def __init__(self, comm: Comm, pieces: dict[int, PieceFile]) -> None:
        """``pieces`` are this rank's, by their numbers. Rank 0 has the first."""
        kind = 0
        with comm.agree("Reading the results"):
            for piece in list(pieces.values())[:1]:
                with reading(piece.path):
                    element_of(kind := int(piece.array("Cells", "types")[0]))
        shape, self.element, order = element_of(comm.broadcast(kind))
        self.comm, self.dim, self.box, self.contacts = comm, shape.dim, None, ()
        self._choices = {}
        self.degree = 1 + (len(order) > shape.refdom.nnodes)
        points, nodes = [np.zeros((0, self.dim))], [np.zeros((0, len(order)), dtype=np.int32)]
        keys, regions, numbers = ([np.zeros(0, dtype=np.int64)] for _ in range(3))
        with comm.agree("Reading the results"):
            for number, piece in pieces.items():
                with reading(piece.path):
                    x = piece.array("Points", "Points")[:, : self.dim]
                    cells = piece.array("Cells", "connectivity").reshape(-1, len(order))
                    if cells.min() < 0 or cells.max() >= len(x) or not np.isfinite(x).all():
                        raise ValueError("its cells do not fit its points")
                nodes.append(cells[:, order] + sum(map(len, points)))
                points.append(x)
                keys.append((number << _PIECE_BITS) + np.arange(len(cells), dtype=np.int64))
                regions += _whole_numbers(piece, "CellData", "region")
                numbers += _whole_numbers(piece, "PointData", NUMBERS)
        self.points = self.dof_points = np.ascontiguousarray(np.vstack(points).T)
        self.cell_nodes = self.cell_dofs = np.ascontiguousarray(np.vstack(nodes).T)
        self.own = self.points.shape[1]
        self.dof_nodes = np.arange(self.own, dtype=np.int32)
        self.halo = Halo(comm, self.own, keys[0])
        self.numbers = np.concatenate(numbers) if len(numbers) > len(pieces) else None
        #: Where the nodes of each piece begin.
        self.starts = np.cumsum([len(part) for part in points])[:-1]
        corners, region = self.cell_nodes[: shape.refdom.nnodes], np.concatenate(regions)
        curved = None
        if self.degree == 2:
            places, given = shape.elements[1]().doflocs.T, self.points[:, self.cell_nodes]
            curved = tabulate(self.element, places)[0].T @ given
            straight = tabulate(shape.elements[0](), places)[0].T @ given[:, : len(corners)]
            slack = _STRAIGHT * np.abs(self.points).max(initial=0.0)
            curved = curved if comm.any((np.abs(curved - straight) > slack).any()) else None
        count = 1 + int(comm.max(float(region.max(initial=-1))))
        named = {str(number): np.flatnonzero(region == number) for number in range(count)}
        self.cells = Cells(
            shape,
            self.points,
            corners,
            curved,
            self.dof_nodes,
            np.concatenate(keys),
            named,
            {},
            keys[0],
        )


def _whole_numbers(piece: PieceFile, section: str, name: str) -> list[np.ndarray]:
    """Our array of that name, unless it is missing or a user's has taken its place."""
    found = [piece.array(section, name)] if name in piece.names(section) else []
    return [array for array in found if array.dtype.kind == "i"]


class SavedSeries:
    """A ParaView series of ours. A resumed run may have had other ranks at each time."""

    def __init__(self, index: Path) -> None:
        entries = read_index(index)
        self.times = np.array([t for t, _ in entries])
        self.heads = [path for _, path in entries]
        self._stamps = list(map(_stamp, self.heads))
        self._latest: tuple[list[int], SavedSpace] | None = None

    def names(self, index: int) -> list[str]:
        """Those of the point arrays at one time."""
        return PieceFile(pieces_of(self.heads[index])[0]).names("PointData")

    def read(self, index: int, names: Sequence[str], comm: Comm) -> tuple[SavedSpace, np.ndarray]:
        """This rank's share of the pieces, and arrays on it, (names, nodes). Collective."""
        head, values = self.heads[index], [np.zeros((len(names), 0))]
        with comm.agree("Reading the results"):
            paths = list(enumerate(pieces_of(head)))[comm.rank :: comm.size]
            pieces = {number: PieceFile(path) for number, path in paths}
            for piece in pieces.values():
                values.append(np.array([piece.array("PointData", name) for name in names]))
            if _stamp(head) != self._stamps[index]:
                raise InputError(f"{head} has changed since the result was loaded. Load it again")
        key, latest = [id(comm.mpi), *(p.geometry_key() for p in pieces.values())], self._latest
        if comm.any(latest is None or latest[0] != key) or latest is None:
            self._latest = latest = key, SavedSpace(comm, pieces)
        return latest[1], np.hstack(values)


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
