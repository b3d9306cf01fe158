"""VTK's XML files: a piece (.vtu), the pieces of all ranks (.pvtu), and a time series (.pvd)."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Iterable, Iterator, Mapping
from xml.sax.saxutils import quoteattr

import numpy as np

from .files import printable
from .piece import Piece

Arrays = Mapping[str, np.ndarray]

_BLOCK = 2**20
_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}


def _opening(kind: str) -> str:
    return (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
    )


def _attributes(name: str, array: np.ndarray) -> str:
    kind = f"{_TYPES[array.dtype.kind]}{8 * array.dtype.itemsize}"
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim > 1 else ""
    return f'type="{kind}" Name={quoteattr(printable(name))}{components}'


def _data_array(name: str, array: np.ndarray, level: int) -> bytes:
    raw = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    blocks = [zlib.compress(raw[i : i + _BLOCK].data, level) for i in range(0, len(raw), _BLOCK)]
    header = np.array([len(blocks), _BLOCK, len(raw) % _BLOCK, *map(len, blocks)], dtype="<u8")
    opening = f'<DataArray {_attributes(name, array)} format="binary">'.encode()
    encoded = map(base64.b64encode, [header.tobytes(), b"".join(blocks)])
    return b"".join([opening, *encoded, b"</DataArray>\n"])


def _active(point_data: Arrays) -> str:
    """Has ParaView colour by the first field."""
    return f"Scalars={quoteattr(printable(next(iter(point_data))))}"


class PieceEncoder:
    """Compresses the geometry once, for all times."""

    def __init__(self, piece: Piece) -> None:
        dimension, size = piece.points.shape
        count, nodes = piece.cells.shape
        points = np.zeros((size, 3))
        points[:, :dimension] = piece.points.T
        self._geometry = [
            _opening("UnstructuredGrid").encode(),
            b'<UnstructuredGrid>\n<Piece NumberOfPoints="%d" NumberOfCells="%d">\n' % (size, count),
            b"<Points>\n",
            _data_array("Points", points, 1),
            b"</Points>\n<Cells>\n",
            _data_array("connectivity", piece.cells.ravel(), 1),
            _data_array("offsets", nodes * np.arange(1, count + 1, dtype=np.int64), 1),
            _data_array("types", np.full(count, piece.cell_type, dtype=np.uint8), 1),
            b"</Cells>\n",
        ]

    def vtu(self, point_data: Arrays, cell_data: Arrays) -> Iterator[bytes]:
        yield from self._geometry
        for opening, arrays in (
            (f"PointData {_active(point_data)}", point_data),
            ("CellData", cell_data),
        ):
            yield f"<{opening}>\n".encode()
            for name, array in arrays.items():
                # Computed floats hardly shrink, so compressing them would only cost time.
                yield _data_array(name, array, int(array.dtype.kind != "f"))
            yield f"</{opening.split()[0]}>\n".encode()
        yield b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"


def pvtu(pieces: Iterable[str], point_data: Arrays, cell_data: Arrays) -> str:
    def declared(arrays: Arrays) -> str:
        return "".join(f"<PDataArray {_attributes(*item)}/>\n" for item in arrays.items())

    return (
        f'{_opening("PUnstructuredGrid")}<PUnstructuredGrid GhostLevel="0">\n'
        f"<PPointData {_active(point_data)}>\n{declared(point_data)}</PPointData>\n"
        f"<PCellData>\n{declared(cell_data)}</PCellData>\n"
        f"<PPoints>\n{declared({'Points': np.zeros((0, 3))})}</PPoints>\n"
        + "".join(f'<Piece Source="{name}"/>\n' for name in pieces)
        + "</PUnstructuredGrid>\n</VTKFile>\n"
    )


def pvd(series: Iterable[tuple[float, str]]) -> str:
    entries = "".join(f'<DataSet timestep="{t!r}" file="{name}"/>\n' for t, name in series)
    return f"{_opening('Collection')}<Collection>\n{entries}</Collection>\n</VTKFile>\n"
