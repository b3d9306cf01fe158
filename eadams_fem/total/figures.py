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
#: The jumps' energy counts this much towards the error that the two solutions share: where the
#: solution is smooth, and, over the square of the rich degree, at a singularity. The second makes
#: the estimate right on the L-shape and at the end of a held boundary, at both degrees.
_SMOOTH_WEIGHT, _SINGULAR_WEIGHT = 0.3, 20.0
#: A cell at a corner is singular if its jumps have this many times the energy of the mean cell's,
#: or a node anywhere if the cells around it have this share of the whole.
_STANDS_OUT, _FOCUS = 3.0, 0.5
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
        coarseness: the like for the rest of the mesh, in the energy norm.
        play: how far the share may be from ``shared``.
        unsettled: the RMS of the time error that may be left in the rich solution.
        low, high: the range of the rich field.
        slope: the change of that field over the gap of a curved surface.
        place: where the rich solution is poorest.
    """

    difference: np.ndarray
    shared: np.ndarray
    singular: np.ndarray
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
        return cls(nan, nan, nan, nan, nan, nan, nan, nan, nan, np.full((species, dim), np.nan))

    @property
    def gain(self) -> np.ndarray:
        """The run's error over the difference."""
        return 1 / (1 - np.minimum(self.shared, _MOST_SHARED))

    @property
    def size(self) -> np.ndarray:
        return np.maximum(self.high, -self.low)


class Comparer:
    """Fields are shaped (species, own nodes). Everything here is collective."""

    def __init__(self, pair: Pair, system: FemSystem, rich: FemSystem, start: float) -> None:
        self.pair, self._jumps, self._comm = pair, FluxJumps(rich), system.comm
        stages = {system.during(t): None for t in (start, *system.changes) if t >= start}
        equations = [equation for stage in stages for equation in stage.equations]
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
            shares = play * 0.5**pair.splits, none, none, play
            places = np.array([self._peak(cells)[1] for cells in squares])
            local = play[:, None] * np.hypot(local, difference[:, None])
        else:
            own, left = self._jumps.energies(t, rich, change)
            near = np.array([[pair.around_nodes(e) for e in part] for part in (left, own + left)])
            local *= _LOCAL_WEIGHT * np.sqrt(_share(*near))
            for spike in spikes:
                clear = spike.distances(self.spikes.centres) > DISTURBED
                own, left = own * clear, left * clear
            singular, rough, places = map(np.array, zip(*map(self._shares, own, left), strict=True))
            shared = spatial * (singular + _SMOOTH_WEIGHT * rough)
            shares = shared, spatial * singular, spatial * rough, shared
        slope = self._slope(field)
        return Figures(difference, *shares, unsettled, -depth, high, slope, places, spikes), local

    def _shares(self, own: np.ndarray, left: np.ndarray) -> tuple[float, float, list[float]]:
        """From the energies in each cell: the shares made at singularities and elsewhere."""
        space = self.pair.space
        whole, jumps = self._comm.sum(np.array([own.sum(), left.sum()])).tolist()
        height, place = self._peak(left)
        sharp = 0.0
        if space.dim > 1:
            hot = self.outline.cornered & (left > _STANDS_OUT * jumps / space.total_cells)
            sharp = max(self._comm.sum(float(left[hot].sum())), height * (height > _FOCUS * jumps))
        singular = _SINGULAR_WEIGHT / self.pair.rich.degree**2 * sharp
        whole += singular + (jumps - sharp)
        if not whole > 0:
            return 0.0, 0.0, place
        return singular / whole, (jumps - sharp) / whole, place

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
