"""Keeping a pulse that the survey missed, and that only a rejected attempt has touched.

The shorter steps that follow have other samples, and would pass over it.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from ..system.signals import Signals, quietly
from .features import sizes
from .timeline import Timeline, Waypoint

#: Where the data are read round a time, in units of the survey's spacing.
_AROUND = np.arange(-2, 3)
#: From those values: how far the middle one is from the cubic through the others, and how far
#: those are from a line.
_APART = np.array([1, -4, 6, -4, 1]) / 6
_UNREST = np.array([[2, -3, 0, 1, 0], [0, 1, 0, -3, 2]]) / 3
#: A pulse stands this far above that unrest, and above this share of the data's size.
_LONELY, _FAINT = 20, 0.01


class Lookout:
    """Attributes:
    warnings: one, once a pulse has been found.
    """

    def __init__(self, signals: Signals, timeline: Timeline, known: Iterable[float]) -> None:
        """``known`` are the times near which the data are known to be rough."""
        self._signals, self._timeline = signals, timeline
        self._known = sorted({*known, *timeline.span, *timeline.stops})
        self._spacing = timeline.length / signals.looks
        self.warnings: list[str] = []

    def look(self, times: Iterable[float]) -> None:
        """Give a waypoint to each time at which the data stand apart. Collective."""
        for t in sorted(set(times)):
            if self._is_known(t) or not self._stands_apart(t):
                continue
            self._known = sorted([*self._known, t])
            self._timeline.add_waypoints([Waypoint(t, 2 * self._timeline.near)])
            self.warnings = self.warnings or [
                f"The data have a very short pulse near t = {t:.6g}, which was found by chance: "
                f"they were looked at every {self._spacing:.2g}. Others as short may have been "
                "missed. Give the times of all as breakpoints."
            ]

    def _is_known(self, t: float) -> bool:
        reach = _AROUND[-1] * self._spacing
        index = bisect_left(self._known, t - reach)
        return index == len(self._known) or self._known[index] <= t + reach

    def _stands_apart(self, t: float) -> bool:
        with quietly():
            values = self._signals(t + self._spacing * _AROUND)
        unrest = sizes(np.tensordot(_UNREST, values, 1)).max(axis=0)
        least = _LONELY * unrest + _FAINT * sizes(values).max(axis=0)
        return bool((sizes(np.tensordot(_APART, values, 1)) > least).any())
