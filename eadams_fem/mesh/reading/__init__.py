"""Mesh files to scikit-fem meshes, with their regions and boundaries."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.errors import InputError

if TYPE_CHECKING:
    from skfem import Mesh


def read_mesh(path: str | os.PathLike[str], *, labels: str | None = None) -> Mesh:
    """Read a mesh, with its regions as ``.subdomains`` and its named facets as ``.boundaries``.

    A group that has only a number is named by that number as a string. Under MPI each rank that
    calls this reads the whole file. The mesh's ``.file_data`` has the file's named ``points``, its
    ``point_data`` as functions that can serve as ``initial``, and whether it is ``axisymmetric``.

    Args:
        path: a Gmsh, Exodus, Abaqus, Nastran, MED, Medit, VTK or XDMF file, among others.
        labels: the cell array that numbers the groups, in formats that store arrays.
            By default it is recognised by its name.

    Returns:
        A scikit-fem mesh.

    Raises:
        InputError: the file is missing or damaged, or its cells cannot be computed on.

    Examples:
        >>> sorted(ea.read_mesh("plate.msh").subdomains)
        ['copper', 'steel']
    """
    from .build import build_mesh
    from .formats import parse

    try:
        path = Path(path)
    except TypeError:
        raise InputError(f"read_mesh needs a file name, not a {type(path).__name__}") from None
    try:
        raw = parse(path, labels)
        mesh = build_mesh(raw)
    except OSError as error:
        raise InputError(
            f"cannot read the mesh {error.filename or path}: {error.strerror}"
        ) from None
    except InputError as error:
        raise InputError(f"cannot use the mesh {path}: {error}") from error.__cause__
    for doubt in dict.fromkeys(raw.doubts):
        warnings.warn(f"{path}: {doubt}", stacklevel=2)
    return mesh
