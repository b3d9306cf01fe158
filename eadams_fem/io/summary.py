"""summary.json: what a run did, and how far its numbers can be trusted."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.version import __version__

if TYPE_CHECKING:
    from ..core.errors import EAdamsError
    from ..stepping.solution import Solution

FORMAT, VERSION = "eadams-run", 1

#: The columns of history.csv that hold errors, and their names in a plot.
ERRORS = {
    "error_estimate": "time error, estimate",
    "error_bound": "time error, bound",
    "error_to_exact": "against the exact solution",
}


def heading(status: str, message: str | None = None) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "eadams": __version__,
        "status": status,
        "message": message,
    }


def outcome(
    solution: Solution, error: EAdamsError | None, history: dict[str, np.ndarray]
) -> dict[str, Any]:
    """The entries that are known once a run has ended."""
    times = history["t"]
    largest = {
        name: float(np.fmax.reduce(history.get(name, []), initial=np.nan)) for name in ERRORS
    }
    met = None
    if solution.tolerance is not None and error is not None:
        met = False
    elif solution.tolerance is not None and solution.error_estimate is not None:
        met = bool((solution.error_estimate <= solution.tolerance).all())
    return {
        "reached": error.time if error else float(solution.step_times[-1]),
        "saved_times": times,
        "tolerance": solution.tolerance,
        "tolerance_met": met,
        **largest,
        "warnings": solution.warnings,
        "stats": asdict(solution.stats),
        "paper_estimators": solution.paper.totals() if solution.paper and not error else None,
    }
