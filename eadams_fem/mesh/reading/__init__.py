"""Mesh files to scikit-fem meshes, with their regions and boundaries."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.errors import InputError
from ...core.text import unmarked

if TYPE_CHECKING:
    from skfem import Mesh

    from .raw import RawMesh


def read_mesh(path: str | os.PathLike[str], *, labels: str | None = None) -> Mesh:
    """Read a mesh, with its regions as ``.subdomains`` and its named facets as ``.boundaries``.

    A group that has only a number is named by that number as a string. Under MPI each rank that
    calls this reads the whole file.

    Args:
        path: a Gmsh, Abaqus, Medit, VTK or XDMF file, or any other that meshio reads.
        labels: the cell array that numbers the groups, in formats that store arrays.
            By default it is recognised by its name.

    Raises:
        InputError: the file is missing or damaged, or its cells cannot be computed on.
    """
    from .build import build_mesh

    try:
        path = Path(path)
    except TypeError:
        raise InputError(f"read_mesh needs a file name, not a {type(path).__name__}") from None
    try:
        mesh, doubts = build_mesh(_parse(path, labels))
    except OSError as error:
        raise InputError(
            f"cannot read the mesh {error.filename or path}: {error.strerror}"
        ) from None
    except InputError as error:
        raise InputError(f"cannot use the mesh {path}: {error}") from error.__cause__
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=2)
    return mesh


def _parse(path: Path, labels: str | None) -> RawMesh:
    from . import abaqus, gmsh, medit, other

    data = _content(path)
    suffix = path.suffix.lower()
    if not data.strip():
        raise InputError("the file is empty")
    if data.startswith(b"version https://git-lfs"):
        raise InputError("it is only a Git LFS pointer; fetch the file with 'git lfs pull'")
    if suffix == ".geo":
        raise InputError("it is a geometry, not a mesh; mesh it with 'gmsh -2' or 'gmsh -3'")
    is_gmsh = data.lstrip().startswith(b"$") and b"$MeshFormat" in data
    if labels is not None and (is_gmsh or suffix in (".inp", ".mesh")):
        raise InputError("this format names its own groups; leave out 'labels'")
    try:
        # scikit-fem stores its names in Gmsh files as data arrays, not as physical groups.
        if is_gmsh and b'"skfem:' not in data:
            return gmsh.parse(data)
        if suffix == ".inp":
            return abaqus.parse(path, _content)
        if suffix == ".mesh":
            return medit.parse(data)
        return other.parse(path, data, labels)
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, TypeError) as error:
        raise InputError(f"the file is damaged ({type(error).__name__}: {error})") from error


def _content(path: Path) -> bytes:
    return unmarked(path.read_bytes())
