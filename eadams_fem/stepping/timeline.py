"""The span, and the times in it at which steps must end."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable

import numpy as np

from ..system.outlook import spread_times

#: In units of the resolution: breakpoints closer than this are one, and the data are read this
#: far to one side of a breakpoint.
_TWINS, _BESIDE = 16, 1 / 8
#: The evenly spread times among the typical ones.
_TYPICAL = 5


def resolution(span: tuple[float, float]) -> float:
    """Times closer than this count as one."""
    return 64 * float(np.spacing(np.abs(span).max()))


class Timeline:
    """Attributes:
    breakpoints: ascending, from the start of the span to its end, both included; no twins.
    """

    def __init__(self, span: tuple[float, float], breakpoints: Iterable[float]) -> None:
        self.start, self.end = span
        self.length, self.resolution = self.end - self.start, resolution(span)
        near = _TWINS * self.resolution
        self.breakpoints: list[float] = []
        for t in sorted(breakpoints):
            t = next((edge for edge in span if abs(t - edge) <= near), float(t))
            fresh = not self.breakpoints or t - self.breakpoints[-1] > near
            if self.start <= t <= self.end and fresh:
                self.breakpoints.append(t)
        self._members = set(self.breakpoints)

    def typical_times(self) -> list[float]:
        """A few ascending times at which the data show all that they do over the span."""
        return spread_times(self.start, self.end, _TYPICAL)

    def is_breakpoint(self, t: float) -> bool:
        return t in self._members

    def next_stop(self, t: float) -> float:
        """The furthest that a step from t may go."""
        later = bisect_right(self.breakpoints, t)
        return self.breakpoints[later] if later < len(self.breakpoints) else self.end

    def beside(self, t: float, side: int) -> float:
        """At a breakpoint, a time just before it (−1) or after it (+1); otherwise t."""
        return t + side * _BESIDE * self.resolution if t in self._members else t
