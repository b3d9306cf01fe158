"""What a result folder holds of the total error: a table of bars, and the error as a field."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import NotFiniteError
from ..fem.system import on_mesh
from . import series
from .files import Log
from .folder import BARS, ERROR_FIELDS, PROBES
from .quantities import heading
from .tables import Probes, Tables

if TYPE_CHECKING:
    from ..stepping.solution import Solution


@contextmanager
def _quietly() -> Iterator[None]:
    """A bar evaluates its quantity again, whose warnings the run has already given."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


class Bars:
    """Every method is collective but ``write``, which is for rank 0.

    Attributes:
        files: the names that it writes.
    """

    def __init__(
        self, directory: Path, first: Solution, tables: Tables, probes: Probes, fields: bool
    ) -> None:
        assert tables.quantities is not None
        self._tables, self._probes = tables, probes
        self._boundaries, self._regions = tables.quantities.boundaries, tables.quantities.regions
        self._names = list(first.species) or ["u"]
        species: list[str | None] = [*first.species] or [None]
        parts: dict[str, Any] = {
            "rms": [None],
            "probe": probes.names,
            "flow": self._boundaries,
            "heat": self._boundaries,
            "mean": self._regions,
        }
        heads = [
            heading(k, s, part) for k, names in parts.items() for s in species for part in names
        ]
        self.log = Log(directory / BARS, ["t", "total_error", *heads])
        self._rows: dict[int, list[float]] = {}
        self._last: dict[str, np.ndarray] = {}
        self._series, self._written, self.files = None, 0, {BARS}
        if fields:
            space, names = on_mesh(first._system, "").space, [f"error({n})" for n in self._names]
            self._series = series.Series(directory, space, names, series.ERRORS)
            self.files |= {series.ERRORS.index_file, ERROR_FIELDS}

    def add(self, index: int, row: Solution) -> None:
        """``row`` is the solution at the saved time of that number."""
        total, by_species = row.total_error, row.total_error_by_species
        assert total is not None and by_species is not None
        count, found = len(self._names), {"rms": by_species.T, "probe": np.zeros(0)}
        with _quietly():
            if self._probes.names:
                found["probe"] = row.probe_error(self._probes.points).reshape(count, -1)
            found["flow"] = self._each(row.flow_error, self._boundaries)
            found["heat"] = self._each(row.heat_error if row._record else None, self._boundaries)
            found["mean"] = self._each(row.mean_error, self._regions)
        self._rows[index] = np.concatenate([total, *map(np.ravel, found.values())]).tolist()
        self._last = found
        # ParaView gets the times up to the first one that could not be assessed.
        if self._series and index == self._written:
            self._series.write(index, row.field_error()[0], {})
            self._written += 1

    def write(self) -> None:
        times, blank = self._tables.times, [np.nan] * (len(self.log.columns) - 1)
        self.log.rows = [[t, *self._rows.get(index, blank)] for index, t in enumerate(times)]
        self.log.rewrite()
        if self._series and self._written:
            self._series.publish(times[: self._written])

    def complete(self, entries: dict[str, Any], solution: Solution) -> None:
        """Put each bar beside its value in the entries of the summary."""
        assert solution.total_error is not None
        entries["total_error"] = np.fmax.reduce(solution.total_error)
        known = 1.0 if len(solution.t) - 1 in self._rows else np.nan
        last = {kind: known * bars for kind, bars in self._last.items()}
        heads = self._tables.logs[PROBES].columns[1:] if self._probes.names else []
        entries["probe_errors"] = dict(zip(heads, last["probe"].ravel(), strict=True))
        peaks = "peak" in entries["quantities"][self._names[0]]["body"]
        with _quietly():
            last["min"] = self._each(solution.minimum_error, self._regions)
            last["max"] = self._each(solution.maximum_error, self._regions)
            last["peak"] = self._each(solution.peak_error if peaks else None, self._regions)
            for name, event in entries["events"].items():
                event["errors"] = solution.event_error(name)
        for number, found in enumerate(entries["quantities"].values()):
            found["flow_errors"] = dict(zip(self._boundaries, last["flow"][number], strict=True))
            if "heat" in found:
                found["heat_errors"] = dict(
                    zip(self._boundaries, last["heat"][number], strict=True)
                )
            for place, part in enumerate([found["body"], *found["regions"].values()]):
                part |= {f"{k}_error": last[k][number, place] for k in ("mean", "min", "max")}
                if peaks:
                    part["peak"]["error"] = last["peak"][number, place]

    def _each(self, bar: Callable[[Any], np.ndarray] | None, parts: list[Any]) -> np.ndarray:
        """At the last time, shaped (species, parts)."""
        found = np.full((len(self._names), len(parts)), np.nan)
        for number, part in enumerate(parts):
            try:
                if bar is not None:
                    found[:, number] = np.reshape(bar(part), (-1, len(found)))[-1]
            except NotFiniteError:
                break  # The data have no value at this moment, and so neither has any flow.
        return found
