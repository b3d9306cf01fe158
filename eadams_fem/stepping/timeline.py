"""The span, and the times in it at which steps must end."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ..system.outlook import spread_times

#: In units of the resolution: breakpoints closer than this are one, and the data are read this
#: far to one side of a breakpoint.
_TWINS, _BESIDE = 16, 1 / 8
#: The evenly spread times among the typical ones.
TYPICAL = 5
#: Steps that fall this far below those before them, and rise as far again, have met something.
_DIP = 6


def resolution(span: tuple[float, float]) -> float:
    """Times closer than this count as one."""
    return 64 * float(np.spacing(np.abs(span).max()))


class Waypoint(NamedTuple):
    """Some step must end within ``slack`` of t, so that the engine sees what happens there."""

    t: float
    slack: float


class Peak(NamedTuple):
    """Where a short pulse is strongest, and for how long it has half that strength."""

    t: float
    duration: float


class Timeline:
    """Attributes:
    breakpoints: those that were given: ascending, within the span and its ends; no twins.
    stops: the same, with the jumps that were found. Engines go by these.
    peaks: of the data that are made of short pulses, so that an engine can foresee their size.
    near: breakpoints closer than this are one.
    """

    def __init__(
        self,
        span: tuple[float, float],
        breakpoints: Iterable[float],
        jumps: Iterable[float] = (),
        waypoints: Iterable[Waypoint] = (),
        moments: Iterable[float] = (),
        peaks: Iterable[Peak] = (),
    ) -> None:
        self.start, self.end = self.span = span
        self.length, self.resolution = self.end - self.start, resolution(span)
        self.near = near = _TWINS * self.resolution
        self.breakpoints: list[float] = []
        for t in sorted(breakpoints):
            t = next((edge for edge in span if abs(t - edge) <= near), float(t))
            fresh = not self.breakpoints or t - self.breakpoints[-1] > near
            if self.start <= t <= self.end and fresh:
                self.breakpoints.append(t)
        self._members = {*self.breakpoints, *jumps}
        self.stops, self.peaks, self._moments = sorted(self._members), list(peaks), list(moments)
        #: The times at which switches have flipped in the present pass.
        self._marks: set[float] = set()
        self._waypoints: list[Waypoint] = []
        self.add_waypoints(waypoints)

    def add_waypoints(self, waypoints: Iterable[Waypoint]) -> None:
        self._waypoints = sorted({*self._waypoints, *waypoints}, key=lambda w: (w.t - w.slack, w.t))
        self._openings = [w.t - w.slack for w in self._waypoints]
        #: For each, the one that closes first among it and those that open later.
        self._urgent = list(
            accumulate(self._waypoints[::-1], lambda *two: min(two, key=lambda w: w.t + w.slack))
        )[::-1]

    def typical_times(self) -> list[float]:
        """A few ascending times at which the data show all that they do over the span."""
        return sorted({*spread_times(self.start, self.end, TYPICAL), *self._moments})

    def mark(self, t: float) -> None:
        """The data jump at t, where a step has ended. It is a breakpoint until ``unmark``."""
        self._marks.add(t)

    def unmark(self) -> None:
        self._marks.clear()

    def is_breakpoint(self, t: float) -> bool:
        return t in self._members or t in self._marks

    def next_stop(self, t: float) -> float:
        """The furthest that a step from t may go."""
        later = bisect_right(self.stops, t)
        return self.stops[later] if later < len(self.stops) else self.end

    def waypoint(self, start: float, end: float) -> float | None:
        """Where this step should end instead, if it would pass over a waypoint."""
        later = bisect_right(self._openings, start + self.near)
        if later == len(self._urgent):
            return None
        t, slack = self._urgent[later]
        return t if t + slack + self.near < end else None

    def beside(self, t: float, side: int) -> float:
        """At a breakpoint, a time just before it (−1) or after it (+1); otherwise t."""
        return t + side * _BESIDE * self.resolution if self.is_breakpoint(t) else t


def dips(step_times: list[float]) -> list[Waypoint]:
    """The shortest step of each stretch where a pass slowed down, which a later one must visit."""
    found, longest, shortest = [], 0.0, None
    for start, end in pairwise(step_times):
        k = end - start
        if shortest is not None and k > _DIP * 2 * shortest.slack:
            found.append(shortest)
            longest, shortest = k, None
        elif _DIP * k < longest and (shortest is None or k < 2 * shortest.slack):
            # Round its end, which lies beyond whatever began in it.
            shortest = Waypoint(end, k / 2)
        longest = max(longest, k)
    return found
