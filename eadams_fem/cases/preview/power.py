"""The total power of a case's sources, fluxes and point sources."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...fem.geometry import CellPoints
from ...fem.sampling import Sites, points_each
from ...mesh.parts import named_points
from ..case import Case
from ..curves import uses_unknown
from ..equations import ALWAYS, Formulas, Spells, Total, Window, evaluate
from ..expressions import COORDINATES, Expression, call, number
from .layout import Layout

#: Data that vary in space are integrated on about so many points, and on more for the error.
_POINTS = 2**16
#: The times at which they are: evenly spread, and at most as many beside breakpoints.
_TIMES = 41
#: The evenly spread times for data that are the same everywhere, which cost next to nothing.
_CHEAP_TIMES = 4001
#: A time beside a breakpoint is this share of the span away from it.
_BESIDE = 1e-9


@dataclass(frozen=True)
class Supply:
    """Attributes:
    kind: "source", "flux" or "point source".
    name: of its region, boundary or point; None for the whole body.
    values: by the setting of the switches, and by time. The first is at the start. None if it
        depends on the unknown.
    error: of the integration in space, roughly.
    """

    kind: str
    name: str | None
    values: np.ndarray | None
    error: float = 0.0


def supplies(case: Case, formulas: Formulas, layout: Layout) -> list[Supply]:
    """All have values at the same times. The switches are as at the start, all on and all off."""
    parts = list(_parts(formulas, layout))
    trees = [tree for *_, spells in parts for _, tree, _ in spells]
    times = _times(case, any("t" in t.variables and t.variables != {"t"} for t in trees))
    switches = case.options.get("switches", {})
    settings = [{name: switch.initially for name, switch in switches.items()}]
    settings += [dict.fromkeys(switches, on) for on in (True, False) if switches]
    found = []
    for kind, name, spells in parts:
        if any(uses_unknown(tree) for _, tree, _ in spells):
            found.append(Supply(kind, name, None))
            continue
        values, error = np.zeros((len(settings), len(times))), 0.0
        for (start, end), tree, over in spells:
            holds = (start <= times) & (times < end)
            for row, setting in zip(values, settings, strict=True):
                row[holds], missed = _integrated(_held(tree, setting), times[holds], over)
                error = max(error, missed)
        found.append(Supply(kind, name, values, error))
    return found


#: When it holds, its formula, and where that is integrated or by what it is multiplied.
_Spell = tuple[Window, Expression, Sites | float]


def _parts(formulas: Formulas, layout: Layout) -> Iterator[tuple[str, str | None, list[_Spell]]]:
    def spell(window: Window, given: Expression | Total, sites: Sites, size: float) -> _Spell:
        if isinstance(given, Total):
            return window, given.power, 1.0
        return window, given, sites if given.variables & set(COORDINATES) else size

    space, source = layout.space, formulas.source
    sources = source if isinstance(source, dict) else {} if source is None else {None: source}
    for index, (name, given) in enumerate(sources.items()):
        cells = np.flatnonzero(space.region_choices(tuple(sources)) == index)
        yield (
            "source",
            name,
            [spell(ALWAYS, given, Sites(space, cells), layout.volumes[cells].sum())],
        )
    for name, given in formulas.neumann.items():
        facets, spells = layout.boundaries[name], spells_of(given)
        sites, area = layout.sites(facets), layout.area(facets)
        yield "flux", name, [spell(window, flux, sites, area) for window, flux in spells]
    for name, (place, power) in formulas.point_sources.items():
        count = named_points(layout.mesh)[place].shape[1] if isinstance(place, str) else 1
        yield "point source", name, [(ALWAYS, power, float(count))]


def spells_of(given: Any) -> list[tuple[Window, Any]]:
    if isinstance(given, Spells):
        return list(zip(given.windows, given.conditions, strict=True))
    return [(ALWAYS, given)]


def _times(case: Case, costly: bool) -> np.ndarray:
    """The first is the start."""
    if case.span is None:
        return np.array([case.first_time])
    (start, end), gap = case.span, _BESIDE * (case.span[1] - case.span[0])
    windows = [w for e in case.equations.values() for *_, w in e.timed_expressions()]
    corners = np.unique([start, end, *case.breakpoints, *np.ravel(windows)])
    corners = corners[(start <= corners) & (corners <= end)]
    special = np.concatenate(
        [corners[:-1] + gap, (corners[:-1] + corners[1:]) / 2, corners[1:] - gap]
    )
    if costly:
        special = np.sort(special)[:: len(special) // _TIMES + 1]
    return np.append(np.linspace(start, end - gap, _TIMES if costly else _CHEAP_TIMES), special)


def _held(tree: Expression, setting: Mapping[str, bool]) -> Expression:
    if tree.kind == "switch":
        return number(float(setting[tree.value.name]))
    if not tree.arguments or not setting:
        return tree
    return call(tree.value, *(_held(part, setting) for part in tree.arguments))


def _integrated(
    tree: Expression, times: np.ndarray, over: Sites | float
) -> tuple[np.ndarray, float]:
    if not isinstance(over, Sites):
        return over * np.broadcast_to(tree.evaluate({"t": times}), times.shape), 0.0
    if not len(times):
        return times, 0.0

    def totals(count: int | None, when: np.ndarray) -> np.ndarray:
        sums = np.zeros(len(when))
        for index, rule in over.rules(count, exact=count != 1):
            chunk = CellPoints(over.space, over.cells[index], rule)
            sums += [(evaluate(tree, chunk.x, t=t) * chunk.dx).sum() for t in when.tolist()]
        return sums

    # On a large mesh the centres must do, and the assembly's rule judges them.
    count = points_each(_POINTS, len(over), 8, 2**12) if len(over) <= _POINTS else 1
    when = times if "t" in tree.variables else times[:1]
    values = totals(count, when)
    judged = np.unique([0, values.argmin(), values.argmax()])
    error = np.abs(totals(4 * count if count > 1 else None, when[judged]) - values[judged]).max()
    return np.broadcast_to(values, times.shape), float(2 * error)
