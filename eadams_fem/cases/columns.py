"""Two columns of a CSV file, as people and spreadsheets save it."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata

import numpy as np

from ..core.errors import InputError
from .keys import choices
from .timestamps import Calendar, is_clock, is_date, is_stamp

_NUMERIC = re.compile(r"[-+]?[.,]?[0-9](?:[0-9.,']| (?=[0-9]{3}))*(?:[eE][-+]?[0-9]+)?")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# Not #N/A, #DIV/0! or #####, which a spreadsheet writes in place of a number.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-ZÄÖÜ/0]+[!?]|#{2,}\s*[,;\t|])")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|average:?|mean:?", re.IGNORECASE)
_TIME_HEADING = re.compile(r"t|t ?[(\[](s|ms|min|h|d)[)\]]|[Tt]ime(?![a-z]).*|TIME")
#: Headings that say time less surely, and count only where the first column's does not.
_TIME_WORD = re.compile(
    r"((milli)?seconds?|secs?|minutes?|mins|hours?|hrs?|days?|years?|elapsed([ _]?time)?|date"
    r"|date[ _/]?time|timestamp|zeit|sekunden|temps|tiempo|t_(s|sec|min|h))( ?[(\[].*)?",
    re.IGNORECASE,
)
_UNIT = r"(?:[mμu]?s|secs?|seconds?|mins?|minutes?|hr?|hours?|d|days?)"
#: A unit of time, which a value may have too. A bare h is more often a heat transfer coefficient.
_TIME_UNIT = re.compile(rf"m?s|(?:.*[(\[]|.* in |.* / ?|.*_(?=m?s$)){_UNIT}[)\]]?")
#: How a number begins, whatever has been typed around it.
_NUMBER_LIKE = re.compile(r"[-+–<>~≈=$€£('\s]*[.,]?[0-9]")
_MISSING = re.compile(r"[-–—?]*|n\.?/?a\.?|nan|null|none|#.*", re.IGNORECASE)
#: A time with its unit, or a whole row with another separator.
_STRAY = re.compile(rf"[-+–]?[0-9.,]+(?: ?{_UNIT}(?:[,;|\t].*)?|[,;|\s]+[-+]?[0-9.,]+)")
_DELIMITERS = (";", "\t", "|", ",", " ")

#: A line's number and its cells.
Row = tuple[int, list[str]]


def read_columns(
    content: str,
    argument: str | int | None,
    value: str | int | None,
    decimal: str | None,
    calendar: Calendar,
) -> tuple[np.ndarray, np.ndarray, str | None]:
    """The increasing arguments, the values at them, and any reason to doubt that they are times."""
    delimiter, rows = _split(content)
    head, body = _head_and_body(rows)
    used = sorted({i for _, cells in body for i, cell in enumerate(cells) if cell})
    first, doubt = _default_argument(head, body, used)
    if argument is not None:
        first, doubt = _column(argument, head, 0), None
    first, clock = _date_and_clock(body[0][1], first)
    others = [i for i in used if i not in (first, clock)]
    if value is None and len(others) > 1:
        raise InputError(
            f'there are {len(used)} columns; choose one with value = "heading" or its number. '
            "(If commas are both decimal marks and separators, separate with semicolons.)"
        )
    # Where spaces separate, a date and its clock time may share one heading.
    if clock is not None and delimiter == " " and head and len(head[-1][1]) == len(used) - 1:
        head[-1][1].insert(clock, "")
    second = _column(value, head, others[0] if others else first)
    if second in (first, clock):
        raise InputError(f"column {second + 1} is both time and value; set both keys")
    _check_widths(head, body)
    dated = any(is_stamp(_cell(row, first)) for _, row in (body[0], body[-1]))
    while head and _is_damaged(_cell(head[-1][1], first), _cell(head[-1][1], second), dated):
        body.insert(0, head.pop())

    def cells(column: int) -> list[tuple[int, str]]:
        return [(line, _cell(row, column)) for line, row in body]

    written, numbers = cells(first), cells(second)
    if clock is not None:
        written = [(line, f"{_cell(row, first)} {_cell(row, clock)}") for line, row in body]
    if dated:
        decimal = decimal or _decimal_mark(numbers, delimiter)
        times = calendar.times(written)
    else:
        calendar.require_unused()
        both = [cell for pair in zip(written, numbers, strict=True) for cell in pair]
        decimal = decimal or _decimal_mark(both, delimiter)
        times = np.array([_number(*cell, decimal) for cell in written])
    values = np.array([_number(*cell, decimal) for cell in numbers])
    check_order(times, written, "line", "time")
    return times, values, doubt


def _head_and_body(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    last = next((cells for _, cells in reversed(rows) if _is_data(cells)), [])
    # Above plain numbers, a date beside a number is a title.
    dated = any(map(is_stamp, last))
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, dated)), len(rows))
    head, body = rows[:start], rows[start:]
    if len(body) < 2:
        raise InputError(
            "at least two rows, each with a time or a timestamp and a value as a plain number "
            "(no units), are needed"
            + (f"; line {rows[-1][0]} has {rows[-1][1]!r:.80}" if rows else "")
        )
    if any(map(_TOTAL.fullmatch, body[-1][1])):
        raise InputError(f"line {body[-1][0]} looks like a row of totals; remove it")
    return head, body


def _default_argument(head: list[Row], body: list[Row], used: list[int]) -> tuple[int, str | None]:
    """The column that is marked as time, or else the first; and why that may be wrong."""

    def headed(pattern: re.Pattern[str], rows: list[Row]) -> list[int]:
        return [i for _, cells in rows for i in used if pattern.fullmatch(_cell(cells, i))]

    stamped = [i for i in used if is_stamp(_cell(body[0][1], i))]
    if sure := headed(_TIME_HEADING, head) or stamped:
        return sure[0], None
    words, units = headed(_TIME_WORD, head[-2:]), headed(_TIME_UNIT, head[-2:])
    if used[0] in words + units or not words + units:
        return used[0], None
    if len(set(words)) == 1:
        return words[0], None
    return used[0], (
        f"the heading of column {(words + units)[0] + 1} suggests a time, and that of column "
        f'{used[0] + 1} does not. Choose the argument: time = "heading" or its number'
    )


def _date_and_clock(cells: list[str], column: int) -> tuple[int, int | None]:
    """Both columns, if this one is half of a timestamp."""
    for date in (column, column - 1):
        if date >= 0 and is_date(_cell(cells, date)) and is_clock(_cell(cells, date + 1)):
            return date, date + 1
    return column, None


def _is_damaged(time: str, value: str, dated: bool) -> bool:
    """Whether the row above the numbers was meant as data, and must not pass for a title."""
    if _NUMERIC.fullmatch(time) or _NUMERIC.fullmatch(value) or _STRAY.fullmatch(time):
        return True
    if dated and is_stamp(time):
        return True
    if _NUMBER_LIKE.match(value):
        return bool(_NUMBER_LIKE.match(time) or (time and _MISSING.fullmatch(time)))
    return bool(value and _NUMBER_LIKE.match(time) and _MISSING.fullmatch(value))


def check_order(times: np.ndarray, written: list[tuple[int, str]], part: str, noun: str) -> None:
    wrong = times[1:] < times[:-1]
    wrong[1:] |= times[2:] == times[:-2]
    if wrong.any():
        (_, before), (line, cell) = written[int(wrong.argmax()) :][:2]
        raise InputError(
            f"{part} {line}: the {noun} {cell} follows {before}; {noun}s must increase, "
            "and may be given twice only to make a jump"
        )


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


def _is_data(cells: list[str], dated: bool = True) -> bool:
    numbers = sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells)
    if numbers != 1 or not dated:
        return numbers >= 2
    return any(is_stamp(cell) and not _NUMERIC.fullmatch(cell) for cell in cells)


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
    if decimal == "." and _PLAIN.fullmatch(cell) and math.isfinite(number := float(cell)):
        return number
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
