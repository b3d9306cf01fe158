"""What the difference of the two solutions says at one saved time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..fem.system import FemSystem
from .outline import Outline
from .pair import Pair
from .saturation import FluxJumps
from .spikes import DISTURBED, Spike, Spikes

#: Differences below this share of a species' size are rounding, and the noise of linear solves.
NOISE = 1e-11
#: The share of the rich run's time error that is left once its own estimate is added to it.
LEFT = 0.2
#: The jumps' energy counts this much towards the error that the two solutions share: where the
#: solution is smooth, and, over the square of the rich degree, at a singularity. The second makes
#: the estimate right on the L-shape and at the end of a held boundary, at both degrees.
_SMOOTH_WEIGHT, _SINGULAR_WEIGHT = 0.3, 20.0
#: A cell at a corner is singular if its jumps have this many times the energy of the mean cell's.
_STANDS_OUT = 3.0
#: Boundary values jump where the two solutions differ by this share of their range. The rich
#: solution then has at least this share of the error.
_LEAP, _LEAP_SHARE = 0.15, 0.15
#: A node around which the jumps have this share of their energy may be a singularity of a kind
#: that is not known beforehand. The bars allow for this share of its effect.
_FOCUS, _SUSPECTED = 0.3, 0.5
#: What a singularity leaves falls with about this power of the degree.
_SINGULAR_POWER = 2.5
#: On triangles and tetrahedra a shock misplaces a little heat at any degree. From degree 2 on that
#: can be the main error, and the rich solution then has up to this share of it.
_SHOCK = 0.3
#: A larger share of the error than this is not corrected for.
_MOST_SHARED = 0.5
#: The rich solution's error at a point over the local difference, for each unit of the root of
#: their energies' ratio there.
_LOCAL_WEIGHT = 0.5


@dataclass(frozen=True)
class Figures:
    """Arrays have an entry for each species.

    Attributes:
        difference: the RMS of the run's field less the rich one.
        shared: the share of the run's error that the rich solution has too.
        singular: the part of that which is made at singularities.
        weak: what weak singularities add to it for flows.
        coarseness: the like for the mesh away from singularities, in the energy norm.
        play: how far the share may be from ``shared``.
        unsettled: the RMS of the time error that may be left in the rich solution.
        low, high: the range of the rich field.
        slope: the change of that field over the gap of a curved surface.
        place: where the rich solution is poorest.
    """

    difference: np.ndarray
    shared: np.ndarray
    singular: np.ndarray
    weak: np.ndarray
    coarseness: np.ndarray
    play: np.ndarray
    unsettled: np.ndarray
    low: np.ndarray
    high: np.ndarray
    slope: np.ndarray
    place: np.ndarray
    spikes: tuple[Spike, ...] = ()

    @classmethod
    def unknown(cls, species: int, dim: int) -> Figures:
        nan = np.full(species, np.nan)
        return cls(
            nan, nan, nan, nan, nan, nan, nan, nan, nan, nan, np.full((species, dim), np.nan)
        )

    @property
    def gain(self) -> np.ndarray:
        """The run's error over the difference."""
        return 1 / (1 - np.minimum(self.shared, _MOST_SHARED))

    @property
    def flow_gain(self) -> np.ndarray:
        return 1 / (1 - np.minimum(self.shared + self.weak, _MOST_SHARED))

    @property
    def size(self) -> np.ndarray:
        return np.maximum(self.high, -self.low)


