"""Digests that tell whether a result folder belongs to a case."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .expressions import Scope
from .syntax import NAME

#: Changing these does not change what a checkpoint or an output file holds.
_FREE_ON_RESUME = (
    *("title", "names", "units", "checkpoints", "study"),
    *("steps.max_steps", "output.total_error"),
)
#: A longer run needs these changed. The part of them that lies behind it is checked apart.
_FREE_ON_CONTINUING = ("time.end", "output.times", "steps.times", "steps.count")


@dataclass(frozen=True)
class Fingerprints:
    """Attributes:
    whole: of all that decides the result. It is the same as in the first release.
    endless: the same without the end of the span, and without parameters that only it uses.
    """

    whole: str
    endless: str

    @classmethod
    def of(
        cls, document: dict[str, Any], scope: Scope, mesh_file: Path | None, start: bytes
    ) -> Fingerprints:
        """``start`` is the digest of what the initial data come from."""
        data = b"".join(t.times.tobytes() + t.values.tobytes() for t in scope.tables.values())
        data += file_digests([] if mesh_file is None else [mesh_file]) + start
        whole: dict[str, Any] = {"steps": {}} | _without(document, _FREE_ON_RESUME)
        endless = _without(whole, _FREE_ON_CONTINUING)
        endless["parameters"] = _used_parameters(endless)
        texts = (json.dumps(kept, sort_keys=True, default=str) for kept in (whole, endless))
        return cls(*(hashlib.sha256(text.encode() + data).hexdigest() for text in texts))


def file_digests(paths: Iterable[Path]) -> bytes:
    found = b""
    for path in paths:
        # The file's reader has the better message if it cannot be opened.
        with suppress(OSError, ValueError):
            if path.is_file():
                with path.open("rb") as file:
                    found += hashlib.file_digest(file, "sha256").digest()
    return found


def _without(document: dict[str, Any], dotted_keys: Iterable[str]) -> dict[str, Any]:
    kept = dict(document)
    for dotted in dotted_keys:
        name, _, key = dotted.partition(".")
        if key in kept.get(name, ()) and key:
            kept[name] = {other: value for other, value in kept[name].items() if other != key}
        # A table that held nothing else is as good as none.
        if not key or (key in document.get(name, ()) and not kept[name]):
            kept.pop(name, None)
    return kept


def _used_parameters(document: dict[str, Any]) -> dict[str, Any]:
    parameters = document.get("parameters", {})
    used = set(_words({name: entry for name, entry in document.items() if name != "parameters"}))
    # Each uses only those above it.
    for name in reversed(parameters):
        used.update(_words(parameters[name]) if name in used else ())
    return {name: value for name, value in parameters.items() if name in used}


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield from re.findall(NAME, value)
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _words(item)
