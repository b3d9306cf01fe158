"""Values that take the place of those in a case file. They are data, like the file itself."""

from __future__ import annotations

import tomllib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from ..core.checks import choices
from ..core.errors import InputError


def parse_assignments(texts: Iterable[str]) -> dict[str, Any]:
    """From ``name=value``. A value that is not TOML is text, so an expression needs no quotes."""
    found = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"--set needs NAME=VALUE, as in --set mesh.refine=1, not {text!r:.60}")
        parsed = _parsed(f"value = {value}")
        found[name] = parsed["value"] if list(parsed) == ["value"] else value
    return found


def override(document: dict[str, Any], name: str, value: Any, sections: Collection[str]) -> None:
    """Put a value into the document, by the name of a parameter or by a dotted key."""
    parameters = document.get("parameters")
    parameters = parameters if isinstance(parameters, dict) else {}
    path = ["parameters", name] if name in parameters else _path(name)
    if len(path) == 1 and path[0] not in sections:
        raise InputError(
            f"cannot set {name!r}: the case has no such parameter. {choices(name, parameters)} "
            "Give any other key with its table, as in mesh.refine"
        )
    if path[0] == "parameters" and len(path) > 1 and path[1] not in parameters:
        raise InputError(f"cannot set {name!r}: no such parameter. {choices(path[1], parameters)}")
    table = document
    for depth, key in enumerate(path[:-1], start=1):
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            whole = ".".join(path[:depth])
            raise InputError(f"cannot set {name!r}, since {whole} is not a table; set all of that")
    table[path[-1]] = _plain(value)


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        return {}


def _path(name: str) -> list[str]:
    """Parts that hold a dot are quoted, as in TOML."""
    if '"' not in name and "'" not in name:
        return name.split(".")
    path, entry = [], _parsed(f"{name} = 0")
    while isinstance(entry, dict) and len(entry) == 1:
        ((key, entry),) = entry.items()
        path.append(key)
    if entry != 0:
        raise InputError(f"cannot set {name!r}: that is no key")
    return path


def _plain(value: Any) -> Any:
    """A copy, of the types that TOML would have given."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
