"""The times at which an expression jumps or has a corner, as far as algebra can tell.

Each part of the tree that is a piecewise linear function of t is followed exactly. What depends
on t in another way is left to the survey that a run makes of its data.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .expressions import FUNCTIONS, OPERATORS, Expression
from .syntax import COMPARISONS
from .tables import Table

#: A part that would switch more often than this is not followed: twice the default ``max_steps``.
MAX_SWITCHES = 200_000
#: Switches within so many floating-point spacings differ only by rounding.
_ROUNDING = 4


@dataclass(frozen=True)
class _Lines:
    """``offsets + slopes·t`` between neighbouring knots, which begin and end with the span."""

    knots: np.ndarray
    offsets: np.ndarray
    slopes: np.ndarray

    @property
    def middles(self) -> np.ndarray:
        return (self.knots[:-1] + self.knots[1:]) / 2

    @property
    def values(self) -> np.ndarray:
        """In the middle of each piece."""
        return self.offsets + self.slopes * self.middles

    def __sub__(self, other: _Lines) -> _Lines:
        return _Lines(self.knots, self.offsets - other.offsets, self.slopes - other.slopes)

    def cut(self, times: np.ndarray) -> _Lines:
        """The same function, with knots at these times too."""
        ends = self.knots[[0, -1]]
        near = _ROUNDING * np.spacing(np.abs(ends).max())
        inner = np.unique(np.r_[self.knots, times])
        inner = inner[(ends[0] + near < inner) & (inner < ends[1] - near)]
        knots = np.r_[ends[0], inner[np.diff(inner, prepend=-np.inf) > near], ends[1]]
        pieces = np.searchsorted(self.knots, (knots[:-1] + knots[1:]) / 2) - 1
        return _Lines(knots, self.offsets[pieces], self.slopes[pieces])

    def joined(self) -> _Lines:
        """Without the knots at which nothing happens."""
        new = np.r_[True, (np.diff(self.offsets) != 0) | (np.diff(self.slopes) != 0)]
        return _Lines(self.knots[np.r_[new, True]], self.offsets[new], self.slopes[new])

    def range(self) -> np.ndarray:
        """The least and the largest value of each piece."""
        return np.sort(self.offsets + self.slopes * [self.knots[:-1], self.knots[1:]], axis=0)

    def crossings(self, levels: np.ndarray) -> np.ndarray:
        """When it passes through any of these ascending levels. Raises _TooMany."""
        least, most = self.range()
        first = np.searchsorted(levels, least, "right")
        counts = np.maximum(np.searchsorted(levels, most) - first, 0)
        if counts.sum() > max(MAX_SWITCHES, len(levels), len(counts)):
            raise _TooMany
        pieces = np.repeat(np.arange(len(counts)), counts)
        passed = levels[np.arange(len(pieces)) + (first + counts - np.cumsum(counts))[pieces]]
        return (passed - self.offsets[pieces]) / self.slopes[pieces]

    def multiples(self, unit: float) -> np.ndarray:
        """When it passes through a multiple of the unit. Raises _TooMany."""
        reached = self.range()[:, self.slopes != 0] / abs(unit)
        if not reached.size:
            return np.zeros(0)
        if not np.ptp(reached) <= MAX_SWITCHES:
            raise _TooMany
        return self.crossings(abs(unit) * np.arange(np.floor(reached.min()), reached.max() + 1))


class _TooMany(Exception):
    """More than MAX_SWITCHES."""


def breakpoints(expression: Expression, span: tuple[float, float]) -> set[float]:
    """The times inside ``span`` at which a piecewise linear part jumps or has a corner.

    Raises InputError if a table does not cover the span.
    """
    times: set[float] = set()
    with np.errstate(all="ignore"):
        if (whole := _follow(expression, np.array(span, dtype=float), times)) is not None:
            times.update(whole.knots.tolist())
    return {time for time in times if span[0] < time < span[1]}


def _follow(node: Expression, span: np.ndarray, times: set[float]) -> _Lines | None:
    """The node, if it is piecewise linear in t. If not, the knots of its parts join ``times``."""
    if node.kind == "number":
        return _Lines(span, np.array([node.value]), np.zeros(1))
    if node.kind == "variable":
        return _Lines(span, np.zeros(1), np.ones(1)) if node.value == "t" else None
    if node.kind == "switch":
        return None
    followed = [_follow(argument, span, times) for argument in node.arguments]
    parts, lines = [part for part in followed if part is not None], None
    if len(parts) == len(followed):
        try:
            lines = _table(node.value, *parts) if node.kind == "table" else _call(node.value, parts)
        except _TooMany:
            lines = None
    if lines is None or not np.isfinite(lines.values).all():
        for part in parts:
            times.update(part.knots.tolist())
        return None
    if all(len(part.slopes) == 1 for part in parts) and node.value not in ("mod", "floor", "ceil"):
        # Even if the rest of the expression hides them: stored checkpoints list these.
        times.update(lines.knots.tolist())
    return lines.joined()


def _table(table: Table, argument: _Lines) -> _Lines | None:
    table(argument.range()[:, 0] if len(argument.slopes) == 1 else argument.values)
    if not table.breakpoints:
        return None
    table = table.over(argument.range())
    argument = argument.cut(argument.crossings(table.corners()))
    rows = np.searchsorted(table.times, argument.values, "right")
    slopes = np.r_[0.0, np.diff(table.values) / np.diff(table.times), 0.0][rows]
    rows = np.maximum(rows - 1, 0)
    offsets = table.values[rows] + slopes * (argument.offsets - table.times[rows])
    return _Lines(argument.knots, offsets, slopes * argument.slopes)


def _aligned(parts: Sequence[_Lines], times: np.ndarray | Sequence[float] = ()) -> list[_Lines]:
    knots = np.concatenate([times, *(part.knots for part in parts)])
    return [part.cut(knots) for part in parts]


def _choose(condition: np.ndarray, true: _Lines, false: _Lines) -> _Lines:
    offsets = np.where(condition, true.offsets, false.offsets)
    return _Lines(true.knots, offsets, np.where(condition, true.slopes, false.slopes))


def _call(name: str, parts: list[_Lines]) -> _Lines | None:
    parts = _aligned(parts)
    function, first, last = OPERATORS.get(name) or FUNCTIONS[name], parts[0], parts[-1]
    if name in (*COMPARISONS, "min", "max"):
        parts = _aligned(parts, (first - last).crossings(np.zeros(1)))
    elif name in ("abs", "sign"):
        parts = _aligned(parts, first.crossings(np.zeros(1)))
    elif name in ("floor", "ceil"):
        parts = _aligned(parts, first.multiples(1.0))
    elif name == "mod":
        if last.slopes.any() or not last.offsets.all():
            return None
        ratio = _Lines(first.knots, first.offsets / last.offsets, first.slopes / last.offsets)
        fixed = not np.ptp(last.offsets)
        parts = _aligned(parts, first.multiples(last.offsets[0]) if fixed else ratio.multiples(1.0))

    first, last = parts[0], parts[-1]
    knots, offsets, slopes = first.knots, [p.offsets for p in parts], [p.slopes for p in parts]
    if name in (*COMPARISONS, "sign", "floor", "ceil") or not np.any(slopes):
        return _Lines(knots, function(*(part.values for part in parts)), 0 * first.slopes)
    if name in ("+", "-", "negative"):
        return _Lines(knots, function(*offsets), function(*slopes))
    if name == "*" and not (first.slopes * last.slopes).any():
        mixed = first.offsets * last.slopes + first.slopes * last.offsets
        return _Lines(knots, function(*offsets), mixed)
    if name == "/" and not last.slopes.any():
        return _Lines(knots, function(*offsets), first.slopes / last.offsets)
    if name == "mod":
        wraps = np.floor(first.values / last.offsets)
        return _Lines(knots, first.offsets - wraps * last.offsets, first.slopes)
    if name == "abs":
        return _choose(first.values > 0, first, _Lines(knots, -first.offsets, -first.slopes))
    if name in ("min", "max"):
        return _choose(function(first.values, last.values) == first.values, first, last)
    return _choose(first.values != 0, *parts[1:]) if name == "where" else None
