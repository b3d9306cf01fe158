"""Dates and clock times in a table, as times since an origin.

A column is read as a whole, in one order of day and month. General date parsers decide that
cell by cell, and fill in what is missing from today's date.
"""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core.errors import InputError

UNITS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
#: Where the year, the month and the day stand.
ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DAY, _YEAR = r"\d\d?(?:st|nd|rd|th|\.)?", r"(?:\d{4}|\d\d)"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? +)?"
    rf"(?P<date>\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?(?:[-/]|\. ?)\d\d?(?:[-/]|\. ?){_YEAR}"
    rf"|{_DAY}[- /]?{_MONTH},?[- /]?{_YEAR}|{_MONTH}[- ]{_DAY}(?:, ?|[- ]){_YEAR}"
    rf"|\d{{4}}[- /]{_MONTH}[- /]\d\d?)"
)
_ZONE = r" ?(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d(?::?[0-5]\d)?)?"
_CLOCK = (
    r"(?P<hour>\d{1,6})(?=:| ?[ap])(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    rf"(?: ?(?P<half>[ap])\.?m\.?)?{_ZONE}"
)
_BASIC = r"(?P<date>\d{8})T(?P<hour>\d\d)(?P<minute>[0-5]\d)(?P<second>[0-5]\d(?:[.,]\d+)?)?"
_FLAGS = re.IGNORECASE | re.ASCII
_DATE_ALONE, _CLOCK_ALONE = re.compile(_DATE, _FLAGS), re.compile(_CLOCK, _FLAGS)
_FORMS = (
    re.compile(rf"{_DATE}(?:(?:T|_|,? +){_CLOCK})?", _FLAGS),
    _CLOCK_ALONE,
    re.compile(_BASIC + _ZONE, _FLAGS),
)
#: Years of two digits below this are of our century, as in spreadsheets.
_CENTURY_TURN = 30
_HOUR, _DAY_SECONDS = 3600, 86400
#: Summer time begins and ends on a Sunday, in these first hours.
_SMALL_HOURS = 4


class _Stamp(NamedTuple):
    line: int
    date: str | None
    #: Since midnight, less the offset from UTC.
    seconds: float
    zoned: bool


def is_stamp(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in _FORMS)


def is_date(cell: str) -> bool:
    return bool(_DATE_ALONE.fullmatch(cell))


def is_clock(cell: str) -> bool:
    return bool(_CLOCK_ALONE.fullmatch(cell))


