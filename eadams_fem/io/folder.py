"""Which files of a result folder are ours, and how they are removed."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import quantities, series, summary
from .files import PARTIAL
from .ownership import FolderKind

HISTORY, PROBES, BARS = "history.csv", "probes.csv", "error_bars.csv"
CURVES, PROBE_PLOT, REPORT = "probe_curves.csv", "probes.png", "report.html"
_PICTURES = [f"{name}.png" for name in ("solution", "peak", "flows", "energy", "steps", "error")]
#: Each stands for the files in it that are named as ours are.
FIELDS, ERROR_FIELDS = _FOLDERS = series.FIELDS.folder + "/", series.ERRORS.folder + "/"
#: All that release 0.1.0 wrote beside its summary, which lists no files.
_RELEASED = {
    HISTORY,
    PROBES,
    FIELDS,
    series.INDEX,
    PROBE_PLOT,
    "solution.png",
    "steps.png",
    "error.png",
}


def planned(*, fields: bool, plots: bool, probes: bool) -> set[str]:
    """The names that a run with these outputs may write."""
    names = {HISTORY, PROBES, BARS, *quantities.NAMES}
    names.update([series.INDEX, series.ERRORS.index_file, *_FOLDERS] if fields else ())
    names.update([*_PICTURES, PROBE_PLOT, CURVES, REPORT] if plots else ())
    return names if probes else names - {PROBES, PROBE_PLOT, CURVES}


def clear(directory: Path, own: Iterable[str], saved: int, keep: set[str]) -> None:
    """Remove our ``own`` files but those to keep and the fields of the first ``saved`` times."""
    for name in own:
        stale = [directory / (name + PARTIAL), *([] if name in keep else [directory / name])]
        if name in _FOLDERS:
            stale = series.field_files(directory / name, saved if name == FIELDS else 0)
        for path in stale:
            path.unlink(missing_ok=True)
        if name == ERROR_FIELDS:
            with suppress(OSError):  # It stays if it holds anybody else's files.
                (directory / name).rmdir()


def _implied(earlier: dict[str, Any]) -> set[str]:
    # Only the summary of a run that has ended says whether it had probes.
    names = planned(fields=True, plots=True, probes=bool(earlier.get("probes", True)))
    return names & _RELEASED


def _paths(directory: Path, name: str) -> list[Path]:
    return series.field_files(directory / name) if name in _FOLDERS else [directory / name]


RUN = FolderKind(
    summary.FORMAT, "run", tuple(planned(fields=True, plots=True, probes=True)), _implied, _paths
)
