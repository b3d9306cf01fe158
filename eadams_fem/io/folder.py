"""Which files of a result folder are ours, and how they are removed."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from . import pictures, quantities, series, summary
from .files import PARTIAL
from .ownership import FolderKind

HISTORY = "history.csv"
PROBES = "probes.csv"
PROBE_PLOT = "probes.png"
CURVES = "probe_curves.csv"
#: Stands for the files in it that are named as ours are.
FIELDS = series.FOLDER + "/"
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
    """The names that a run with these outputs writes."""
    names = {HISTORY, PROBES, *quantities.NAMES, *([series.INDEX, FIELDS] if fields else [])}
    names.update(pictures.NAMES if plots else ())
    return names if probes else names - {PROBES, PROBE_PLOT}


def clear(directory: Path, own: Iterable[str], saved: int, keep: set[str]) -> None:
    """Remove our ``own`` files but those to keep and the fields of the first ``saved`` times."""
    for name in own:
        stale = [directory / (name + PARTIAL), *([] if name in keep else [directory / name])]
        for path in series.field_files(directory, saved) if name == FIELDS else stale:
            path.unlink(missing_ok=True)


def _implied(earlier: dict[str, Any]) -> set[str]:
    # Only the summary of a run that has ended says whether it had probes.
    names = planned(fields=True, plots=True, probes=bool(earlier.get("probes", True)))
    return names & _RELEASED


def _paths(directory: Path, name: str) -> list[Path]:
    return series.field_files(directory) if name == FIELDS else [directory / name]


RUN = FolderKind(
    summary.FORMAT, "run", tuple(planned(fields=True, plots=True, probes=True)), _implied, _paths
)
