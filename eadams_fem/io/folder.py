"""Which files of a result folder are ours, and when they may be replaced."""

from __future__ import annotations

from pathlib import Path

from . import pictures, series, summary
from .files import PARTIAL
from .ownership import SUMMARY

HISTORY = "history.csv"
PROBES = "probes.csv"
_NAMES = (SUMMARY, series.INDEX, HISTORY, PROBES, *pictures.NAMES)


def holds_result(directory: Path) -> bool:
    """Whether a run has written here. Raises InputError if one could not do so safely."""

    def files() -> list[Path]:
        return [*(directory / name for name in _NAMES), *series.field_files(directory)]

    return summary.RUN.claim(directory, files) is not None


def clear(directory: Path, saved: int, keep: set[str]) -> None:
    """Remove our files but those named and the fields of the first ``saved`` times."""
    stale = [name for name in _NAMES if name not in keep] + [name + PARTIAL for name in _NAMES]
    for path in [directory / name for name in stale] + series.field_files(directory, saved):
        path.unlink(missing_ok=True)
