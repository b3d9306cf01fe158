"""From the global tolerance to the error that one step may make."""

from __future__ import annotations

import numpy as np

from .engine import Caution
from .steps import Adaptive

#: The local tolerance over the global one, but for the power of rtol; and the most it may be.
#: These put the error near 0.4 of the tolerance on the problems of tests/references.py.
_LOCAL_SHARE, _LOCAL_MOST = 1.5, 0.4
#: Once the global error is above this share of the tolerance, the local one falls as this power
#: of it, down to this factor. That often spares a repeat.
_TRIM_FROM, _TRIM_POWER, _TRIM_LEAST = 0.4, 4, 0.02
#: At a loose tolerance one step could use up all that is left. So it gets at most half of the
#: room between the global error and this share of the tolerance.
_CEILING = 0.7
#: A smaller relative error than this cannot be told from rounding.
_ROUNDING = 1e-15
#: A step is stretched by up to this factor to reach a stop.
_STRETCH = 1.02


class LocalTolerance:
    """Gives every step the same local error, which is the cheapest way to a global one.

    N steps of order p make an error N·local, and N grows as local^(−1/(p+1)). So the local
    tolerance goes as the global one to the power (p + 1)/p. The global estimate then trims it.

    Args:
        atol: in the norm in which the engine gives sizes and errors.
    """

    def __init__(self, steps: Adaptive, caution: Caution, order: int, atol: float) -> None:
        self._rtol, self._atol, self._order = steps.rtol, atol, order
        self._repeats = caution.steps
        self.caution = steps.caution * caution.steps
        self.trim = 1.0

    def tolerance(self, size: float) -> float:
        """The global one, for a solution whose largest norm is ``size``."""
        return self._atol + self._rtol * size

    def limit(self, size: float) -> float:
        share = self._share(size) * self.trim / self.caution
        return max(share * self.tolerance(size), _ROUNDING * size)

    def observe(self, error: float, size: float) -> None:
        """Take in the global error after a step."""
        used = error / max(self.tolerance(size), 1e-300)
        trim = (_TRIM_FROM / max(used, _TRIM_FROM)) ** _TRIM_POWER
        if used < _CEILING and (share := self._share(size) / self._repeats):
            trim = min(trim, (_CEILING - used) / 2 / share)
        self.trim = max(trim, _TRIM_LEAST) if used < np.inf else 1.0

    def shortened(self, max_step: float) -> float:
        """A repeat shortens all steps: those held by ``max_step`` may be the ones that matter."""
        return max_step / self._repeats ** (1 / (self._order + 1))

    def _share(self, size: float) -> float:
        tolerance = self.tolerance(size)
        relative = tolerance / max(size, tolerance, 1e-300)
        return min(_LOCAL_MOST, _LOCAL_SHARE * relative ** (1 / self._order))


def next_time(t: float, stop: float, k: float, max_step: float) -> float:
    """The end of a step of about k that leaves no sliver before ``stop``."""
    if stop - t <= min(_STRETCH * k, max_step * (1 + 1e-9)):
        return stop
    return t + min(k, (stop - t) / 2)
