"""Writing files so that a kill or a full disk never leaves half of one."""

from __future__ import annotations

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError, SolveError
from .lock import verify_locks

#: Ends the name of a file that is still being written.
PARTIAL = ".partial"


def _failure(path: Path, error: OSError) -> SolveError:
    return SolveError(f"cannot write {path}: {error.strerror or error}")


def write_atomically(path: Path, data: bytes | str | Iterable[bytes]) -> None:
    """Afterwards ``path`` holds either all of the data or what it held before."""
    if isinstance(data, str):
        data = data.encode()
    partial = path.with_name(path.name + PARTIAL)
    verify_locks(path)
    try:
        with partial.open("wb") as file:
            file.writelines([data] if isinstance(data, bytes) else data)
            file.flush()
            os.fsync(file.fileno())
        # Again, since the disk is where a run is held up.
        verify_locks(path)
        partial.replace(path)
    except OSError as error:
        verify_locks(path)
        if os.path.lexists(partial) and not partial.is_dir():
            partial.unlink()
        raise _failure(path, error) from error


def write_json(path: Path, content: Any) -> None:
    """Strict JSON: NaN and infinity become null."""
    write_atomically(path, json.dumps(plain(content), indent=2, allow_nan=False) + "\n")


def plain(value: Any) -> Any:
    """As it comes back from the JSON file."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def printable(text: str) -> str:
    """A user's name without the control characters that break XML and lines."""
    return "".join(character if character.isprintable() else " " for character in text)


def csv_text(text: str) -> str:
    """A user's name as a cell that no spreadsheet takes for a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


class Log:
    """A CSV file of numbers that grows by one row at a time. A missing number is an empty cell."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self.path, self.columns = path, list(columns)
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(map(csv_text, columns))
        self._header = header.getvalue()
        self.rows: list[list[float]] = []

    def load(self, count: int) -> None:
        """Take the first ``count`` rows from the file, and forget any others."""
        self.rows = []
        if count == 0:
            return
        try:
            header, *lines = self.path.read_text(encoding="utf-8").split("\n")[:-1]
            rows = [[float(cell or "nan") for cell in line.split(",")] for line in lines[:count]]
            if header + "\n" != self._header or np.shape(rows) != (count, len(self.columns)):
                raise ValueError
        except (OSError, ValueError):
            raise InputError(
                f"cannot resume: {self.path} does not hold the {count} rows of "
                f"{self._header.strip()} that the checkpoint covers. Restore it, or start again"
            ) from None
        self.rows = rows

    def leave_blank(self, times: Iterable[float]) -> None:
        """In place of ``load``, for a table that the first part of a run did not write."""
        self.rows = [[t, *[math.nan] * (len(self.columns) - 1)] for t in times]

    def rewrite(self) -> None:
        write_atomically(self.path, self._header + "".join(map(_line, self.rows)))

    def append(self, row: Iterable[float | None]) -> None:
        numbers = [math.nan if value is None else float(value) for value in row]
        line = _line(numbers).encode()
        verify_locks(self.path)
        try:
            with self.path.open("ab", buffering=0) as file:
                size = file.tell()
                try:
                    while line:
                        line = line[file.write(line) :]
                    os.fsync(file.fileno())
                except OSError:
                    file.truncate(size)
                    raise
        except OSError as error:
            raise _failure(self.path, error) from error
        self.rows.append(numbers)

    def by_column(self) -> dict[str, np.ndarray]:
        table = np.reshape(self.rows, (len(self.rows), len(self.columns)))
        return dict(zip(self.columns, table.T, strict=True))


def _line(row: list[float]) -> str:
    return ",".join("" if math.isnan(value) else repr(value) for value in row) + "\n"


def read_table(path: Path) -> dict[str, np.ndarray]:
    """The columns of what a ``Log`` wrote. Raises OSError or ValueError."""
    # A last line with no end was cut off, or is still being written.
    lines = path.read_text(encoding="utf-8-sig").split("\n")[:-1]
    try:
        heads, *rows = list(csv.reader(filter(None, lines))) or [[]]
    except csv.Error as error:
        raise ValueError(str(error)) from None
    if heads[:1] != ["t"]:
        raise ValueError("its first column is not headed 't', with a comma after it")
    for number, row in enumerate(rows, start=1):
        if len(row) != len(heads):
            raise ValueError(f"row {number} has {len(row)} cells for {len(heads)} columns")
    table = np.array([[float(cell or "nan") for cell in row] for row in rows])
    heads = [head[1:] if csv_text(head[1:]) == head else head for head in heads]
    return dict(zip(heads, table.reshape(len(rows), len(heads)).T, strict=True))
