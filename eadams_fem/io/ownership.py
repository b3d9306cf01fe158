"""Which files of a folder may be replaced: those that its summary lists, and never an input."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Sequence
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
    #: All that it may write beside the summary. No other name in a summary is believed.
    names: tuple[str, ...]
    #: What was written beside a summary that lists no files, as those of release 0.1.0 do not.
    implied: Callable[[dict[str, Any]], Iterable[str]]
    #: The files that a name stands for.
    paths: Callable[[Path, str], Iterable[Path]] = lambda directory, name: [directory / name]

    def summary(self, directory: Path) -> dict[str, Any] | None:
        """None if there is no summary, or if the file is not one of this kind."""
        try:
            content = json.loads((directory / SUMMARY).read_bytes())
        except (OSError, ValueError, RecursionError):
            return None
        ours = isinstance(content, dict) and content.get("format") == self.format
        return content if ours else None

    def claim(self, directory: Path, planned: Iterable[str], inputs: Sequence[Path]) -> set[str]:
        """The names of earlier work here that may be removed. Changes nothing.

        Raises InputError if the folder cannot be written to, or if one of the ``planned`` names
        is taken by an input or by somebody else's file.
        """
        require_writable(directory)
        earlier, planned = self.summary(directory), {SUMMARY, *planned}
        own = set() if earlier is None else {SUMMARY, *self.recorded(earlier)}
        for name in sorted(planned | own):
            taken = list(filter(os.path.lexists, self.paths(directory, name)))
            read = [path for path in taken if any(_same(path, other) for other in inputs)]
            if read and name in planned:
                raise InputError(
                    f"{read[0]} is an input of this {self.writer}, which would write over it. "
                    "Copy it elsewhere and read the copy, or choose another folder"
                )
            if taken and name not in own:
                raise InputError(
                    f"{taken[0]} is in the way, and no {SUMMARY} shows that it is from an earlier "
                    f"{self.writer}. Move it, or choose another folder"
                )
            if read:
                own.remove(name)
        return own - {SUMMARY}

    def recorded(self, summary: dict[str, Any]) -> list[str]:
        listed = summary.get("files")
        listed = listed if isinstance(listed, list) else list(self.implied(summary))
        return [name for name in self.names if name in listed]


def require_writable(directory: Path) -> None:
    try:
        nearest = next(p for p in (directory, *directory.absolute().parents) if p.exists())
    except OSError as error:
        raise InputError(f"cannot use the folder {directory}: {error.strerror}") from None
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, where a folder is needed")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} is not writable; choose another folder")


def input_paths(inputs: Any) -> list[Path]:
    try:
        return [Path(p) for p in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)]
    except TypeError:
        raise InputError("inputs must be a list of file names") from None


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return False
