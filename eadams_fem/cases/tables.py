"""Functions that are tabulated, in CSV files or in the case itself."""

from __future__ import annotations

import csv
import math
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.text import read_text
from .columns import check_order, read_columns
from .timestamps import Calendar

MAX_BYTES = 20_000_000
#: The most rows that repeating a table may make. Each corner among them costs a step or more.
_MOST_ROWS = 5_000_000


@dataclass(frozen=True, eq=False)
class Table:
    """A piecewise linear function. A time that is given twice makes a jump.

    With a ``period``, the rows span exactly one, and repeat in both directions. ``hold`` is None
    if the case has not said what happens outside them; that is then an error.
    """

    name: str
    times: np.ndarray
    values: np.ndarray
    hold: bool | None = None
    breakpoints: bool = True
    period: float | None = None
    #: Why the argument may not be the time. It bars only that use.
    doubt: str | None = None

    def __call__(self, t: Any) -> Any:
        first, last = self.times[0], self.times[-1]
        if self.period is not None:
            return np.interp(first + (t - first) % self.period, self.times, self.values)
        # A run with dense data asks for single times by the hundred thousand.
        if self.hold or (isinstance(t, float) and first <= t <= last):
            return np.interp(t, self.times, self.values)
        slack = 1e-12 * max(abs(first), abs(last))
        outside = np.extract((t < first - slack) | (t > last + slack), t)
        if outside.size:
            raise InputError(
                f"{self.name} runs from {first:g} to {last:g}, but is needed at {outside[0]:g}; "
                'extend it, or set outside = "hold" to keep its first and last values'
            )
        return np.interp(t, self.times, self.values)

    def derivative(self) -> Table:
        """The slope between the rows, which says nothing of jumps."""
        widths = np.diff(self.times)
        slopes = np.diff(self.values) / np.where(widths > 0, widths, np.inf)
        values = np.pad(np.repeat(slopes, 2), 1)
        return replace(self, times=np.repeat(self.times, 2), values=values)

    def over(self, times: np.ndarray) -> Table:
        """The same function with no period: its rows and corners, written out over these times."""
        if self.period is None:
            return self
        first, last = ((end - self.times[0]) / self.period for end in (times.min(), times.max()))
        if not (last - first) * len(self.times) <= _MOST_ROWS:
            raise InputError(
                f"{self.name} repeats {last - first:.3g} times in the span, which makes more "
                f"than {_MOST_ROWS:,} rows. Check its period, or use its mean"
            )
        starts = self.period * np.arange(math.floor(first), math.floor(last) + 2)
        rows = starts[:-1, None] + self.times
        # To the bit, each period ends where the next begins.
        ends = (starts[1:] + self.times[0])[:, None]
        rows = np.where(self.times == self.times[-1], ends, np.minimum(rows, ends))
        values = np.tile(self.values, len(rows))
        # A row that only repeats the one before would pass for a jump.
        new = np.r_[True, (np.diff(rows.ravel()) != 0) | (np.diff(values) != 0)]
        return Table(self.name, rows.ravel()[new], values[new], True, self.breakpoints)

    def corners(self) -> np.ndarray:
        """The times at which the value jumps or the slope changes. With a period, see ``over``."""
        if not self.breakpoints:
            return np.empty(0)
        widths, rises = np.diff(self.times), np.diff(self.values)
        left, right = rises[:-1] * widths[1:], rises[1:] * widths[:-1]
        bends = np.abs(left - right) > 1e-12 * (np.abs(left) + np.abs(right))
        bends |= (widths[1:] == 0) | (widths[:-1] == 0)
        return np.unique(self.times[np.concatenate([[True], bends, [True]])])


def read_table(
    path: Path,
    *,
    time: str | int | None = None,
    value: str | int | None = None,
    decimal: str | None = None,
    origin: str | None = None,
    unit: str | None = None,
    dates: str | None = None,
    **options: Any,
) -> Table:
    """Read two columns, chosen by heading or by number from 1. ``options`` are of ``_table``."""
    # Digits are the same in all code pages, so a wrong guess can only garble a heading.
    content = read_text(path, max_bytes=MAX_BYTES, legacy="cp1252")
    try:
        calendar = Calendar(path.name, origin, unit, dates)
        times, values, doubt = read_columns(content, time, value, decimal, calendar)
        return replace(_table(path.name, times, values, **options), doubt=doubt)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def inline_table(name: str, rows: list[list[float]], **options: Any) -> Table:
    if len(rows) < 2 or any(len(row) != 2 for row in rows):
        raise InputError(
            "a table needs two or more rows, each an argument and its value, as in "
            "[[0, 1.5], [200, 0.7], [1000, 0.5]]"
        )
    arguments, values = np.array(rows).T.copy()
    check_order(arguments, [(n, f"{x:g}") for n, x in enumerate(arguments, 1)], "row", "argument")
    return _table(name, arguments, values, **options)


def _table(
    name: str,
    times: np.ndarray,
    values: np.ndarray,
    interpolation: str = "linear",
    outside: str | None = None,
    breakpoints: bool = True,
    period: float | None = None,
) -> Table:
    if period is not None:
        if outside == "hold":
            raise InputError("a table with a period has no outside; remove one of the two keys")
        times, values = _one_period(name, times, values, period, interpolation)
    if interpolation == "previous":
        times, values = np.repeat(times, 2)[1:], np.repeat(values, 2)[:-1]
    hold = None if outside is None else outside == "hold"
    return Table(name, times, values, hold, breakpoints, period)


def _one_period(
    name: str, times: np.ndarray, values: np.ndarray, period: float, interpolation: str
) -> tuple[np.ndarray, np.ndarray]:
    """Rows that stop short of the period lead back to the first."""
    covered, end = times[-1] - times[0], times[0] + period
    if abs(times[-1] - end) <= 1e-12 * max(abs(times[0]), abs(end)):
        return np.where(times == times[-1], end, times), values
    if covered > period:
        raise InputError(
            f"the rows cover {covered:.15g}, which is more than the period {period:.15g}. "
            "Give one period, in the unit of the table's times"
        )
    if interpolation == "linear" and period > 2 * covered:
        warnings.warn(
            f"{name}: the rows cover only {covered:g} of the period {period:g}, and a straight "
            "line fills the rest. If the period is in the table's unit, add a row at its end.",
            stacklevel=2,
        )
    return np.append(times, end), np.append(values, values[0])
