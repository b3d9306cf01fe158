"""summary.json: what a run did, and how far its numbers can be trusted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.version import __version__

if TYPE_CHECKING:
    from ..core.errors import EAdamsError
    from ..fem.space import Space
    from ..stepping.events import Crossings
    from ..stepping.solution import Solution
    from .labels import Labels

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


def ending(error: EAdamsError | None) -> dict[str, Any]:
    return heading("failed", str(error)) if error else heading("finished")


def setting(labels: Labels, span: tuple[float, float], space: Space | None) -> dict[str, Any]:
    """The entries that are known from the start."""
    entries = {
        "title": labels.title,
        "span": span,
        "steady": bool(span[0] == span[1]),
        "species": labels.species,
        "names": labels.names,
        "units": labels.units,
    }
    return entries if space is None else entries | {"mesh": _mesh(space)}


def _mesh(space: Space) -> dict[str, Any]:
    return {
        "dimension": space.dim,
        "cell": space.cells.shape.name,
        "cells": space.total_cells,
        "nodes": space.total,
        "degree": space.degree,
        "regions": list(space.cells.regions),
        "coordinates": space.coordinates,
        "contacts": space.contacts,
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
        "events": {name: _event(found) for name, found in solution.crossings.items()},
        "paper_estimators": solution.paper.totals() if solution.paper and not error else None,
    }


def reworded(content: dict[str, Any], wording: Callable[[str], str]) -> dict[str, Any]:
    """With the texts that are meant for people passed through ``wording``."""
    new = {k: list(map(wording, content[k])) for k in ("warnings", "flow_warnings") if k in content}
    found: dict[str, Any] = content | new
    if content["message"]:
        found["message"] = wording(content["message"])
    if isinstance(space := content.get("space_error"), dict) and space.get("advice"):
        found["space_error"] = space | {"advice": wording(space["advice"])}
    return found


def _event(found: Crossings) -> dict[str, Any]:
    return {
        "kind": "event" if found.initially is None else "switch",
        "times": found.t,
        "rising": found.rising,
        "time_errors": found.time_error,
        "initially": found.initially,
    }
