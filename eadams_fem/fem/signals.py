"""A problem's time-dependent data at a few well-chosen points, for the survey in time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.comm import Comm
from ..core.signatures import broadcasting, broadcasts, ignores_time
from ..system.outlook import spread_times
from ..system.signals import Signals, Source, scattered, shifted, tabulate
from .data import Datum
from .dirichlet import read_only
from .equation import Equation
from .geometry import Domain
from .space import Space

#: A datum is watched at about this many nodes, or this share of them if that is more.
_NODES, _NODE_SHARE = 1024, 1 / 256
#: A coarse mesh gets up to this many points between its nodes.
_BETWEEN = 128
#: Where nodes are left out, all are first looked at until that comes to so many values, within
#: this range of looks; so many of the most restless are then watched too.
_SCOUTED, _SCOUTINGS, _RESTLESS = 2 * 10**6, (12, 400), 32
#: So many of the points are watched with another u as well.
_SHIFTED = 256
#: The times at which a datum is tried, to find the points at which it never has a value.
_TRIALS = 3
#: The streams of random numbers that choose the nodes, and the points with another u.
_NODE_STREAM, _SHIFT_STREAM = 10, 11


def time_dependent_data(
    space: Space, equations: Sequence[Equation]
) -> Iterator[tuple[Datum, Domain, bool]]:
    """Each function that may depend on t, where it holds, and whether it acts between nodes."""
    for equation in equations:
        data: list[tuple[Datum, Domain, bool]] = [
            *((datum, cells, True) for cells, datum in equation.source.pieces(space)),
            *((datum, name, True) for name, datum in equation.neumann.items()),
            *((ambient, name, True) for name, (_, ambient) in equation.robin.items()),
            *(
                (datum, name, True)
                for name, pair in equation.varying_robin.items()
                for datum in pair
            ),
            *((d, cells, True) for c in equation.coefficients() for cells, d in c.varying(space)),
            *((datum, name, True) for name, datum in equation.contact.items()),
            *((datum, name, False) for name, datum in equation.dirichlet.items()),
        ]
        yield from (entry for entry in data if entry[0].takes_t and entry[0].curve is None)


def is_timeless(space: Space, equations: Sequence[Equation]) -> bool:
    functions = (datum.function for datum, _, _ in time_dependent_data(space, equations))
    return all(function is None or ignores_time(function) for function in functions)


@dataclass(frozen=True)
class _Points:
    """Each belongs to one rank. All three have the points on their last axis."""

    x: np.ndarray
    u: np.ndarray
    keys: np.ndarray

    def __getitem__(self, which: np.ndarray) -> _Points:
        return _Points(self.x[:, which], self.u[..., which], self.keys[which])

    def __add__(self, other: _Points) -> _Points:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Points(*(np.concatenate(pair, axis=-1) for pair in pairs))


def point_signals(
    space: Space, equations: Sequence[Equation], field: np.ndarray, span: tuple[float, float]
) -> Signals | None:
    """With u held at ``field``. None if a function works only on the points of the run.

    Collective.
    """
    comm, u, sources = space.comm, space.halo.spread(field), []
    for datum, domain, between in time_dependent_data(space, equations):
        points = _thinned(comm, datum, _points(space, domain, u, between), span)
        usable = _usable(datum, points, span)
        if comm.any(len(usable) > 0 and not usable.any()):
            return None
        points = points[usable]
        count, parts = len(points.keys), [slice(None)]
        if datum.takes_u:
            share = _SHIFTED / max(comm.sum(float(count)), 1.0)
            some = points[scattered(points.keys, _SHIFT_STREAM) < share]
            others = _Points(some.x, shifted(comm, some.u, some.keys), some.keys)
            points += others[_usable(datum, others, span)]
            parts = [slice(count), slice(count, None)]
        sources.append(Source(_in_time(datum, points), points.keys, parts))
    for source in (source for equation in equations for source in equation.point_sources):
        sources += source.signals(comm.rank)
    return Signals(comm, sources)


def _points(space: Space, domain: Domain, u: np.ndarray, between: bool) -> _Points:
    """The nodes of a domain and, if it has few cells, points inside them."""
    shape, keys = space.cells.shape, space.cell_keys
    if isinstance(domain, str):
        cells, sides = space.facets(domain)
        on_sides = np.array([np.flatnonzero(side) for side in shape.on_sides(space.element)])
        dofs = space.cell_dofs[on_sides[sides].T, cells]
        corners, keys = len(shape.sides[0]), keys[cells] * np.uint64(8) + sides.astype(np.uint64)
    else:
        which = slice(None) if domain is None else domain
        dofs, corners, keys = space.cell_dofs[:, which], len(space.cells.corners), keys[which]
    nodes = np.arange(space.own)
    if domain is not None:
        marks = np.zeros(space.size)
        marks[space.dof_nodes[dofs]] = 1
        nodes = np.flatnonzero(space.halo.collect(marks))
    points = _Points(space.points, u, space.node_keys.astype(np.uint64))[nodes]
    each = _BETWEEN // max(int(space.comm.sum(float(len(keys)))), 1)
    if not between or not each:
        return points
    numbers = np.arange(each, dtype=np.uint64)
    inner = ~(keys[:, None] * np.uint64(each) + numbers).ravel()
    weights = -np.log([scattered(inner, _SHIFT_STREAM + 1 + n) for n in range(corners)])
    weights /= weights.sum(axis=0)
    dofs = np.repeat(dofs[:corners], each, axis=1)
    x, held = space.dof_points[:, dofs], u[..., space.dof_nodes[dofs]]
    # As offsets from a corner, so that a point on a flat boundary is exactly on it.
    x, held = (v[..., 0, :] + ((v - v[..., :1, :]) * weights).sum(axis=-2) for v in (x, held))
    return points + _Points(x, held, inner)


def _thinned(comm: Comm, datum: Datum, points: _Points, span: tuple[float, float]) -> _Points:
    """A random choice, and the points at which a few looks at all find the most change."""
    total = int(comm.sum(float(len(points.keys))))
    if total <= 2 * _NODES:
        return points
    function, size = _in_time(datum, points), len(points.keys)
    unrest, differences = np.zeros(size), list[np.ndarray]()
    for t in spread_times(*span, int(np.clip(_SCOUTED // total, *_SCOUTINGS))):
        newer = [tabulate(function, [t], size)[0]]
        for older in differences[:3]:
            newer.append(newer[-1] - older)
        differences = newer
        if len(newer) > 3:
            unrest = np.fmax(unrest, np.abs(newer[-1]))
    lots = scattered(points.keys, _NODE_STREAM)
    # The lots break ties.
    unrest *= 1 + lots / 2
    best = np.sort(np.concatenate(comm.allgather(np.sort(unrest)[-_RESTLESS:])))[-_RESTLESS:]
    restless = (unrest >= best[0]) & (unrest > 0) & np.isfinite(unrest)
    return points[restless | (lots < max(_NODES / total, _NODE_SHARE))]


def _usable(datum: Datum, points: _Points, span: tuple[float, float]) -> np.ndarray:
    times = [span[0], *spread_times(*span, _TRIALS)]
    return np.isfinite(tabulate(_in_time(datum, points), times, len(points.keys))).any(axis=0)


def _in_time(datum: Datum, points: _Points) -> Callable[[float], np.ndarray]:
    """Without the checks of ``Datum``, which would cost more than most functions do."""
    function, x, u = datum.function, read_only(points.x), np.ascontiguousarray(points.u)
    if function is None or not len(points.keys):
        return lambda t: np.zeros(0)
    if datum.axes:
        return lambda t: _mixed(datum(x, t, u.copy()))
    if broadcasts(function):
        arguments = (x, read_only(u))[: 1 + datum.takes_u]
        return broadcasting(lambda t: function(t, *arguments))
    if datum.takes_u:
        return lambda t: np.asarray(function(t, x, u.copy())).ravel()
    return lambda t: np.asarray(function(t, x)).ravel()


def _mixed(values: np.ndarray) -> np.ndarray:
    """One number for a vector or a tensor at each point."""
    entries = values.reshape(-1, values.shape[-1])
    return np.sqrt(np.arange(1, len(entries) + 1)) @ entries
