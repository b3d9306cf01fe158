"""Which files of a result folder are ours, and when they may be replaced."""

from __future__ import annotations

import os
from pathlib import Path

from ..errors import InputError
from . import pictures, series, summary
from .files import PARTIAL

HISTORY = "history.csv"
PROBES = "probes.csv"
_NAMES = (summary.NAME, series.INDEX, HISTORY, PROBES, *pictures.NAMES)


def holds_result(directory: Path) -> bool:
    """Whether a run has written here. Raises InputError if one could not do so safely."""
    try:
        nearest = next(path for path in (directory, *directory.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file; the results need a folder")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest} is not writable; choose another folder for the results")
        if summary.read_summary(directory) is not None:
            return True
        taken = [directory / name for name in _NAMES if os.path.lexists(directory / name)]
        taken += series.field_files(directory)
    except OSError as error:
        raise InputError(f"cannot use the folder {directory}: {error.strerror}") from None
    if taken:
        raise InputError(
            f"{taken[0]} is in the way, and no {summary.NAME} shows that it is from an earlier "
            "run. Move it, or choose another folder"
        )
    return False


def clear(directory: Path, saved: int, keep: set[str]) -> None:
    """Remove our files but those named and the fields of the first ``saved`` times."""
    stale = [name for name in _NAMES if name not in keep] + [name + PARTIAL for name in _NAMES]
    for path in [directory / name for name in stale] + series.field_files(directory, saved):
        path.unlink(missing_ok=True)
