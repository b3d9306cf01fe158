"""The times between which the load is taken to be smooth, and how steps group them."""

from __future__ import annotations

import numpy as np

from ...stepping.engine import Brief
from ...stepping.steps import Adaptive

#: However far apart its corners, the load is looked at in so many pieces of the span.
_FEWEST_PIECES = 500
#: Monitors, checkpoints and the progress bar get about so many steps at least.
_FEWEST_STEPS = 40
#: The pieces in a step. Odd, so that its middle is no corner; prime, so that successive steps
#: meet a daily or weekly cycle in all its phases.
_COUNTS = (1, 5, 11, 17, 29, 47, 79, 127, 211, 347, 509)


class Knots:
    """The corners, the saved times, and enough others to leave no long gap.

    Attributes:
        spacing: the mean distance of the corners.
    """

    def __init__(self, brief: Brief, steps: Adaptive) -> None:
        timeline = brief.timeline
        self._max_step = steps.max_step or np.inf
        self._near = timeline.near
        times = np.union1d(timeline.stops, timeline.span)
        self.spacing = timeline.length / (len(times) - 1)
        times = self._joined(times, brief.settings.times)
        gaps = np.diff(times)
        longest = min(timeline.length / _FEWEST_PIECES, self._max_step)
        parts = np.ceil(gaps / longest * (1 - 1e-9)).astype(int)
        places = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
        filled = np.repeat(times[:-1], parts) + places * np.repeat(gaps / parts, parts)
        self._times = np.append(filled, timeline.end)
        self._count = max(n for n in _COUNTS if n == 1 or n * _FEWEST_STEPS <= len(filled))

    def step_end(self, t: float, longest: float) -> float:
        """The end of a step from t: a knot, unless the next one is too far."""
        first = int(np.searchsorted(self._times, t + self._near, side="right"))
        ahead = self._times[min(first, len(self._times) - 1) :][: self._count]
        longest = min(longest, self._max_step * (1 + 1e-9))
        reached = ahead[ahead - t <= longest]
        return float(reached[-1]) if len(reached) else t + min(longest, float(ahead[0] - t) / 2)

    def between(self, start: float, end: float) -> np.ndarray:
        """Those of a step, with its ends."""
        first, last = np.searchsorted(self._times, [start + self._near, end - self._near])
        return np.concatenate([[start], self._times[first:last], [end]])

    def _joined(self, times: np.ndarray, more: np.ndarray) -> np.ndarray:
        more = more[(times[0] < more) & (more < times[-1])]
        after = np.searchsorted(times, more)
        apart = np.minimum(times[after] - more, more - times[after - 1]) > self._near
        return np.union1d(times, more[apart & (np.diff(more, prepend=-np.inf) > self._near)])
