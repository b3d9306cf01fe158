"""A case's [mesh] table, and the mesh that it describes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..mesh.box import BoxMesh
from ..mesh.parts import name_parts
from ..mesh.reading import read_mesh
from ..mesh.size import cell_shape
from . import keys
from .equations import evaluate
from .expressions import COORDINATES, Expression
from .reader import FormulaReader
from .syntax import COMPARISONS

#: The coordinates of a graded axis are listed before the size of the mesh is checked.
MAX_GRADED_CELLS = 1_000_000
_BOX = ("cells", "lower", "upper", "cell", "periodic")
_PART_HINTS = dict.fromkeys(("lower", "upper", "box"), "Write it as { x = [0, 1], y = [0, 2] }.")


def read_mesh_settings(value: Any, read: FormulaReader, folder: Path) -> dict[str, Any]:
    def entries(item: keys.Reader) -> keys.Reader:
        return lambda v: tuple(keys.list_of(item)(v if isinstance(v, list) else [v]))

    readers: dict[str, keys.Reader] = {
        "file": keys.path_from(folder),
        "cells": entries(partial(_axis, read=read)),
        "lower": entries(read.constant),
        "upper": entries(read.constant),
        "cell": keys.one_of("simplex", "cube"),
        "periodic": entries(lambda axis: COORDINATES.index(keys.one_of(*COORDINATES)(axis))),
        "regions": keys.named(partial(_part, read=read, boundary=False)),
        "boundaries": keys.named(partial(_part, read=read, boundary=True)),
        "coordinates": keys.one_of("cartesian", "axisymmetric", "spherical"),
        "refine": keys.integer(0, 30),
        "max_cells": keys.integer(1),
        "degree": keys.integer(1, 2),
        "lumped": keys.flag,
    }
    mesh = keys.record(value, readers)
    if "file" in mesh and (extra := [key for key in _BOX if key in mesh]):
        raise InputError(f"{extra[0]!r} describes a box, and cannot go with 'file'")
    if "file" not in mesh and "cells" not in mesh:
        raise InputError('give file = "part.msh", or cells = [nx, ny] for a box')
    return mesh


def _axis(value: Any, read: FormulaReader) -> int | list[float]:
    """A count of equal cells, or the coordinates of the nodes."""
    if isinstance(value, list):
        return read.point(value)
    return _layers(value, read) if isinstance(value, dict) else keys.integer(1)(value)


def _layers(value: Any, read: FormulaReader) -> list[float]:
    def each(item: keys.Reader) -> keys.Reader:
        return lambda v: keys.list_of(item)(v) if isinstance(v, list) else item(v)

    readers = {"edges": read.point, "cells": each(keys.integer(1)), "grading": each(read.positive)}
    given = keys.record(value, readers, required=("edges", "cells"))
    given.setdefault("grading", 1.0)
    edges = given["edges"]
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise InputError("'edges' must be two or more ascending coordinates")
    for key in ("cells", "grading"):
        if not isinstance(given[key], list):
            given[key] = [given[key]] * (len(edges) - 1)
        if len(given[key]) != len(edges) - 1:
            raise InputError(
                f"{key!r} has {len(given[key])} entries, but the edges make {len(edges) - 1} layers"
            )
    if sum(given["cells"]) > MAX_GRADED_CELLS:
        raise InputError(f"an axis with edges may have at most {MAX_GRADED_CELLS:,} cells")
    nodes = edges[:1]
    for end, count, grading in zip(edges[1:], given["cells"], given["grading"], strict=True):
        reach = np.cumsum(grading ** np.linspace(0, 1, count))
        nodes += [*(nodes[-1] + (end - nodes[-1]) * reach[:-1] / reach[-1]).tolist(), end]
    return nodes


def _part(value: Any, read: FormulaReader, boundary: bool) -> Any:
    """A condition, the ends of a box along some axes, or a tuple of two regions."""
    if not isinstance(value, dict):
        tree = read.of_place(value) if isinstance(value, str) else None
        if tree is None or not any(node.value in COMPARISONS for node in tree.walk()):
            raise InputError('write a box such as { x = [0, 1] }, or a condition such as "x < 1"')
        return tree

    def extent(given: Any) -> list[float]:
        listed = given if isinstance(given, list) else [given, given]
        ends = [e if e in (-math.inf, math.inf) else read.constant(e) for e in listed]
        if len(ends) != 2 or ends[0] > ends[1] or (ends[0] == ends[1] and not boundary):
            raise InputError("give the lower end and the upper one, as in [0, 0.1]")
        return ends

    readers: dict[str, keys.Reader] = dict.fromkeys(COORDINATES, extent)
    if boundary:
        readers["between"] = keys.list_of(keys.text)
    part = keys.record(value, readers, hints=_PART_HINTS)
    if "between" not in part:
        return part
    if len(part) > 1 or len(part["between"]) != 2:
        raise InputError('write { between = ["one region", "another"] }, with no other key')
    return tuple(part["between"])


def read_mesh_file(settings: dict[str, Any]) -> Any:
    """None for a box."""
    if "file" not in settings:
        return None
    mesh = read_mesh(settings["file"])
    if "coordinates" in settings and hasattr(mesh, "file_data"):
        # The case has decided, so the file's elements need suggest nothing.
        mesh.file_data = replace(mesh.file_data, axisymmetric=False)
    return mesh


def build_mesh(settings: dict[str, Any], from_file: Any) -> Any:
    """The box or the file's mesh, with the names that the case adds."""
    mesh = from_file
    if mesh is None:
        mesh = BoxMesh(**{key: settings[key] for key in _BOX if key in settings})
    dimension, parts = cell_shape(mesh).dim, {}
    for kind in ("regions", "boundaries"):
        with keys.at(kind):
            parts[kind] = keys.named(partial(_selection, dim=dimension))(settings.get(kind, {}))
    return name_parts(mesh, **parts) if any(parts.values()) else mesh


def _selection(part: Any, dim: int) -> Any:
    """As ``name_parts`` takes it."""
    if isinstance(part, Expression):
        part.check_coordinates("this", dim)
        return _condition(part)
    if isinstance(part, tuple):
        return part
    for axis in sorted(part.keys() - set(COORDINATES[:dim])):
        raise InputError(f"this uses {axis}, but the mesh is {dim}D")
    ends = [part.get(axis, (-math.inf, math.inf)) for axis in COORDINATES[:dim]]
    return tuple(zip(*ends, strict=True))


def _condition(tree: Expression) -> Callable[[np.ndarray], np.ndarray]:
    def holds(x: np.ndarray) -> np.ndarray:
        values = evaluate(tree, x)
        if np.isnan(values).any():
            place = ", ".join(f"{c:.6g}" for c in x[:, np.isnan(values).argmax()])
            raise InputError(f"the condition of a region or boundary has no value at ({place})")
        return values != 0

    return holds


def region_or_body(name: str, mesh: Any) -> str | None:
    """None for "body", which is the whole of it unless the mesh has a part of that name."""
    regions = mesh.regions if isinstance(mesh, BoxMesh) else mesh.subdomains
    taken = [*(regions or ()), *(mesh.boundaries or ())]
    return None if name == "body" and name not in taken else name
