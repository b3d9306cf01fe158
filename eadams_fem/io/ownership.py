"""Whether a folder may be written to: it holds our own earlier work, or nothing in its way."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.errors import InputError

SUMMARY = "summary.json"


@dataclass(frozen=True)
class FolderKind:
    """A kind of folder, which a summary of its format marks as ours."""

    format: str
    #: What writes such a folder, for messages: "run" or "study".
    writer: str

    def summary(self, directory: Path) -> dict[str, Any] | None:
        """None if there is no summary, or if the file is not one of this kind."""
        try:
            content = json.loads((directory / SUMMARY).read_bytes())
        except (OSError, ValueError, RecursionError):
            return None
        ours = isinstance(content, dict) and content.get("format") == self.format
        return content if ours else None

    def claim(self, directory: Path, files: Callable[[], Iterable[Path]]) -> dict[str, Any] | None:
        """The summary of earlier work here, if any. Changes nothing.

        Raises InputError if the folder cannot be written to, or if one of the ``files`` that
        would be written is somebody else's.
        """
        try:
            nearest = next(p for p in (directory, *directory.absolute().parents) if p.exists())
            if not nearest.is_dir():
                raise InputError(f"{nearest} is a file; the {self.writer} needs a folder")
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise InputError(f"{nearest} is not writable; choose another folder")
            if (earlier := self.summary(directory)) is not None:
                return earlier
            taken = next(filter(os.path.lexists, [directory / SUMMARY, *files()]), None)
        except OSError as error:
            raise InputError(f"cannot use the folder {directory}: {error.strerror}") from None
        if taken is not None:
            raise InputError(
                f"{taken} is in the way, and no {SUMMARY} shows that it is from an earlier "
                f"{self.writer}. Move it, or choose another folder"
            )
        return None
