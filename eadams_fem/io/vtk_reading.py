"""Reads back the files of ``vtk.py``, and no other VTK files. Only wanted arrays are unpacked."""

from __future__ import annotations

import base64
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..core.errors import InputError
from .files import printable

_HEAD = re.compile(r"\w+/t\d{6,}\.p?vtu")
_PIECE = re.compile(r"t\d{6,}_rank\d+\.vtu")
_TYPES = {"Float64": "<f8", "Float32": "<f4", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever is wrong with the file becomes an InputError that names it."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror or error}. Copy the whole result folder"
        ) from None
    except (
        ElementTree.ParseError,
        zlib.error,
        ValueError,
        LookupError,
        TypeError,
        RecursionError,
    ) as error:
        raise InputError(
            f"{path} is damaged, or another program has rewritten it ({error}). Restore it, or "
            "run the case again"
        ) from None


def read_index(path: Path) -> list[tuple[float, Path]]:
    """The times of a .pvd file, each with its .vtu or .pvtu file."""
    with reading(path):
        root = ElementTree.parse(path).getroot()
        if root.get("type") != "Collection":
            raise ValueError("it is no collection")
        return [
            (float(entry.attrib["timestep"]), _beside(path, entry.attrib["file"], _HEAD))
            for entry in root.iter("DataSet")
        ]


def pieces_of(path: Path) -> list[Path]:
    if path.suffix == ".vtu":
        return [path]
    with reading(path):
        entries = list(ElementTree.parse(path).iter("Piece"))
        if not entries:
            raise ValueError("it lists no piece")
        return [_beside(path, entry.attrib["Source"], _PIECE) for entry in entries]


def _beside(path: Path, name: str, pattern: re.Pattern[str]) -> Path:
    if not pattern.fullmatch(name):
        raise ValueError(f"it names {name!r}, which no run writes")
    return path.parent / name


class PieceFile:
    """One .vtu file. Every method raises InputError if it is not as we wrote it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path):
            (piece,) = ElementTree.parse(path).iter("Piece")
            self._arrays = {(part.tag, a.attrib["Name"]): a for part in piece for a in part}
            points, cells = int(piece.attrib["NumberOfPoints"]), int(piece.attrib["NumberOfCells"])
        self._rows = {"Points": points, "PointData": points, "CellData": cells, "Cells": -1}

    def geometry_key(self) -> int:
        """The same for files with the same points and cells."""
        return hash(tuple(a.text for (s, _), a in self._arrays.items() if s in ("Points", "Cells")))

    def names(self, section: str) -> list[str]:
        return [name for part, name in self._arrays if part == section]

    def array(self, section: str, name: str) -> np.ndarray:
        with reading(self.path):
            if (entry := self._arrays.get((section, printable(name)))) is None:
                raise ValueError(f"it has no array {name!r}")
            if entry.get("format") != "binary":
                raise ValueError(f"the array {name!r} is stored in another way")
            values = np.frombuffer(_unpacked(entry.text or ""), _TYPES[entry.attrib["type"]])
            components = entry.get("NumberOfComponents")
            return values.reshape(self._rows[section], *([int(components)] if components else []))


def _unpacked(text: str) -> bytes:
    count = int.from_bytes(base64.b64decode(text[:12])[:8], "little")
    split = 4 * -(-8 * (3 + count) // 3)
    sizes = np.frombuffer(base64.b64decode(text[:split]), "<u8")[3:].tolist()
    data, ends = memoryview(base64.b64decode(text[split:])), np.cumsum([0, *sizes]).tolist()
    return b"".join(zlib.decompress(data[ends[i] : ends[i + 1]]) for i in range(count))
