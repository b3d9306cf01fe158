"""Finding the rows of a table that comes as a plain function, such as one made by np.interp.

Samples are added until each lies on a line with two others, or is where two such lines meet.
"""

from __future__ import annotations

from itertools import count

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..system.signals import Signals
from .features import Samples, merged, sizes
from .timeline import Timeline

#: From so many breakpoints on, steps cross them where they can. With fewer, stopping at each
#: costs little, and gives a sharper estimate.
MANY_CORNERS = 200
#: What rounding can do to a value, in units of the last place of the values and of the time.
_ROUNDING = 100
#: Whether the data are straight at all is tried at so many places, over this share of the span.
_PROBES, _PROBE_WIDTH = 16, 2e-6
#: The samples may grow to this multiple of the first ones, which finds about four rows for each.
_MOST_SAMPLES = 40
#: What is not straight on this share of the looks' or the rows' spacing is a jump or a curve.
_FINEST = 1 / 32
_MOST_ROUNDS = 30


def find_corners(signals: Signals, timeline: Timeline, looks: Samples) -> list[float]:
    """Those of data that are mostly piecewise linear; none unless there are many. Collective."""
    if len(looks.times) < MANY_CORNERS or not _may_be_table(signals, timeline, looks):
        return []
    seen, spacing = looks, timeline.length / len(looks.times)
    for rounds in count():
        lined, corners = _lines(seen, timeline)
        gaps = np.diff(seen.times)
        # A spike as narrow as any that was found could hide in a longer gap.
        narrowest = (corners[2:] - corners[:-2]).min(initial=np.inf)
        unsafe = gaps > narrowest
        # The data may leave a line and cross it again just where it meets the next. That shows
        # only close beside the supposed corner.
        fine, cornered = _FINEST * min(narrowest, spacing), np.isin(seen.times, corners)
        split = unsafe | ((~lined | cornered[:-1] | cornered[1:]) & (gaps > fine))
        spent = len(gaps) + split.sum() > _MOST_SAMPLES * len(looks.times)
        if spent or rounds == _MOST_ROUNDS or not split.any():
            break
        beside = [seen.times[:-1] + fine / 4, seen.times[1:] - fine / 4]
        times = np.select([cornered[:-1], cornered[1:]], beside, _meetings(seen, lined))[split]
        seen = merged(seen, Samples(times, signals(times)))
    return [] if unsafe.any() or len(corners) < MANY_CORNERS else corners.tolist()


def _may_be_table(signals: Signals, timeline: Timeline, looks: Samples) -> bool:
    """Whether the data bend between many looks, and yet are straight close to them."""
    bent = looks.times[1:-1][_bent(looks, timeline)]
    if len(bent) < MANY_CORNERS:
        return False
    places = bent[np.linspace(0, len(bent) - 1, _PROBES + 2).astype(int)[1:-1]]
    times = np.add.outer(places, _PROBE_WIDTH * timeline.length * np.arange(1, 4)).ravel()
    probes = Samples(times, signals(np.minimum(times, timeline.end)))
    return bool(_bent(probes, timeline)[::3].mean() < 0.5)


def _slopes(seen: Samples) -> np.ndarray:
    return np.diff(seen.values, axis=0) / np.diff(seen.times)[:, None, None]


def _bent(seen: Samples, timeline: Timeline) -> np.ndarray:
    """For each inner sample, whether it is off the line through its neighbours."""
    slopes, gaps = _slopes(seen), np.diff(seen.times)
    off = sizes(np.diff(slopes, axis=0)) / (1 / gaps[1:] + 1 / gaps[:-1])[:, None]
    # A corner's time is rounded too, which shows on its flat side.
    steep = sliding_window_view(np.pad(sizes(slopes), [(2, 2), (0, 0)]), 6, axis=0).max(axis=-1)
    tick = np.spacing(np.abs(timeline.span).max())
    rounding = np.spacing(sizes(seen.values).max(axis=0)) + steep * tick
    return (off > _ROUNDING * rounding).any(axis=1)


def _lines(seen: Samples, timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """Which gaps lie on a line through three samples, and the times at which two lines meet."""
    bent = np.r_[True, _bent(seen, timeline), True]
    lined = ~(bent[:-1] & bent[1:])
    return lined, seen.times[1:-1][bent[1:-1] & lined[:-1] & lined[1:]]


def _meetings(seen: Samples, lined: np.ndarray) -> np.ndarray:
    """For each gap, where the lines on its two sides meet in it; or else its middle."""
    slopes = _slopes(seen).reshape(len(lined), -1)
    turn, part = slopes[:-2] - slopes[2:], slopes[1:-1] - slopes[2:]
    shares = np.r_[0.5, (turn * part).sum(axis=1) / (turn * turn).sum(axis=1), 0.5]
    lone = np.r_[False, lined[:-2] & ~lined[1:-1] & lined[2:], False]
    shares[~(lone & (shares > 0) & (shares < 1))] = 0.5
    return seen.times[:-1] + shares * np.diff(seen.times)
