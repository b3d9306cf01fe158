"""The enthalpy of a capacity that is any function of u."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...core.errors import EAdamsError
from .laws import OVERSHOOT

#: Its values at the points of these numbers, for one u at each.
Function = Callable[[np.ndarray, np.ndarray], np.ndarray]

#: The integral is accurate to this share of the largest value times the range of u.
_ACCURACY = 1e-12
#: No panel is wider than the range of u over this, for peaks that the scan's points do not have.
_PANELS = 128
#: So many halvings place a jump to within the accuracy.
_DEPTH = 40
#: If so many panels a point are still open, the function is noise, and more would not help.
_MOST_OPEN = 64
_FIFTHS = np.linspace(0, 1, 5)[:, None]
#: Boole's rule, and its difference from Simpson's.
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_CHECK = np.array([1, -4, 6, -4, 1]) / 180

#: The scan looks at so many points, with samples this share of the way from the start apart.
_SCANNED, _SPACING = 4, 2.0**-13
#: Near the start, the way counts as this share of the initial values; or if those are all zero,
#: as the second share of the first move, which may be wild.
_NEAR, _NEAR_ZERO = 1 / 16, 1 / 1024
#: It ends at e to this power of that way, beyond any solution.
_FURTHEST = 30
#: A second difference of this share of the values is a peak or a corner that panels could miss.
_SHARP = 1e-4
#: Wider peaks are found by panels that end at every so many samples.
_COARSE = 2048
#: More sharp samples than this are noise, and are thinned.
_MOST_MARKS = 4096


class _Scan:
    """Finds narrow peaks, over all values of u so far, on a grid that no step can change.

    Attributes:
        sharp: the samples at which the function bends sharply.
        marks: those and a coarse grid, at all of which a panel must end.
    """

    def __init__(self, function: Function, start: np.ndarray) -> None:
        self._function = function
        self._points = np.unique(
            np.linspace(0, len(start) - 1, _SCANNED * bool(len(start))).astype(int)
        )
        self._centre = float(start.mean()) if len(start) else 0.0
        self._unit = _NEAR * float(np.abs(start).max(initial=0.0))
        self._first = self._last = 0
        self.sharp = self.marks = np.zeros(0)

    def cover(self, u: np.ndarray) -> None:
        ways = np.array([u.min(), u.max()]) - self._centre
        self._unit = self._unit or _NEAR_ZERO * float(np.abs(ways).max())
        if not self._unit or not np.isfinite(ways).all():
            return
        low, high = np.arcsinh(ways / self._unit).clip(-_FURTHEST, _FURTHEST) / _SPACING
        first, last = int(np.ceil(low)), int(np.floor(high))
        # The function need not have values here; if it must, the integral says so.
        with suppress(EAdamsError):
            if first < self._first:
                self._look(first, min(self._first + 1, self._last))
                self._first = first
        with suppress(EAdamsError):
            if last > self._last:
                self._look(max(self._last - 1, self._first), last)
                self._last = last

    def spacing(self, u: np.ndarray) -> np.ndarray:
        return _SPACING * np.hypot(u - self._centre, self._unit)

    def _look(self, first: int, last: int) -> None:
        numbers = np.arange(first, last + 1)
        u, points = self._centre + self._unit * np.sinh(numbers * _SPACING), self._points
        values = self._function(np.repeat(points, len(u)), np.tile(u, len(points)))
        values = values.reshape(len(points), -1)
        bends = np.abs(np.diff(values, 2)) > _SHARP * np.abs(values[:, 1:-1])
        sharp = u[1:-1][bends.any(axis=0)]
        sharp = sharp[:: 1 + len(sharp) // _MOST_MARKS]
        self.sharp = np.union1d(self.sharp, sharp)
        self.marks = np.union1d(self.marks, np.append(sharp, u[numbers % _COARSE == 0]))


class _Panels(NamedTuple):
    """Pieces of the ways that u goes. Widths and heats have the sign of their way."""

    ways: np.ndarray
    starts: np.ndarray
    widths: np.ndarray
    heats: np.ndarray


class Integrated:
    """Any function of u, at fixed points. Each integral goes on from the one before.

    Args:
        start: where the integral is zero.
    """

    def __init__(self, function: Function, start: np.ndarray) -> None:
        self._function, self._u, self._integral = function, start, np.zeros_like(start)
        self._low, self._high = start.min(initial=np.inf), start.max(initial=-np.inf)
        self._scan = _Scan(function, start)

    @property
    def peaked(self) -> bool:
        """Whether a narrow peak, a jump or a sharp corner has been met."""
        return bool(len(self._scan.sharp))

    def integral(self, u: np.ndarray) -> np.ndarray:
        points = np.flatnonzero(u != self._u)
        if len(points):
            self._scan.cover(u)
            panels = self._panels(points, self._u[points], u[points])
            self._integral = self._integral + np.bincount(points[panels.ways], panels.heats, len(u))
            self._u = u.copy()
            self._low, self._high = min(self._low, u.min()), max(self._high, u.max())
        return self._integral

    def leaps(self, old: np.ndarray, new: np.ndarray) -> bool:
        """Whether the function changes abruptly, and by much, between them anywhere."""
        points = self._passing(old, new)
        if not len(points):
            return False
        old, new = old[points], new[points]
        panels = self._panels(points, old, new)
        mean = np.bincount(panels.ways, panels.heats) / (new - old)
        values = np.array([self._function(points, old), self._function(points, new), mean])
        return bool((values.max(axis=0) > OVERSHOOT * values.min(axis=0)).any())

    def held_back(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """As ``Tabulated.held_back``, for the ways that pass something sharp."""
        points, result = self._passing(old, new), new.copy()
        if not len(points):
            return result
        old, new = old[points], new[points]
        panels = self._panels(points, old, new)
        order = np.lexsort((panels.starts * np.sign(panels.widths), panels.ways))
        ways, starts, widths, heats = (part[order] for part in panels)
        # As shares of the heat that was reckoned with.
        shares = heats / (self._function(points, old) * (new - old))[ways]
        totals = np.bincount(ways, shares)
        far = totals > OVERSHOOT
        # Clipped, so that a huge share does not round away those of other points.
        sums = np.append(0.0, np.cumsum(shares.clip(0, OVERSHOOT)))
        aims = sums[np.searchsorted(ways, np.flatnonzero(far))] + 1
        last = np.searchsorted(sums, aims) - 1
        result[points[far]] = starts[last] + widths[last] * (aims - sums[last]) / shares[last]
        return result

    def _passing(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The points whose way passes a sharp sample, or comes as near as the next sample."""
        moving = np.flatnonzero((old != new) & np.isfinite(new))
        if len(moving):
            self._scan.cover(new[moving])
        old, new, sharp = old[moving], new[moving], self._scan.sharp
        margin = self._scan.spacing(old)
        below = np.searchsorted(sharp, np.minimum(old, new) - margin)
        return moving[np.searchsorted(sharp, np.maximum(old, new) + margin) > below]

    def _panels(self, points: np.ndarray, old: np.ndarray, new: np.ndarray) -> _Panels:
        reach = max(self._high, new.max()) - min(self._low, new.min())
        reach = max(reach, np.abs(new - old).max())
        ways, starts, widths = _cut(old, new, self._scan.marks)
        counts = np.ceil(np.abs(widths) * (_PANELS / reach)).astype(int).clip(min=1)
        ways, widths = np.repeat(ways, counts), np.repeat(widths / counts, counts)
        starts, done, allowed = np.repeat(starts, counts) + _ranks(counts) * widths, [], None
        most = _MOST_OPEN * len(self._u) + len(ways)
        for depth in range(_DEPTH + 1):
            samples = starts + _FIFTHS * widths
            values = self._function(np.tile(points[ways], 5), samples.ravel()).reshape(5, -1)
            allowed = allowed or _ACCURACY * reach * np.abs(values).max()
            rough = np.abs(widths * (_CHECK @ values)) > allowed
            rough &= depth < _DEPTH and len(ways) <= most
            done.append(
                [part[~rough] for part in (ways, starts, widths, widths * (_BOOLE @ values))]
            )
            if not rough.any():
                break
            ways, widths = np.repeat(ways[rough], 2), np.repeat(widths[rough] / 2, 2)
            starts = samples[::2][:2, rough].T.ravel()
        return _Panels(*map(np.concatenate, zip(*done, strict=True)))


def _cut(old: np.ndarray, new: np.ndarray, marks: np.ndarray) -> tuple[np.ndarray, ...]:
    """The pieces of each way between the marks: the way's number, their starts and widths."""
    low, high = np.minimum(old, new), np.maximum(old, new)
    first = np.searchsorted(marks, low, "right")
    counts = np.searchsorted(marks, high) - first + 1
    ways, ends = (
        np.repeat(np.arange(len(old)), counts),
        np.concatenate([[-np.inf], marks, [np.inf]]),
    )
    index = first[ways] + _ranks(counts)
    lower, upper = np.maximum(ends[index], low[ways]), np.minimum(ends[index + 1], high[ways])
    rising = (new > old)[ways]
    return ways, np.where(rising, lower, upper), np.where(rising, upper - lower, lower - upper)


def _ranks(counts: np.ndarray) -> np.ndarray:
    """0, 1, … up to each of the counts in turn."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
