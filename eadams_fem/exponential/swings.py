"""Where the dense output of a step must be looked at, since it may turn between any two times."""

from __future__ import annotations

import numpy as np

from ..phi.projected import Projected
from .interval import Interval

#: A start has a polynomial of high degree in one step, and is divided into so many parts.
_START_PARTS = 4
#: The phase that the fastest swing gains from one time to the next: five times in a period.
_PHASE = 1.25
#: A mode is gone once its rate times its age is above this.
_GONE = 20.0


def inner_times(interval: Interval, projected: Projected, struck: float) -> list[float]:
    """``struck`` is when the data last had a jump or a corner, which sets all modes going."""
    frequencies, rates = projected.swings
    longest = interval.k / (_START_PARTS if interval.starting else 1)
    t, times = interval.start, list[float]()
    while True:
        fastest = frequencies[rates * (t - struck) < _GONE].max(initial=0.0)
        gap = _PHASE / fastest if fastest * longest > _PHASE else longest
        if (t := t + max(gap, float(np.spacing(abs(t))))) > interval.end - gap / 8:
            return times
        times.append(t)
