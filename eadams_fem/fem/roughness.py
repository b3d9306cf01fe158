"""Where a function departs from its nodal interpolant, and whether it jumps there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .data import Datum
from .dirichlet import read_only
from .geometry import Rule
from .sampling import Sites, points_each

#: Points of the first look, by dimension: about a millisecond's work for each time.
_SURVEY_POINTS = {1: 2**12, 2: 2**15, 3: 2**16}
#: Data that seem to be zero, or constant at their only time, may hide a tiny patch. They get
#: this many times more.
_CLOSER = 16
#: Likewise for the second look, at the cells around a jump.
_SECOND_LOOK = 4
#: A cell is rough if it departs from the interpolant by this share of the jump, or of the most.
_ROUGH = 0.05
#: Of more cells than this the first look takes a scattered share; a node has many cells.
_MOST_CELLS = 2**19
#: The cells, of those that depart most, in which a jump is looked for.
_SEARCHED = 32
#: A search cuts a segment into this many parts, this many times: down to 6e-8 of a cell.
_PARTS, _ROUNDS = 16, 6
#: A jump keeps this share of its height over the last two rounds; a slope keeps 1/256.
_PERSISTS = 0.7
#: Departures below these shares of the data's range, and of their size, are noise.
_NEGLIGIBLE, _ROUNDING = 1e-3, 1e-11
#: A jump that has left its place after this share of the span is moving.
_MOMENT = 1e-5
#: Nodes move this share inwards, where data that jump along a facet have the cell's own value.
_INSET = 1e-7


@dataclass(frozen=True)
class Sampler:
    """A datum as a function of time and place alone, which is NaN where the datum fails.

    ``state`` stands in for u, and is the same everywhere: a number, or one for each species.
    """

    datum: Datum
    state: np.ndarray

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        flat = read_only(x.reshape(len(x), -1))
        u = np.multiply.outer(self.state, np.ones(flat.shape[1])) if self.datum.takes_u else None
        try:
            with np.errstate(all="ignore"):
                values = self.datum(flat, t, u)
        except Exception:  # The run reports it, if it ever comes to this time and place.
            values = np.full(1, np.nan)
        return np.broadcast_to(values, flat.shape[1]).reshape(x.shape[1:])

    def at_nodes(self, t: float, sites: Sites) -> np.ndarray:
        """The values at the sites' nodes, among zeros for the other local nodes."""
        space = sites.space
        if sites.sides is None and len(sites) == len(space.cells):
            return self(t, space.points)
        used = np.zeros(space.size, dtype=bool)
        for index, rule in sites.rules(1, exact=False):
            used[space.cell_nodes[:, sites.cells[index]][rule.functions]] = True
        values = np.zeros(space.size)
        values[used] = self(t, space.points[:, used])
        return values


