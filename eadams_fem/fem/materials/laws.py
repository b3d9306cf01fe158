"""A property as a function of u, and its integral: the enthalpy, or Kirchhoff's potential."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..properties import Curve

#: The integral is accurate to this share of the largest value times the range of u.
_ACCURACY = 1e-12
#: No panel is wider than the range of u over this, so that its five samples find a narrow peak.
_PANELS = 128
#: So many halvings place a jump to within the accuracy.
_DEPTH = 40
#: If so many panels a point are still open, the function is noise, and more would not help.
_MOST_OPEN = 64
_FIFTHS = np.linspace(0, 1, 5)[:, None]
#: Boole's rule, and its difference from Simpson's.
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_CHECK = np.array([1, -4, 6, -4, 1]) / 180
#: A change is held back if it would store this many times the heat that was reckoned with.
_OVERSHOOT = 1.5


class Tabulated:
    """A ``Curve``, less a constant. Its integral is exact."""

    def __init__(self, curve: Curve, less: float = 0.0) -> None:
        self._knots = knots = np.array(curve.u)
        values, widths = np.array(curve.values) - less, np.diff(knots)
        slopes = np.divide(np.diff(values), widths, out=np.zeros(len(widths)), where=widths > 0)
        integrals = np.append(0.0, np.cumsum(widths * (values[:-1] + values[1:]) / 2))
        # For each piece, the one below the first knot included: at its start.
        self._starts, self._values = np.append(knots[0], knots), np.append(values[0], values)
        self._slopes, self._integrals = np.pad(slopes, 1), np.append(0.0, integrals)

    def value(self, u: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(self._knots, u, side="right")
        return self._values[piece] + self._slopes[piece] * (u - self._starts[piece])

    def integral(self, u: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(self._knots, u, side="right")
        way = u - self._starts[piece]
        return self._integrals[piece] + way * (self._values[piece] + self._slopes[piece] * way / 2)

    def leaps(self, old: np.ndarray, new: np.ndarray, base: float) -> bool:
        """Whether the whole capacity, ``base`` and this, changes by much between them anywhere."""
        way, one, other = new - old, base + self.value(old), base + self.value(new)
        mean = base * way + (self.integral(new) - self.integral(old))
        least, most = np.minimum(one, other), np.maximum(one, other)
        passed = np.abs(mean) > _OVERSHOOT * least * np.abs(way) + 8 * np.spacing(
            self._integrals[-1]
        )
        return bool((passed | (most > _OVERSHOOT * least)).any())

    def held_back(self, old: np.ndarray, new: np.ndarray, base: float) -> np.ndarray:
        """``new``, but no further than the heat that the capacity at ``old`` reckoned with goes.

        The whole capacity is ``base`` and this. That is Newton's method in the enthalpy where the
        capacity rises, and in u where it falls: the shorter move of the two.
        """
        change, start = new - old, self.integral(old)
        reckoned = (base + self.value(old)) * change
        stored = base * change + (self.integral(new) - start)
        far = np.abs(stored) > _OVERSHOOT * np.abs(reckoned) + 8 * np.spacing(np.abs(start))
        heat = (base * old + start + reckoned)[far]
        piece = np.searchsorted(base * self._knots + self._integrals[1:], heat, side="right")
        rest = heat - base * self._starts[piece] - self._integrals[piece]
        capacity = base + self._values[piece]
        root = np.sqrt(np.maximum(capacity**2 + 2 * self._slopes[piece] * rest, 0.0))
        result = new.copy()
        result[far] = self._starts[piece] + 2 * rest / (capacity + root)
        return result


class Integrated:
    """Any function of u, at fixed points. Each integral goes on from the one before.

    Args:
        function: its values at some of the points, for one u at each.
        start: where the integral is zero.
    """

    def __init__(
        self, function: Callable[[np.ndarray, np.ndarray], np.ndarray], start: np.ndarray
    ) -> None:
        self._function, self._u, self._integral = function, start, np.zeros_like(start)
        self._low, self._high = start.min(initial=np.inf), start.max(initial=-np.inf)

    def integral(self, u: np.ndarray) -> np.ndarray:
        points = np.flatnonzero(u != self._u)
        if len(points):
            low, high = min(self._low, u.min()), max(self._high, u.max())
            self._integral = self._integral + self._between(points, u, high - low)
            self._u, self._low, self._high = u.copy(), low, high
        return self._integral

    def _between(self, points: np.ndarray, u: np.ndarray, reach: float) -> np.ndarray:
        ways = u[points] - self._u[points]
        counts = np.ceil(np.abs(ways) * (_PANELS / reach)).astype(int).clip(min=1)
        points, widths = np.repeat(points, counts), np.repeat(ways / counts, counts)
        places = np.arange(len(points)) - np.repeat(np.cumsum(counts) - counts, counts)
        starts, total, allowed = self._u[points] + places * widths, np.zeros_like(u), None
        most = _MOST_OPEN * len(u) + len(points)
        for depth in range(_DEPTH + 1):
            samples = starts + _FIFTHS * widths
            values = self._function(np.tile(points, 5), samples.ravel()).reshape(5, -1)
            allowed = allowed or _ACCURACY * reach * np.abs(values).max()
            rough = np.abs(widths * (_CHECK @ values)) > allowed
            rough &= depth < _DEPTH and len(points) <= most
            total += np.bincount(points, widths * (_BOOLE @ values) * ~rough, len(u))
            if not rough.any():
                break
            points, widths = np.repeat(points[rough], 2), np.repeat(widths[rough] / 2, 2)
            starts = samples[::2][:2, rough].T.ravel()
        return total