class Comparer:
    """Fields are shaped (species, own nodes). Everything here is collective."""

    def __init__(self, pair: Pair, system: FemSystem, start: float, shock: bool) -> None:
        """``shock`` says that boundary values clash with the field when they are first held."""
        space = pair.space
        #: Singularities leave this many times less in the rich solution than at twice the degree.
        self.advantage = (pair.rich.degree / (2 * space.degree)) ** _SINGULAR_POWER
        self._shocked = shock and space.degree > 1 and space.dim > 1 and space.cells.shape.simplex
        self.pair, self._jumps, self._comm = pair, FluxJumps(system, pair.rich), system.comm
        stages = {system.during(t): None for t in (start, *system.changes) if t >= start}
        equations = [equation for stage in stages for equation in stage.equations]
        held = [pair.rich.facets(name) for e in equations for name in e.dirichlet]
        cells, sides = np.hstack([np.zeros((2, 0), dtype=int), *held])
        on_sides = pair.rich.cells.shape.on_sides(pair.rich.element)[sides].T
        #: The rich nodes that have boundary values, and their cells.
        self._rim = (
            pair.rich.cell_nodes[:, cells][on_sides],
            np.broadcast_to(cells, on_sides.shape)[on_sides],
        )
        self.outline, self.spikes = Outline(pair.space, equations, pair.volumes), Spikes(system)

    def foresee(self, t: float, field: np.ndarray) -> np.ndarray:
        """Each species' error in space, roughly, before there is a rich solution."""
        pair = self.pair
        squares = pair.by_cell(self._jumps.roughness(t, pair.raised(field))) * pair.volumes
        # Only some of the split cells' sides have a kink, and the cells are narrower.
        return pair.rms(squares) * 2 ** (pair.splits / 2)

    def compare(
        self, t: float, field: np.ndarray, rich: np.ndarray, unsettled: np.ndarray, lag: float
    ) -> tuple[Figures, np.ndarray]:
        """The figures, and the size of the rich solution's own error around each node.

        ``lag`` is the run's time error, of which the rich solution has none.
        """
        pair, comm, spikes = self.pair, self._comm, tuple(self.spikes.at(t))
        change = pair.raised(field) - rich
        squares = pair.squares(change)
        difference, local = pair.rms(squares), pair.local_rms(squares)
        high, depth = (comm.max(v.max(axis=1, initial=-np.inf)) for v in (rich, -rich))
        spatial = 1 - min(float(_share(lag, np.sqrt((difference**2).mean()))), 1.0)
        spatial *= difference > NOISE * np.maximum(high, depth)
        if pair.splits:
            # The error falls with h at a front, and with h² or faster elsewhere.
            none, play = np.zeros(len(rich)), spatial * 0.5**pair.splits
            shares = play * 0.5**pair.splits, none, none, none, play
            places = np.array([self._peak(cells)[1] for cells in squares])
            local = play[:, None] * np.hypot(local, difference[:, None])
        else:
            own, left = self._jumps.energies(t, rich, change)
            near = np.array([[pair.around_nodes(e) for e in part] for part in (left, own + left)])
            local *= _LOCAL_WEIGHT * np.sqrt(_share(*near))
            for spike in spikes:
                clear = spike.distances(self.spikes.centres) > DISTURBED
                own, left = own * clear, left * clear
            leaps = (
                np.abs(pair.rich.halo.spread(change)[:, self._rim[0]])
                > _LEAP * (high + depth)[:, None]
            )
            found = map(self._shares, own, left, (self._rim[1][leap] for leap in leaps))
            singular, weak, rough, suspected = spatial * np.array(list(found)).T
            shared = singular + _SMOOTH_WEIGHT * rough
            shares = (
                shared,
                singular,
                weak,
                rough,
                shared + _SUSPECTED * suspected + _SHOCK * spatial * self._shocked,
            )
            places = np.array([self._peak(cells)[1] for cells in left])
        slope = self._slope(field)
        return Figures(difference, *shares, unsettled, -depth, high, slope, places, spikes), local

    def _shares(self, own: np.ndarray, left: np.ndarray, leaps: np.ndarray) -> np.ndarray:
        """From the energies in each cell, and the cells at which boundary values jump.

        Returns the shares that are made at strong singularities, at weak ones, elsewhere, and at
        the worst node if that is no known singularity.
        """
        space, comm, outline = self.pair.space, self._comm, self.outline
        whole, jumps = comm.sum(np.array([own.sum(), left.sum()])).tolist()
        if not whole > 0:
            return np.zeros(4)
        hot = left > _STANDS_OUT * jumps / space.total_cells
        strong = hot & outline.strong
        strong[leaps] = True
        weak = hot & outline.weak & ~strong
        at_strong, at_weak = comm.sum(np.array([left[strong].sum(), left[weak].sum()])).tolist()
        focus = self._peak(left * ~(strong | weak))[0] * (space.dim > 1)
        weight, rest = _SINGULAR_WEIGHT / self.pair.rich.degree**2, jumps - at_strong
        parts = [
            weight * at_strong,
            weight * at_weak,
            rest,
            weight * focus * (focus > _FOCUS * jumps),
        ]
        shares = np.array(parts) / (whole + parts[0] + rest)
        shares[0] = max(shares[0], _LEAP_SHARE / self.advantage * comm.any(len(leaps) > 0))
        return shares

    def _peak(self, by_cell: np.ndarray) -> tuple[float, list[float]]:
        """The largest sum over the cells around a node, and where that node is."""
        sums, points = self.pair.around_nodes(by_cell), self.pair.space.points
        here = [(float(sums.max()), points[:, sums.argmax()].tolist())] if len(sums) else []
        return max(found for part in self._comm.allgather(here) for found in part)

    def _slope(self, field: np.ndarray) -> np.ndarray:
        space, curved = self.pair.space, self.outline.curved
        if curved is None:
            return np.zeros(len(field))
        values = space.halo.spread(field)[:, space.cell_nodes[:, curved.cells]]
        widths = np.ptp(space.cells.nodes(curved.cells), axis=1).max(axis=0)
        sums = self._comm.sum(
            np.append(((np.ptp(values, axis=1) / widths) ** 2).sum(1), len(widths))
        )
        return curved.gap * np.sqrt(sums[:-1] / sums[-1])


def _share(part: np.ndarray | float, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros_like(whole), where=whole > 0)
