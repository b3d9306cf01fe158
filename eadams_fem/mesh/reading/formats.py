"""Tell a file's format, and hand the file to its reader."""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable
from gzip import BadGzipFile
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from . import abaqus, arrays, dolfin, exodus, gmsh, listings, med, medit, nastran, other, xdmf
from .netcdf import CDF5, CLASSIC, HDF5
from .raw import RawMesh, content, numbered_groups

# Endings, their reader, and meshio's name for the numbers that it makes groups of by itself.
_READERS: list[tuple[tuple[str, ...], Callable[[Path], RawMesh], str | None]] = [
    ((".bdf", ".nas", ".fem", ".blk"), nastran.parse, "nastran:ref"),
    ((".med", ".rmed"), med.parse, "cell_tags"),
    ((".su2",), listings.su2, "su2:tag"),
    ((".vol", ".vol.gz"), listings.netgen, "netgen:index"),
    ((".mdpa",), listings.kratos, None),
    ((".node", ".ele"), listings.tetgen, "tetgen:ref"),
    ((".obj",), listings.wavefront, "obj:group_ids"),
    ((".off",), listings.off, None),
    ((".wkt",), listings.well_known_text, None),
]
_EXODUS = r"\.(e|exo|ex2|exii|g|gen)(-s\d+|\.\d+\.\d+)?$"


def parse(path: Path, labels: str | None) -> RawMesh:
    data = content(path)
    if not data.strip():
        raise InputError("the file is empty")
    if data.startswith(b"version https://git-lfs"):
        raise InputError("it is only a Git LFS pointer; fetch the file with 'git lfs pull'")
    if path.suffix.lower() == ".geo":
        raise InputError("it is a geometry, not a mesh; mesh it with 'gmsh -2' or 'gmsh -3'")
    try:
        return _parse(path, data, labels)
    except InputError:
        raise
    except (EOFError, BadGzipFile, zlib.error) as error:
        raise InputError(f"its compressed data are truncated or damaged ({error})") from error
    except (ValueError, LookupError, OverflowError, TypeError) as error:
        raise InputError(
            f"it breaks the rules of its format ({type(error).__name__}: {error}); export it again"
        ) from error


def _parse(path: Path, data: bytes, labels: str | None) -> RawMesh:
    name, start = path.name.lower(), data[:4096].lstrip()
    if start.startswith(b"$NOD"):
        raise InputError("Gmsh's format 1 is not supported; save it as 4.1 or 2.2")
    is_gmsh = start.startswith(b"$") and b"$MeshFormat" in data
    # AVS uses the ending of Abaqus, but has no keywords.
    is_avs = re.match(rb"(#.*\s+)*(\d+[ \t]+){4}\d+\s", start) and b"\n*" not in data
    is_abaqus = name.endswith(".inp") and not is_avs
    if labels is not None and (is_gmsh or is_abaqus or name.endswith(".mesh")):
        raise InputError("this format names its own groups; leave out 'labels'")
    # scikit-fem stores its names in Gmsh files as data arrays, not as physical groups.
    if is_gmsh and b'"skfem:' not in data:
        return gmsh.parse(data, path.stem)
    is_netcdf = data.startswith((*CLASSIC, CDF5)) or (data.startswith(HDF5) and b"eb_prop1" in data)
    if is_netcdf or re.search(_EXODUS, name):
        return _relabelled(exodus.parse(path, data), labels, None)
    if is_abaqus:
        return abaqus.parse(path)
    if name.endswith(".mesh"):
        return medit.parse(data)
    if name.endswith((".xdmf", ".xmf")):
        return xdmf.parse(path, labels)
    if name.endswith(".xml"):
        return dolfin.parse(path, labels)
    if name.endswith(".dat") and re.search(rb"^(BEGIN +BULK|GRID[ ,*\t])", data, re.M | re.I):
        name += ".bdf"
    for endings, read, numbers in _READERS:
        if name.endswith(endings):
            return _relabelled(read(path), labels, numbers)
    return other.parse(path, data, labels)


def _relabelled(raw: RawMesh, labels: str | None, default: str | None) -> RawMesh:
    """Let a chosen cell array replace the file's own groups, in the blocks that have it."""
    _add_second_names(raw)
    if labels is None and not any(block.groups for block in raw.blocks):
        labels = arrays.label_array(raw, raw.blocks, None)
    if labels is not None and labels != default:
        arrays.label_array(raw, raw.blocks, labels)
        for block in raw.blocks:
            if labels in block.arrays:
                block.groups = {}
        arrays.name_by_number(raw.blocks, labels)
    return raw


def _add_second_names(raw: RawMesh) -> None:
    """A named group is also known by its number, unless that is another group's name."""
    taken = {(block.dimension, name) for block in raw.blocks for name in block.groups}
    for block in raw.blocks:
        numbers = block.arrays.pop(listings.NUMBERS, np.empty(0, dtype=int))
        for number, rows in numbered_groups(numbers).items():
            if (block.dimension, str(number)) not in taken:
                block.add(str(number), rows)
