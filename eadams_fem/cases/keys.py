"""Typed access to the tables of a TOML file, with messages that name the key."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..core.checks import choices
from ..core.errors import InputError

#: Checks and converts one value, or raises InputError.
Reader = Callable[[Any], Any]


class _KeyedError(InputError):
    """Collects the path of keys on its way out of nested tables."""

    def __init__(self, path: list[str], reason: str) -> None:
        super().__init__(f"{'.'.join(path)}: {reason}")
        self.path, self.reason = path, reason


@contextmanager
def at(*keys: str) -> Iterator[None]:
    """Prefix the message of an InputError with the keys that it concerns."""
    try:
        yield
    except _KeyedError as error:
        raise _KeyedError([*keys, *error.path], error.reason) from None
    except InputError as error:
        raise _KeyedError(list(keys), str(error)) from None


def _typed(kind: type, description: str) -> Reader:
    def read(value: Any) -> Any:
        if type(value) is not kind:
            raise InputError(f"expected {description}, but found {value!r:.60}")
        return value

    return read


text = _typed(str, "text in quotes")
flag = _typed(bool, "true or false")
table = _typed(dict, "a table")
_list = _typed(list, "a list in square brackets")
_integer = _typed(int, "a whole number")


def integer(least: int, most: int = 2**63) -> Reader:
    def read(value: Any) -> int:
        if _integer(value) < least:
            raise InputError(f"must be at least {least}, but is {value}")
        if value > most:
            raise InputError(f"is {value}, and the limit is {most:,}")
        return value

    return read


def one_of(*valid: str) -> Reader:
    def read(value: Any) -> str:
        if text(value) not in valid:
            raise InputError(f"{value!r} is not known. {choices(value, valid)}")
        return value

    return read


def path_from(folder: Path) -> Reader:
    return lambda value: folder / os.path.expanduser(text(value).replace("\\", "/"))


def list_of(item: Reader) -> Reader:
    return lambda value: [item(entry) for entry in _list(value)]


def named(item: Reader) -> Reader:
    """A table whose keys are the user's own names."""
    return lambda value: record(value, dict.fromkeys(table(value), item))


def record(
    value: Any,
    readers: dict[str, Reader],
    required: Iterable[str] = (),
    hints: dict[str, str] | None = None,
) -> dict[str, Any]:
    """Read a table of known keys. ``hints`` has advice on wrong keys that users often try."""
    result = {}
    for key, entry in table(value).items():
        if key not in readers:
            raise InputError(
                f"unknown key {key!r}. {(hints or {}).get(key, choices(key, readers))}"
            )
        with at(key):
            result[key] = readers[key](entry)
    for key in required:
        if key not in result:
            raise InputError(f"the key {key!r} is missing")
    return result
