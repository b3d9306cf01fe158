"""Tabulated data from CSV files, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.text import read_text
from .keys import choices

MAX_BYTES = 20_000_000

_NUMERIC = re.compile(r"[-+]?[.,]?[0-9](?:[0-9.,']| (?=[0-9]{3}))*(?:[eE][-+]?[0-9]+)?")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# Not #N/A, #DIV/0! or #####, which a spreadsheet writes in place of a number.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-ZÄÖÜ/0]+[!?]|#{2,}\s*[,;\t|])")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|average:?|mean:?", re.IGNORECASE)
_TIME_HEADING = re.compile(r"t|t ?[(\[](s|ms|min|h|d)[)\]]|[Tt]ime(?![a-z]).*|TIME")
_DELIMITERS = (";", "\t", "|", ",", " ")

#: A line's number and its cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Table:
    """A piecewise linear function. A time that is given twice makes a jump."""

    name: str
    times: np.ndarray
    values: np.ndarray
    hold: bool = False
    breakpoints: bool = True

    def __call__(self, t: Any) -> Any:
        first, last = self.times[0], self.times[-1]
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

    def corners(self) -> np.ndarray:
        """The times at which the value jumps or the slope changes."""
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
    interpolation: str = "linear",
    outside: str = "error",
    breakpoints: bool = True,
) -> Table:
    """Read two columns, chosen by heading or by number from 1."""
    # Digits are the same in all code pages, so a wrong guess can only garble a heading.
    content = read_text(path, max_bytes=MAX_BYTES, legacy="cp1252")
    try:
        times, values = _read_columns(content, time, value, decimal)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    if interpolation == "previous":
        times, values = np.repeat(times, 2)[1:], np.repeat(values, 2)[:-1]
    return Table(path.name, times, values, outside == "hold", breakpoints)


def _read_columns(
    content: str, time: str | int | None, value: str | int | None, decimal: str | None
) -> tuple[np.ndarray, np.ndarray]:
    delimiter, rows = _split(content)
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), len(rows))
    head, body = rows[:start], rows[start:]
    if len(body) < 2:
        raise InputError(
            "at least two rows, each with a time and a value as plain numbers (no dates, clock "
            "times or units), are needed"
            + (f"; line {rows[-1][0]} has {rows[-1][1]!r:.80}" if rows else "")
        )
    if any(map(_TOTAL.fullmatch, body[-1][1])):
        raise InputError(f"line {body[-1][0]} looks like a row of totals; remove it")
    used = sorted({i for _, cells in body for i, cell in enumerate(cells) if cell})
    if value is None and len(used) > 2:
        raise InputError(
            f'there are {len(used)} columns; choose one with value = "heading" or its number. '
            "(If commas are both decimal marks and separators, separate with semicolons.)"
        )
    headed = [i for _, cells in head for i in used if _TIME_HEADING.fullmatch(_cell(cells, i))]
    first = _column(time, head, (headed or used)[0])
    columns = [first, _column(value, head, next(i for i in used if i != first))]
    if columns[0] == columns[1]:
        raise InputError(f"column {columns[0] + 1} is both time and value; set both keys")
    _check_widths(head, body)
    # A damaged first row must not pass for a title.
    while head and any(_NUMERIC.fullmatch(_cell(head[-1][1], column)) for column in columns):
        body.insert(0, head.pop())
    cells = [(line, _cell(row, column)) for line, row in body for column in columns]
    decimal = decimal or _decimal_mark(cells, delimiter)
    times, values = np.array([_number(*cell, decimal) for cell in cells]).reshape(-1, 2).T.copy()
    for i in range(1, len(times)):
        if times[i] < times[i - 1] or (i > 1 and times[i] == times[i - 2]):
            raise InputError(
                f"line {body[i][0]}: the time {times[i]:g} follows {times[i - 1]:g}; times must "
                "increase, and may be given twice only to make a jump"
            )
    return times, values


def _split(content: str) -> tuple[str, list[Row]]:
    """The rows that are neither empty nor comments, by the separator that finds the numbers."""
    content = unicodedata.normalize("NFKC", content).replace("−", "-")
    lines = ["" if _COMMENT.match(line) else line for line in content.split("\n")]

    def rows(delimiter: str, count: int | None = None) -> list[Row]:
        source = [line.strip() if delimiter == " " else line for line in lines[:count]]
        reader = csv.reader(
            io.StringIO("\n".join(source)), delimiter=delimiter, skipinitialspace=True
        )
        found = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        return [(line, cells) for line, cells in found if any(cells)]

    best = max(_DELIMITERS, key=lambda mark: sum(_is_data(cells) for _, cells in rows(mark, 1000)))
    return best, rows(best)


def _is_data(cells: list[str]) -> bool:
    return sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells) >= 2


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _column(choice: str | int | None, head: list[Row], default: int) -> int:
    if not isinstance(choice, str):
        return default if choice is None else choice - 1
    wanted = unicodedata.normalize("NFKC", choice).strip()
    for spelling in (str, str.casefold):
        for line, cells in reversed(head):
            found = [i for i, cell in enumerate(cells) if spelling(cell) == spelling(wanted)]
            if len(found) > 1:
                raise InputError(f"line {line}: two columns are headed {choice!r}; use a number")
            if found and len(cells) > 1:
                return found[0]
    headings = [cell for _, cells in head[-2:] for cell in cells if cell]
    advice = choices(choice, headings) if headings else "There are no headings; give its number."
    raise InputError(f"no column is headed {choice!r}. {advice}")


def _check_widths(head: list[Row], body: list[Row]) -> None:
    """A stray separator shifts the columns, which would otherwise go unnoticed."""
    width = max((len(cells) for _, cells in head), default=0)
    width = width if width > 1 else min(len(cells) for _, cells in body if _is_data(cells))
    for line, cells in body:
        if any(cells[width:]):
            raise InputError(
                f"line {line} has {len(cells)} cells, but the table has {width} columns. If commas "
                "are both decimal marks and separators, separate with semicolons"
            )


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    marked = [(line, cell) for line, cell in cells if "," in cell or "." in cell]
    for _, cell in marked:
        if _NUMERIC.fullmatch(cell) and not _THOUSANDS.fullmatch(cell):
            return "," if cell.rfind(",") > cell.rfind(".") else "."
    for line, cell in marked:
        # Where semicolons separate, a point is as likely to group thousands.
        if _THOUSANDS.fullmatch(cell) and ("," in cell or delimiter == ";"):
            raise InputError(
                f"line {line}: {cell!r} may have a decimal mark or a thousands separator; "
                'set decimal = "," or decimal = "." for this table'
            )
    return "."


def _number(line: int, cell: str, decimal: str) -> float:
    grouping = "." if decimal == "," else ","
    grouped = re.match(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{grouping}' ][0-9]{{3}})+", cell)
    whole = grouped[0] if grouped and not cell[grouped.end() :][:1].isdigit() else ""
    rest = cell[len(whole) :]
    plain = re.sub("[.,' ]", "", whole) + rest.replace(decimal, ".")
    if grouping in rest or not _PLAIN.fullmatch(plain) or not np.isfinite(float(plain)):
        if not cell:
            raise InputError(f"line {line}: a cell is empty; fill it in or remove the row")
        raise InputError(
            f"line {line}: {cell!r:.60} is not a plain number with the decimal mark {decimal!r}; "
            "correct it or remove the row"
        )
    return float(plain)