class Roughness:
    """A survey of a function at some times. Making it and its methods are collective.

    Attributes:
        times: those at which the function did not fail.
        departure: the largest distance from the interpolant, as a share of the data's range.
        time: when the distances were largest in sum.
        low, high: the range of the data at that time.
        jump: the height of the lowest jump that was found, or 0.
        moving: whether some jump moves.
    """

    def __init__(self, sampler: Sampler, sites: Sites, times: Sequence[float]) -> None:
        self.sampler, self.sites, self.times = sampler, sites, list(times)
        self.departure, self.jump, self.moving = 0.0, 0.0, False
        self._comm, total = sites.space.comm, sites.total()
        budget = _SURVEY_POINTS[sites.dim]
        self._count = points_each(budget, total, 1, budget)
        self._seen = sites
        if total > _MOST_CELLS:
            self._seen = sites[sites.keys() * (np.sqrt(5) - 1) / 2 % 1 < _MOST_CELLS / total]
        self._scan()
        closer = points_each(_CLOSER * budget, total, 1, budget)
        blank = not self._range and (len(self.times) == 1 or self.high == 0)
        if blank and closer > self._count:
            self._count = closer
            self._scan()
        floor = max(_NEGLIGIBLE * self._range, _ROUNDING * max(abs(self.low), abs(self.high)))
        self._largest = self._comm.max(float(self._distances.max(initial=0)))
        if self._range and self._largest > floor:
            self.departure = self._largest / self._range
            self._find_jumps(floor)

    @cached_property
    def departing(self) -> np.ndarray:
        """A mask of the sites in which the interpolant is poor."""
        if self._seen is not self.sites:
            self._seen = self.sites
            self._scan()
        return self._distances > _ROUGH * min(self.jump or np.inf, self._largest)

    @cached_property
    def cut(self) -> np.ndarray:
        """A mask of those in which the data jump inside, and not only along a facet."""
        space, mask = self.sites.space, np.zeros(len(self.sites), dtype=bool)
        if not self.jump:
            return mask
        # An edge may clip the neighbours too, so thinly that the first look missed it.
        marks = np.zeros(space.size)
        marks[space.cell_nodes[:, self.sites.cells[self.departing]]] = 1
        marked = space.halo.spread(space.halo.collect(marks)) > 0
        chosen = np.flatnonzero(marked[space.cell_nodes].any(axis=0)[self.sites.cells])
        sites, budget = self.sites[chosen], _SURVEY_POINTS[self.sites.dim]
        count = points_each(_SECOND_LOOK * budget, sites.total(), self._count, budget)
        for index, rule, x in self._samples(sites, count):
            nodes = self._node_places(sites.cells[index], rule)
            nodes += _INSET * (nodes.mean(axis=2, keepdims=True) - nodes)
            for t in self.times:
                gaps = np.abs(self.sampler(t, x) - self.sampler(t, nodes) @ rule.values)
                mask[chosen[index]] |= gaps.max(axis=1) > _ROUGH * self.jump
        return mask

    def _samples(self, sites: Sites, count: int) -> Iterator[tuple[np.ndarray, Rule, np.ndarray]]:
        for index, rule in sites.rules(count, exact=False):
            corners = sites.space.cells.nodes(sites.cells[index])
            yield index, rule, corners.transpose(0, 2, 1) @ rule.map_values

    def _node_places(self, cells: np.ndarray, rule: Rule) -> np.ndarray:
        """Shaped (dim, cells, functions), and not wrapped round a periodic box."""
        space = self.sites.space
        return space.dof_points[:, space.cell_dofs[:, cells][rule.functions].T]

    def _scan(self) -> None:
        """Find each site's largest distance and its time. Times that fail anywhere are dropped."""
        sites, times, comm = self._seen, self.times, self._comm
        self._distances, self._when = np.zeros(len(sites)), np.zeros(len(sites), dtype=np.int32)
        self._range, self.time, self.low, self.high = 0.0, 0.0, 0.0, 0.0
        if not times:
            return
        nodal = [self.sampler.at_nodes(t, self.sites) for t in times]
        sums, extremes = np.zeros(len(times)), np.full((2, len(times)), -np.inf)
        for index, rule, x in self._samples(sites, self._count):
            nodes = np.take(sites.space.cell_nodes, sites.cells[index], axis=1)[rule.functions]
            largest, when = np.zeros(len(index)), np.zeros(len(index), dtype=np.int32)
            for k, t in enumerate(times):
                values, known = self.sampler(t, x), nodal[k][nodes]
                gaps = np.abs(values - known.T @ rule.values).max(axis=1)
                sums[k] += gaps.sum()
                found = -min(values.min(), known.min()), max(values.max(), known.max())
                extremes[:, k] = np.fmax(extremes[:, k], found)
                when[gaps > largest] = k
                largest = np.fmax(largest, gaps)
            self._distances[index], self._when[index] = largest, when
        sums = comm.sum(sums + [0 * values.sum() for values in nodal])
        extremes = comm.max(extremes)
        if not np.isfinite(sums).all():
            self.times = [t for t, total in zip(times, sums, strict=True) if np.isfinite(total)]
            self._scan()
            return
        # Rounding, which differs with the ranks, must not choose among equals.
        worst = int(np.argmax(sums >= (1 - _NEGLIGIBLE) * sums.max()))
        self.time, self.low, self.high = times[worst], -extremes[0, worst], extremes[1, worst]
        self._range = max(float(extremes.sum(axis=0).max()), 0.0)

    def _worst_sites(self, floor: float) -> np.ndarray:
        index = np.flatnonzero(self._distances > floor)
        grades = np.round(self._distances[index] / floor)
        keys = self._seen[index].keys()
        first = np.lexsort((keys, -grades))[:_SEARCHED]
        own = list(zip((-grades[first]).tolist(), keys[first].tolist(), strict=True))
        last = sorted(pair for part in self._comm.allgather(own) for pair in part)[:_SEARCHED][-1]
        return index[first[: sum(pair <= last for pair in own)]]

    def _find_jumps(self, floor: float) -> None:
        worst, lowest, moving = self._worst_sites(floor), np.inf, False
        first, last = self.times[0], self.times[-1]
        for k in np.unique(self._when[worst]).tolist():
            t, sites = self.times[k], self._seen[worst[self._when[worst] == k]]
            heights, ends = self._narrow(t, *self._segments(t, sites))
            heights, ends = heights[heights > floor], ends[:, heights > floor]
            lowest = min(lowest, heights.min(initial=np.inf))
            moment = _MOMENT * (last - first)
            near = [s for s in (t - moment, t + moment) if first <= s <= last]
            now, *then = (np.abs(np.diff(self.sampler(s, ends))) for s in (t, *near))
            moving |= bool((np.max(then, axis=0) < _PERSISTS * now).any())
        lowest = self._comm.min(float(lowest))
        self.jump, self.moving = lowest if lowest < np.inf else 0.0, self._comm.any(moving)

    def _segments(self, t: float, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """From each site's worst point to each of its nodes: (dim, n, 2), and the values there."""
        space, places, heights = sites.space, [], []
        for index, rule, x in self._samples(sites, self._count):
            cells = sites.cells[index]
            known = self.sampler(t, space.points[:, space.cell_nodes[:, cells][rule.functions].T])
            values = self.sampler(t, x)
            worst = np.arange(len(cells)), np.abs(values - known @ rule.values).argmax(axis=1)
            pairs = np.broadcast_arrays(
                x[:, worst[0], worst[1], None], self._node_places(cells, rule)
            )
            places.append(np.stack(pairs, axis=-1).reshape(space.dim, -1, 2))
            levels = np.broadcast_arrays(values[worst][:, None], known)
            heights.append(np.stack(levels, axis=-1).reshape(-1, 2))
        return np.concatenate(places, axis=1), np.concatenate(heights)

    def _narrow(
        self, t: float, ends: np.ndarray, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Close in on each segment's oddest step. Its height is 0 unless it is a jump."""
        shares, rows = np.linspace(0, 1, _PARTS + 1), np.arange(len(levels))[:, None]
        heights = []
        for _ in range(_ROUNDS):
            x = ends[..., :1] + np.diff(ends) * shares
            values = np.hstack([levels[:, :1], self.sampler(t, x[..., 1:-1]), levels[:, 1:]])
            steps = np.diff(values)
            oddest = np.abs(steps - steps.mean(axis=1, keepdims=True)).argmax(axis=1)
            pair = oddest[:, None] + np.arange(2)
            ends, levels = x[:, rows, pair], values[rows, pair]
            heights.append(np.abs(levels[:, 1] - levels[:, 0]))
        return np.where(heights[-1] > _PERSISTS * heights[-3], heights[-1], 0.0), ends
