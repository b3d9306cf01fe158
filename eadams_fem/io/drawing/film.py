"""Which fields of a run are shown, and their images. Matplotlib is not needed for this."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..pixels import Image
from ..raster import Raster

if TYPE_CHECKING:
    from ...fem.space import Space

#: A space, and a field on this rank's nodes of it.
Field = tuple["Space", np.ndarray]

#: Pictures show the first so many species.
MOST_SPECIES = 6
#: Values within this share of the peak tie with it.
_TIE = 1e-10
#: Frames are compared at every so many pixels, and the passing of time counts this share as much.
_SPARSE, _EVEN = 37, 0.3


@dataclass(frozen=True)
class Frame:
    """Attributes:
    t: None for the field of peaks.
    images: they hold shares of the way from ``low`` to ``high``, in single precision.
    low, high: the extremes of each species over the nodes.
    """

    t: float | None
    images: list[Image]
    low: np.ndarray
    high: np.ndarray

    def values(self, species: int, view: int = 0) -> np.ndarray:
        shares = self.images[view].values[species].astype(float)
        return self.low[species] + (self.high[species] - self.low[species]) * shares


@dataclass(frozen=True)
class Film:
    """Attributes:
    frames: by ascending time.
    peak: the largest value that each place has had, if that is known.
    spots: for each species, where it peaks; None if that is all over a surface.
    """

    frames: list[Frame]
    peak: Frame | None
    spots: list[np.ndarray | None]

    def few(self, count: int) -> list[Frame]:
        """Frames that differ, the last and the hottest among them. A uniform start is left out."""
        frames = self.frames
        if len(frames) > 1 and (frames[0].low == frames[0].high).all():
            frames = frames[1:]
        views = range(len(frames[0].images))
        samples = [np.hstack([f.values(0, v).ravel()[::_SPARSE] for v in views]) for f in frames]
        changes = np.nansum(np.abs(np.diff(samples, axis=0)), axis=1)
        way = np.cumsum([0, *(changes + (_EVEN * changes.sum() / len(frames) or 1.0))])
        picks = {len(frames) - 1, hottest([frame.high[0] for frame in frames])}
        while len(picks) < min(count, len(frames)):
            picks.add(int(np.abs(way[:, None] - way[list(picks)]).min(axis=1).argmax()))
        return [frames[index] for index in sorted(picks)]


def hottest(highs: Sequence[float] | np.ndarray) -> int:
    """Of equal ones the last, when the heat has spread furthest."""
    values = np.nan_to_num(np.asarray(highs), nan=-np.inf)
    return int(np.flatnonzero(values >= values.max() - _TIE * abs(values.max()))[-1])


def spread(highs: Sequence[float] | np.ndarray, count: int) -> list[int]:
    """At most ``count`` evenly spread indices, with the last and that of the highest value."""
    last = len(highs) - 1
    picks = np.unique(np.linspace(last, 0, min(count, last + 1)).round().astype(int))
    if (top := hottest(highs)) not in picks and len(picks) > 1:
        picks[np.abs(picks[:-1] - top).argmin()] = top
    return sorted(picks.tolist())


def shoot(
    times: Sequence[float] | np.ndarray,
    highs: Sequence[float] | np.ndarray,
    read: Callable[[int], Field],
    count: int,
    peaks: Field | None = None,
    everywhere: bool = True,
) -> Film:
    """At most ``count`` frames. Collective, and no rank sees more than its part of a field.

    Args:
        highs: the first species' largest value at each time.
        read: gives the field of a time, by its index.
        everywhere: False leaves the images to rank 0 alone.
    """
    space, field = peaks or read(hottest(highs))
    spots = [_spot(space, values) for values in np.atleast_2d(field)[:MOST_SPECIES]]
    raster: Raster | None = None

    def frame(t: float | None, space: Space, field: np.ndarray) -> Frame:
        nonlocal raster
        if raster is None or not raster.adopts(space):
            raster = Raster(space, spots[0], surfaces=True)
        field, comm = np.atleast_2d(field)[:MOST_SPECIES], space.comm
        low = comm.min(field.min(axis=1, initial=np.inf))
        high = comm.max(field.max(axis=1, initial=-np.inf))
        widths = np.where(high > low, high - low, np.inf)
        images = [
            replace(image, values=((image.values.T - low) / widths).T.astype(np.float32))
            for image in raster.images(field)
            if everywhere or comm.rank == 0
        ]
        return Frame(t, images, low, high)

    peak = None if peaks is None else frame(None, *peaks)
    return Film([frame(float(times[i]), *read(i)) for i in spread(highs, count)], peak, spots)


def _spot(space: Space, values: np.ndarray) -> np.ndarray | None:
    highest = space.comm.max(float(values.max(initial=-np.inf)))
    ties = np.flatnonzero(values >= highest - _TIE * abs(highest))
    # Mirror symmetry gives a few ties. More are a surface that is held, and no spot.
    most = 2 ** (space.dim - 1)
    own = np.unique(space.points[:, ties], axis=1).T[: most + 1].tolist() if len(ties) else []
    places = {tuple(x) for part in space.comm.allgather(own) for x in part}
    return np.array(min(places)) if 0 < len(places) <= most else None
