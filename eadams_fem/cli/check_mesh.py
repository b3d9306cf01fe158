"""What ``eadams check`` prints of a mesh, its regions and its boundaries."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..cases.case import Case
from ..cases.equations import ALWAYS, CONDITIONS, Formulas, Total
from ..cases.preview.formulas import written
from ..cases.preview.layout import Layout
from ..cases.preview.power import spells_of
from ..fem.contact import near_side
from ..io.files import printable
from ..io.labels import Labels, with_unit
from ..mesh.reading.file_data import file_data

Row = Sequence[str]
Section = tuple[str, list[Row]]

_PLURALS = {"tetrahedron": "tetrahedra", "hexahedron": "hexahedra", "line": "intervals"}
_WORDS = {"dirichlet": "held", "neumann": "flux", "robin": "convection"}
#: A longer name pushes its own row aside, and not all the others.
_WIDEST = 32


def lines(sections: list[Section]) -> Iterator[str]:
    """Each section with aligned columns. The last cell of a row may be of any length."""
    for heading, rows in sections:
        widths: dict[int, int] = {}
        for row in rows:
            for column, cell in enumerate(row[:-1]):
                widths[column] = max(widths.get(column, 0), min(len(cell), _WIDEST))
        yield from ["", printable(heading)] if rows else []
        for row in rows:
            cells = [
                cell.ljust(widths.get(k, 0)) for k, cell in enumerate(row) if cell or widths.get(k)
            ]
            yield printable("  " + "  ".join(cells)).rstrip()


class Conditions:
    """What holds on each boundary of a case."""

    def __init__(self, case: Case, layout: Layout) -> None:
        self._layout, self._equations, self._several = layout, case.equations, bool(case.species)
        self._written = partial(written, scope=case.scope)
        self._given = {
            species: list(dict.fromkeys(name for kind in CONDITIONS for name in getattr(e, kind)))
            for species, e in case.equations.items()
        }
        self.names = list(
            dict.fromkeys([*layout.names, *(n for g in self._given.values() for n in g)])
        )

    def on(self, name: str | None) -> Iterator[str]:
        """A line for each condition. None stands for the surface that has no name."""
        layout = self._layout
        facets = layout.unnamed if name is None else layout.boundaries[name]
        for species, equation in self._equations.items():
            own = list(self._own(equation, name))
            others = [
                other
                for other in self._given[species]
                if other != name and np.isin(facets, layout.boundaries[other]).any()
            ]
            if own and others:
                own.append(f"it overlaps {', '.join(others)}")
            for text in own or [self._otherwise(facets, others)]:
                yield f"{species}: {text}" if self._several else text

    def insulated(self) -> dict[str, np.ndarray]:
        """By species, the outer facets that never have a condition."""
        outer = self._layout.space.cells.outer
        return {s: np.setdiff1d(outer, self._layout.joined(n)) for s, n in self._given.items()}

    def notes(self) -> dict[str, str]:
        """A few words for each boundary. Those with a condition come first."""
        notes, bare, layout = {}, list(self.insulated().values()), self._layout
        for name in sorted(self.names, key=lambda n: not any(n in g for g in self._given.values())):
            kinds = [
                k for k in CONDITIONS for e in self._equations.values() if name in getattr(e, k)
            ]
            words = [_WORDS.get(kind, kind) for kind in dict.fromkeys(kinds)]
            facets = layout.boundaries[name]
            if not words and all(np.isin(facets, free).all() for free in bare):
                words = ["insulated"]
            notes[name] = ", ".join(words) if layout.area(facets) else "axis"
        return notes

    def _otherwise(self, facets: np.ndarray, others: list[str]) -> str:
        layout = self._layout
        if not layout.area(facets):
            where = "at the centre" if layout.space.coordinates == "spherical" else "on the axis"
            return f"{where}, which needs no condition" if len(facets) else "empty"
        rest = np.setdiff1d(facets, layout.joined(others))
        outside = np.isin(rest, layout.space.cells.outer)
        text = "insulated" if outside.all() else "insulated where it is on the surface"
        text = text if outside.any() else "inside the body, with no effect"
        if not others:
            return text
        whole = [name for name in others if np.isin(facets, layout.boundaries[name]).all()]
        partly = [name for name in others if name not in whole]
        parts = [f"has the conditions of {', '.join(whole)}"] * bool(whole)
        parts += [f"a part has the conditions of {', '.join(partly)}"] * bool(partly)
        return "; ".join(parts + [f"the rest is {text}"] * (layout.area(rest) > 0))

    def _own(self, equation: Formulas, name: str | None) -> Iterator[str]:
        windows = []
        for kind in CONDITIONS:
            entries = getattr(equation, kind)
            for window, given in spells_of(entries[name]) if name in entries else ():
                ends = zip(("from", "until"), window, strict=True)
                when = [f"{word} t = {t:g}" for word, t in ends if np.isfinite(t)]
                yield ", ".join([self._condition(kind, given, str(name)), *when])
                windows.append(window)
        reached = ALWAYS[0]
        for start, end in sorted(windows):
            reached = max(reached, end) if start <= reached else reached
        if windows and reached < ALWAYS[1]:
            yield "insulated at other times"

    def _condition(self, kind: str, given: Any, name: str) -> str:
        if kind == "dirichlet":
            return f"held at {self._written(given)}"
        if kind == "robin":
            return f"convection, h = {self._written(given[0])}, ambient = {self._written(given[1])}"
        if kind == "radiation":
            zero = given.get("absolute_zero", 0.0)
            return (
                f"radiation, emissivity = {self._written(given['emissivity'])}, "
                f"ambient = {self._written(given['ambient'])}, absolute zero at {zero:g}"
            )
        if kind == "contact":
            near, far = near_side(self._layout.space, name)
            between = f" from {near} to {far}" if near and far else ""
            return f"contact{between}, conductance = {self._written(given)}"
        if isinstance(given, Total):
            return f"a power of {self._written(given.power)}, spread evenly"
        return f"a flux of {self._written(given)} inwards"


def mesh_sections(layout: Layout, labels: Labels, conditions: Conditions | None) -> list[Section]:
    """With no conditions it is a bare mesh."""

    def size(value: float, lacking: int) -> str:
        """Of cells, which lack no dimension, or of facets."""
        power = layout.shape.dim + layout.space.radial.power - lacking
        unit = labels.unit("length") and labels.unit("length") + " ²³"[power - 1].strip()
        return with_unit(f"{('length', 'area', 'volume')[power - 1]} {value:.5g}", unit) * (
            power > 0
        )

    regions: list[Row] = []
    rest = {"(no name)": layout.regionless} if layout.regions and len(layout.regionless) else {}
    for name, cells in [*layout.regions.items(), *rest.items()]:
        regions.append(
            (name, size(layout.volumes[cells].sum(), 0), _count(layout.cell_count(cells), "cell"))
        )
    boundaries: list[Row] = []
    names = layout.names if conditions is None else conditions.names
    for key in [*names, *([None] if len(layout.unnamed) else [])]:
        facets = layout.unnamed if key is None else layout.boundaries[key]
        face = ("point", "edge", "face")[layout.shape.dim - 1]
        head = ["(no name)" if key is None else key, size(layout.area(facets), 1)]
        head.append(_count(layout.facet_count(facets), face))
        for text in [""] if conditions is None else conditions.on(key):
            boundaries.append((*head, text))
            head = [""] * len(head)
    surface = layout.area(layout.space.cells.outer)
    insulated = conditions.insulated() if conditions and surface else {}
    for species, facets in insulated.items():
        of, share = f" for {species}" * (len(insulated) > 1), layout.area(facets) / surface
        amount = "All" if share > 1 - 1e-12 else f"{100 * share:.4g}%"
        text = f"{amount} of the surface is insulated{of}, as it has no condition."
        boundaries.append((text if len(facets) else f"All of the surface has a condition{of}.",))
    whole = [*_mesh_rows(layout, labels), ("size", size(layout.volumes.sum(), 0))]
    return [("Mesh", whole), ("Regions", regions), ("Boundaries", boundaries)]


def _count(count: int | None, noun: str) -> str:
    return "" if count is None else f"{count:,} {noun}{'s' * (count != 1)}"


def _mesh_rows(layout: Layout, labels: Labels) -> Iterator[Row]:
    space, name, data = layout.space, layout.shape.name, file_data(layout.mesh)
    text = f"{layout.cells:,} {_PLURALS.get(name, name + 's')} in {space.dim}D"
    text += ", of second order" * (space.cells.curved is not None)
    text += f", after {_count(layout.refine, 'refinement')}" * (layout.refine > 0)
    yield "cells", text
    if space.coordinates != "cartesian":
        yield (
            "coordinates",
            f"{space.coordinates}; x is the radius, and sizes are of the whole body",
        )
    elif data.axisymmetric:
        yield "coordinates", "the file's elements are axisymmetric, but these sizes are plane"
    periodic = getattr(layout.mesh, "periodic", ())
    for axis, x in enumerate(space.dof_points):
        extent = with_unit(f"from {x.min():.6g} to {x.max():.6g}", labels.unit("length"))
        yield "xyz"[axis], extent + ", periodic" * (axis in periodic)
    for point, x in data.points.items():
        yield (
            f"point {point}",
            labels.place(x[:, 0].tolist()) + f" and {x.shape[1] - 1:,} more" * (x.shape[1] > 1),
        )
    if data.point_data:
        yield "nodal arrays", ", ".join(data.point_data)