@dataclass(frozen=True)
class Calendar:
    """A table's name, and its keys ``origin``, ``unit`` and ``dates``."""

    name: str
    origin: str | None = None
    unit: str | None = None
    dates: str | None = None

    def require_unused(self) -> None:
        if self.origin or self.unit or self.dates:
            raise InputError(
                "origin, unit and dates are for timestamps, but the times are plain numbers. "
                "Remove those keys, and shift or scale the argument, as in power((t - 60)/3600)"
            )

    def times(self, cells: list[tuple[int, str]]) -> np.ndarray:
        """Of these lines and cells."""
        stamps = [_parse(*cell) for cell in cells]
        for stamp, (line, cell) in zip(stamps, cells, strict=True):
            _require_alike(stamp, stamps[0], f"line {line}: {cell!r}", cells[0][1])
        days, orders = self._days(stamps)
        seconds = np.array([stamp.seconds for stamp in stamps])
        if self.origin is None or self.unit is None:
            raise InputError(
                "the times are dates or clock times (hours:minutes), so say which moment is t = 0 "
                f'and what t counts, as in origin = "{cells[0][1]}", unit = "s"'
            )
        origin = _parse(0, self.origin)
        _require_alike(origin, stamps[0], f"the origin {self.origin!r}", cells[0][1])
        (start,), _ = self._days([origin], orders)
        times = (days - start) * _DAY_SECONDS + (seconds - origin.seconds)
        if origin.date and not origin.zoned:
            self._warn_of_summer_time(times, days, seconds, cells)
        return times / UNITS[self.unit]

    def _days(
        self, stamps: list[_Stamp], orders: list[str] | None = None
    ) -> tuple[np.ndarray, list[str]]:
        """The dates as numbers, and the orders in which they can all be read."""
        if orders is None:
            # Only with hyphens is a short year often written first.
            short = re.fullmatch(r"\d\d-\d\d-\d\d", stamps[0].date or "")
            orders = [self.dates] if self.dates else list(ORDERS)[: 3 if short else 2]
        readings = {order: np.array([_day(s.date, order) for s in stamps]) for order in orders}
        valid = [order for order in orders if readings[order].min() >= 0]
        if not valid:
            stamp = stamps[max(int(days.argmin()) for days in readings.values())]
            raise InputError(
                f"{_place(stamp.line)}: {stamp.date!r} is not a date, read {' or '.join(orders)} "
                "like all the others"
            )
        days = readings[valid[0]]
        for order in valid[1:]:
            if (differ := readings[order] != days).any():
                stamp = stamps[int(differ.argmax())]
                options = " or ".join(f'dates = "{order}"' for order in valid)
                raise InputError(
                    f"{_place(stamp.line)}: {stamp.date!r} leaves the order of day and month "
                    f"open; set {options} for this table"
                )
        return days, valid

    def _warn_of_summer_time(
        self, times: np.ndarray, days: np.ndarray, seconds: np.ndarray, cells: list[tuple[int, str]]
    ) -> None:
        gaps = np.diff(times)
        odd = np.abs(gaps - np.median(gaps)) == _HOUR
        odd &= (days[1:] % 7 == 0) & (seconds[1:] <= _SMALL_HOURS * _HOUR)
        if odd.any():
            line, cell = cells[int(odd.argmax()) + 1]
            warnings.warn(
                f"{self.name}, line {line}: the rows slip by an hour at {cell}, as when summer "
                "time begins or ends. They are read as they stand; if the clock did change, "
                "write them with their offsets, as in 03:00+02:00.",
                stacklevel=2,
            )


def _place(line: int) -> str:
    return f"line {line}" if line else "origin"


def _parse(line: int, cell: str) -> _Stamp:
    match = next(filter(None, (form.fullmatch(cell.strip()) for form in _FORMS)), None)
    parts = match.groupdict() if match else {}
    day, half, zone = parts.get("date"), parts.get("half"), parts.get("zone")
    hour = int(parts.get("hour") or 0)
    seconds = 60 * int(parts.get("minute") or 0) + float(
        (parts.get("second") or "0").replace(",", ".")
    )
    # Without a date, the hours may run on past a day.
    if not match or (half and hour > 12) or (day and hour * _HOUR + seconds > _DAY_SECONDS):
        raise InputError(
            f"{_place(line)}: {cell!r:.60} is not a timestamp such as 2024-03-01 14:30:00; "
            "correct it"
        )
    if half:
        hour = hour % 12 + 12 * (half.lower() == "p")
    if zone and (digits := re.sub(r"\D", "", zone)):
        seconds -= (-1 if "-" in zone else 1) * (
            int(digits[:2]) * _HOUR + int(digits[2:] or 0) * 60
        )
    return _Stamp(line, day, hour * _HOUR + seconds, bool(zone))


def _require_alike(stamp: _Stamp, first: _Stamp, what: str, written: str) -> None:
    if (stamp.date is None) != (first.date is None):
        raise InputError(f"{what} and {written!r} must both have a date, or neither")
    if stamp.zoned != first.zoned:
        raise InputError(f"{what} and {written!r} must both have an offset from UTC, or neither")


@lru_cache(maxsize=1024)
def _day(text: str | None, order: str) -> int:
    """The day's number, which is a multiple of 7 on Sundays; −1 if there is no such day."""
    if text is None:
        return 0
    fields = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+", text)
    if name := re.search(_MONTH, text, _FLAGS):
        first = len(fields[0]) == 4 or (order == "year-first" and len(fields[1]) == 2)
        year, day = fields if first else fields[::-1]
        month = str(_MONTHS.index(name[0][:3].lower()) + 1)
    else:
        year, month, day = (fields[i] for i in ORDERS["year-first" if fields[0][2:] else order])
    century = 0 if len(year) == 4 else 2000 if int(year) < _CENTURY_TURN else 1900
    try:
        return date(century + int(year), int(month), int(day)).toordinal()
    except ValueError:
        return -1
