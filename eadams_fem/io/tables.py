"""The CSV tables that get a row at each saved time."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import InputError, NotFiniteError
from ..fem.system import has_mesh
from . import quantities, summary
from .files import Log
from .folder import HISTORY, PROBES

if TYPE_CHECKING:
    from ..stepping.monitor import Snapshot
    from ..stepping.solution import Solution
    from ..stepping.tracker import Tracker
    from ..system.system import System


@dataclass(frozen=True)
class Probes:
    """The probes' names, and their points shaped (dim, n)."""

    names: list[str]
    points: np.ndarray

    @classmethod
    def checked(cls, given: Any) -> Probes:
        given = {} if given is None else given
        try:
            if isinstance(given, Mapping):
                names = [str(name) for name in given]
                points = np.array([np.atleast_1d(x) for x in given.values()], dtype=float).T
            else:
                points = np.array(given, dtype=float, ndmin=2)
                names = [f"probe{number}" for number in range(points.shape[1])]
        except (TypeError, ValueError):
            raise InputError(
                "probes must be a dict from names to points, or an array of shape (dim, n)"
            ) from None
        if "t" in names:
            raise InputError("a probe cannot be named 't', which heads the column of times")
        return cls(names, points)


class Tables:
    """Making one, ``rows`` and ``summary`` are collective. Only rank 0's logs have rows.

    Attributes:
        logs: by the name of the file.
        probe: from a field to the probes' values; None with no probes.
        quantities: None with no mesh.
    """

    def __init__(
        self,
        directory: Path,
        system: System,
        span: tuple[float, float],
        probes: Probes,
        exact: Callable[..., Any] | None,
        tracker: Tracker | None,
    ) -> None:
        self._system, self._start, self._exact = system, span[0], exact
        self.probe = system.probe(probes.points) if probes.names else None
        self.quantities = quantities.Quantities(system, span, tracker) if has_mesh(system) else None
        errors = [name for name in summary.ERRORS if exact or name != "error_to_exact"]
        ranges = [f"{end}({name})" for name in system.species or ["u"] for end in ("min", "max")]
        columns = {HISTORY: ["t", *errors, *ranges]}
        if probes.names:
            prefixes = [f"{name}@" for name in system.species] or [""]
            columns[PROBES] = ["t", *(p + name for p in prefixes for name in probes.names)]
        columns |= self.quantities.columns() if self.quantities else {}
        self.logs = {name: Log(directory / name, heads) for name, heads in columns.items()}

    @property
    def times(self) -> list[float]:
        return [row[0] for row in self.logs[HISTORY].rows]

    def load(self, saved: int, written: Collection[str]) -> None:
        """Take the first ``saved`` rows from the files. Older folders lack some. For rank 0."""
        for name, log in self.logs.items():
            if name in quantities.NAMES and name not in written:
                log.leave_blank(self.times)
            else:
                log.load(saved)

    def rows(self, snapshot: Snapshot) -> dict[str, Any]:
        rows: dict[str, Any] = {HISTORY: self._history_row(snapshot)}
        if self.probe:
            rows[PROBES] = [snapshot.t, *self.probe(snapshot.u).ravel()]
        return rows | (self.quantities.rows(snapshot) if self.quantities else {})

    def summary(self, solution: Solution, finished: bool) -> dict[str, Any]:
        """The entries of the summary that come from the last rows."""
        last = self._system.comm.broadcast({n: log.rows[-1:] for n, log in self.logs.items()})
        entries: dict[str, Any] = {"probes": {}}
        for row in last.get(PROBES, ()):
            entries["probes"] = dict(zip(self.logs[PROBES].columns[1:], row[1:], strict=True))
        for row in last[quantities.FLOWS] if self.quantities and finished else ():
            assert self.quantities is not None
            entries |= self.quantities.summary(solution, row)
        return entries

    def _history_row(self, snapshot: Snapshot) -> list[float | None]:
        t, comm = snapshot.t, self._system.comm
        row = [t, snapshot.error_estimate, snapshot.error_bound]
        if self._exact:
            # A field that is saved at a change of stage is the last one of the earlier stage.
            stage = self._system.during(max(self._start, float(np.nextafter(t, -np.inf))))
            try:
                exact = stage.sample(self._exact, t)
                error = stage.restrict(t, snapshot.u) - stage.restrict(t, exact)
                row.append(np.sqrt(comm.dot(error, stage.mass @ error) / stage.volume))
            except NotFiniteError:
                row.append(None)  # A similarity solution, for one, has no value at its start.
        field = np.atleast_2d(snapshot.u)
        lowest = comm.min(field.min(axis=1, initial=np.inf))
        highest = comm.max(field.max(axis=1, initial=-np.inf))
        return [*row, *np.column_stack([lowest, highest]).ravel()]
