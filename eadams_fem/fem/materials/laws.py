"""A property that is tabulated in u, and its integral: the enthalpy, or Kirchhoff's potential."""

from __future__ import annotations

import numpy as np

from ..properties import Curve

#: A change is held back if it would store this many times the heat that was reckoned with.
OVERSHOOT = 1.5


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
        piece, way = self._locate(u)
        way *= self._slopes.take(piece)
        way += self._values.take(piece)
        return way

    def integral(self, u: np.ndarray) -> np.ndarray:
        piece, way = self._locate(u)
        total = (self._slopes / 2).take(piece)
        total *= way
        total += self._values.take(piece)
        total *= way
        total += self._integrals.take(piece)
        return total

    def leaps(self, old: np.ndarray, new: np.ndarray, base: float) -> bool:
        """Whether the whole capacity, ``base`` and this, changes by much between them anywhere."""
        return len(self._leaping(old, new, base)) > 0

    def passings(self, old: np.ndarray, new: np.ndarray, base: float) -> np.ndarray:
        """For each value that leaps across a knot, the share of its way at which it meets that."""
        leaping = self._leaping(old, new, base)
        old, new = old[leaping], new[leaping]
        first, last = self._locate(old)[0], self._locate(new)[0]
        across = first != last
        knots = self._knots[(first - (last < first))[across]]
        return (knots - old[across]) / (new - old)[across]

    def held_back(self, old: np.ndarray, new: np.ndarray, base: float) -> np.ndarray:
        """``new``, but no further than the heat that the capacity at ``old`` reckoned with goes.

        The whole capacity is ``base`` and this. That is Newton's method in the enthalpy where the
        capacity rises, and in u where it falls: the shorter move of the two.
        """
        result, moving = new.copy(), self._on_curve(old, new)
        old, new = old[moving], new[moving]
        change, start = new - old, self.integral(old)
        reckoned = (base + self.value(old)) * change
        stored = base * change + (self.integral(new) - start)
        far = np.abs(stored) > OVERSHOOT * np.abs(reckoned) + 8 * np.spacing(np.abs(start))
        heat = (base * old + start + reckoned)[far]
        piece = np.searchsorted(base * self._knots + self._integrals[1:], heat, side="right")
        rest = heat - base * self._starts[piece] - self._integrals[piece]
        capacity = base + self._values[piece]
        root = np.sqrt(np.maximum(capacity**2 + 2 * self._slopes[piece] * rest, 0.0))
        result[moving[far]] = self._starts[piece] + 2 * rest / (capacity + root)
        return result

    def _locate(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The piece of each value, and how far into it the value lies."""
        piece = self._knots.searchsorted(u, side="right")
        return piece, u - self._starts.take(piece)

    def _leaping(self, old: np.ndarray, new: np.ndarray, base: float) -> np.ndarray:
        moving = self._on_curve(old, new)
        old, new = old[moving], new[moving]
        way, one, other = new - old, base + self.value(old), base + self.value(new)
        mean = base * way + (self.integral(new) - self.integral(old))
        least, most = np.minimum(one, other), np.maximum(one, other)
        rounding = 8 * np.spacing(self._integrals[-1])
        passed = np.abs(mean) > OVERSHOOT * least * np.abs(way) + rounding
        return moving[passed | (most > OVERSHOOT * least)]

    def _on_curve(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The moves that touch the knots' range, outside which nothing changes."""
        low, high = self._knots[[0, -1]]
        return np.flatnonzero(((old >= low) | (new >= low)) & ((old <= high) | (new <= high)))
