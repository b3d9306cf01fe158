"""The monitor that writes a run's result folder. docs/results.md describes the files."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..core.errors import EAdamsError, InputError, NotFiniteError
from ..fem.system import has_mesh
from ..stepping.monitor import Monitor, Snapshot
from ..system.system import System
from . import folder, quantities, series, summary
from .files import Log
from .lock import verify_locks
from .ownership import input_paths
from .pictures import Pictures
from .quantities import Quantities
from .record import Record
from .vtk import Arrays

if TYPE_CHECKING:
    from ..stepping.solution import Solution
    from ..stepping.step import Step
    from ..stepping.tracker import Tracker

_ADVICE = "Continue from the last checkpoint with --resume, or Checkpoints(resume=True)."


class Extra(Protocol):
    """Adds to the results. If it is a monitor too, it must come before them. Collective."""

    def cell_data(self) -> Mapping[str, np.ndarray]:
        """Asked at each saved time: by name, one value for each of this rank's cells."""

    def summary(self) -> Mapping[str, Any]:
        """Asked at the end of a finished run: entries for summary.json."""


class Results(Monitor):
    """Writes a ParaView series, CSV tables, plots and a summary as a run goes.

    Args:
        directory: the folder, which all ranks must see. It is made if need be.
        probes: name → point, or an array of points shaped (dim, n).
        overwrite: replace an earlier result, once the new run has taken a step. What a resumed
            checkpoint covers is kept, with or without this.
        fields, plots: whether to write the ParaView series, and the pictures.
        exact: a known solution f(t, x), to which the distance is recorded.
        title: for the plots and the summary.
        extras: objects that add cell data and summary entries; see ``Extra``.
        notes: JSON values that the summary keeps under "notes".
        inputs: files that the run reads, which are never replaced or removed.
    """

    def __init__(
        self,
        directory: str | os.PathLike[str],
        *,
        probes: Any = None,
        overwrite: bool = False,
        fields: bool = True,
        plots: bool = True,
        exact: Callable[..., Any] | None = None,
        title: str = "",
        extras: Sequence[Extra] = (),
        notes: Mapping[str, Any] | None = None,
        inputs: Sequence[str | os.PathLike[str]] = (),
    ) -> None:
        self.directory = Path(directory)
        self._labels, self._points = _read_probes(probes)
        self._overwrite, self._fields, self._plots = overwrite, fields, plots
        self._exact, self._title, self._extras = exact, title, list(extras)
        self._notes, self._inputs = dict(notes or {}), input_paths(inputs)
        self._record: Record | None = None
        self._tracker: Tracker | None = None
        self._system: System | None = None
        #: Writes that wait while the folder still holds an earlier result; None once it is ours.
        self._waiting: list[Callable[[], None]] | None = []

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        repeat = self._system is system and self._waiting is None
        self._system, self._waiting = None, []
        self._comm, self._span, self._saved = system.comm, span, saved
        self._space = system.space if has_mesh(system) else None
        if self._fields and self._space is None:
            raise InputError("a MatrixProblem has no mesh for ParaView; pass fields=False")
        self._names = list(system.species) or ["u"]
        self._probe = system.probe(self._points) if self._labels else None
        self._series = None
        if self._fields and self._space is not None:
            self._series = series.Series(self.directory, self._space, self._names)
        self._pictures = Pictures(self._space, self._names, self._title) if self._plots else None
        self._quantities = Quantities(system, span, self._tracker) if has_mesh(system) else None
        self._logs = self._make_logs(system)
        if not repeat:
            self._close()
            self._record = Record(self.directory, self._comm, _ADVICE)
            self._record.open()
        earlier = False
        with self._on_root() as root:
            if root:
                self._earlier_files = self._claim()
                earlier = folder.RUN.summary(self.directory) is not None and not (saved or repeat)
                if earlier and not self._overwrite:
                    raise InputError(
                        f"{self.directory} already holds a result. Pass overwrite=True to replace "
                        "it, or choose another folder"
                    )
                for name, log in self._logs.items():
                    if name in quantities.NAMES and name not in self._earlier_files:
                        log.leave_blank(row[0] for row in self._logs[folder.HISTORY].rows)
                    else:
                        log.load(saved)
                if self._series:
                    self._series.load(saved)
        self._system = system
        if not self._comm.broadcast(earlier):
            self._take_over()

    def step(self, step: Step) -> None:
        if self._quantities:
            self._quantities.step = step.start, step.t
        self._take_over()

    def state(self) -> dict[str, Any]:
        # A checkpoint is about to count on what was saved.
        self._take_over()
        return {}

    def save(self, snapshot: Snapshot) -> None:
        # Whatever can fail on bad input comes before the first write.
        rows: dict[str, Any] = {folder.HISTORY: self._history_row(snapshot)}
        if self._probe:
            rows[folder.PROBES] = [snapshot.t, *self._probe(snapshot.u).ravel()]
        if self._pictures:
            self._pictures.follow(snapshot)
        extras = self._extras if self._series else []
        cell_data = {k: np.array(v) for extra in extras for k, v in extra.cell_data().items()}
        point_fields = {}
        if self._quantities:
            rows |= self._quantities.rows(snapshot)
        if self._quantities and self._series:
            cell_data = self._quantities.cell_data(snapshot) | cell_data
            point_fields = self._quantities.point_fields()
        write = partial(self._write, snapshot, rows, cell_data, point_fields)
        if self._waiting is None:
            write()
        else:
            self._waiting.append(write)

    def end(self, solution: Solution, error: EAdamsError | None) -> None:
        try:
            if error is None:
                self._take_over()
                self._finish(solution, None)
            elif self._waiting is None:
                # The run's own error matters more than one that follows from it.
                with suppress(EAdamsError):
                    self._finish(solution, error)
        except BaseException as failure:
            self._close(failure)
            raise
        self._close(error)

    def _claim(self) -> set[str]:
        """The earlier run's files. Raises InputError if others are in the way. For rank 0."""
        names = folder.planned(fields=self._fields, plots=self._plots, probes=bool(self._labels))
        return folder.RUN.claim(self.directory, names, self._inputs)

    def _close(self, error: BaseException | None = None) -> None:
        record, self._record = self._record, None
        self._system, self._waiting = None, []
        if record is not None:
            record.close(error)

    def _write(
        self, snapshot: Snapshot, rows: dict[str, Any], cell_data: Arrays, point_fields: Arrays
    ) -> None:
        if self._series:
            with self._on_root():
                pass  # The lock is checked before any rank writes its piece.
            self._series.write(snapshot.index, snapshot.u, cell_data, point_fields)
        with self._on_root() as root:
            if root:
                for name, row in rows.items():
                    self._logs[name].append(row)
                self._publish()

    def _take_over(self) -> None:
        """Make the folder ours. At any point of this it is marked, and its index is valid."""
        if self._waiting is None:
            return
        waiting, self._waiting = self._waiting, None
        with self._on_root() as root:
            if root:
                names = {*self._logs, *([series.INDEX, folder.FIELDS] if self._series else [])}
                self._list_files(names | self._earlier_files)
                if self._series:
                    (self.directory / series.FOLDER).mkdir(exist_ok=True)
                self._publish()
                for log in self._logs.values():
                    log.rewrite()
                verify_locks(self.directory)
                folder.clear(self.directory, self._earlier_files, self._saved, keep=names)
                if self._earlier_files - names:
                    self._list_files(names)
        for write in waiting:
            write()

    def _finish(self, solution: Solution, error: EAdamsError | None) -> None:
        history = self._logs[folder.HISTORY].by_column()
        probe_rows = self._logs[folder.PROBES].rows if self._labels else []
        entries = summary.outcome(solution, error, history)
        entries["probes"] = {}
        if probe_rows:
            columns = self._logs[folder.PROBES].columns
            entries["probes"] = dict(zip(columns[1:], probe_rows[-1][1:], strict=True))
        if self._quantities and error is None:
            last_flows = self._comm.broadcast(self._logs[quantities.FLOWS].rows[-1:])[0]
            entries |= self._quantities.summary(solution, last_flows)
        for extra in self._extras if error is None else ():
            entries = {**entries, **extra.summary(), **entries}

        def conclude(failure: EAdamsError | None) -> None:
            status = ("failed", str(failure)) if failure else ("finished", None)
            with self._on_root() as root:
                if root:
                    self._write_summary(summary.heading(*status), entries)

        def announce(names: list[str]) -> None:
            assert self._record is not None
            self._record.files.update(names)
            status = ("failed", str(error)) if error else ("running", None)
            self._write_summary(summary.heading(*status), entries)

        # A failure is noted first, since a launcher may kill us while we draw.
        # Success is noted last, so that "finished" means that every file is there.
        if error:
            conclude(error)
        try:
            if pictures := self._pictures:
                pictures.sample(solution)
                with self._on_root() as root:
                    if root:
                        pictures.draw(
                            self.directory, solution, history, self._labels, probe_rows, announce
                        )
        except EAdamsError as failure:
            conclude(error or failure)
            raise
        if not error:
            conclude(None)

    def _make_logs(self, system: System) -> dict[str, Log]:
        errors = [name for name in summary.ERRORS if self._exact or name != "error_to_exact"]
        ranges = [f"{end}({name})" for name in self._names for end in ("min", "max")]
        columns = {folder.HISTORY: ["t", *errors, *ranges]}
        if self._labels:
            prefixes = [f"{name}@" for name in system.species] or [""]
            columns[folder.PROBES] = ["t", *(p + label for p in prefixes for label in self._labels)]
        columns |= self._quantities.columns() if self._quantities else {}
        return {name: Log(self.directory / name, heads) for name, heads in columns.items()}

    def _history_row(self, snapshot: Snapshot) -> list[float | None]:
        system, t = self._system, snapshot.t
        assert system is not None
        row = [t, snapshot.error_estimate, snapshot.error_bound]
        if self._exact:
            try:
                exact = system.sample(self._exact, t)
                error = system.restrict(t, snapshot.u) - system.restrict(t, exact)
                row.append(np.sqrt(self._comm.dot(error, system.mass @ error) / system.volume))
            except NotFiniteError:
                row.append(None)  # A similarity solution, for one, has no value at its start.
        field = np.atleast_2d(snapshot.u)
        lowest = self._comm.min(field.min(axis=1, initial=np.inf))
        highest = self._comm.max(field.max(axis=1, initial=-np.inf))
        return [*row, *np.column_stack([lowest, highest]).ravel()]

    def _publish(self) -> None:
        if self._series:
            self._series.publish([row[0] for row in self._logs[folder.HISTORY].rows])

    def _list_files(self, names: set[str]) -> None:
        assert self._record is not None
        self._record.files = set(names)
        self._write_summary(summary.heading("running"))

    def _write_summary(
        self, heading: dict[str, Any], entries: dict[str, Any] | None = None
    ) -> None:
        content = {**heading, "title": self._title, "span": self._span, "species": self._names}
        if (space := self._space) is not None:
            content["mesh"] = {
                "dimension": space.dim,
                "cell": space.cells.shape.name,
                "cells": space.total_cells,
                "nodes": space.total,
                "degree": space.degree,
                "regions": list(space.cells.regions),
                "coordinates": space.coordinates,
                "contacts": space.contacts,
            }
        content = {**content, **(entries or {}), **content, "notes": self._notes}
        assert self._record is not None
        self._record.write(content)

    @contextmanager
    def _on_root(self) -> Iterator[bool]:
        with self._comm.agree("Writing the results"):
            assert self._record is not None
            self._record.lock.verify()
            yield self._comm.rank == 0


def report_from(tracker: Tracker | None, monitors: Sequence[Monitor]) -> None:
    """Have the result folders of a run hold what its tracker finds."""
    for monitor in monitors:
        if isinstance(monitor, Results):
            monitor._tracker = tracker


@contextmanager
def closing(monitors: Sequence[Monitor]) -> Iterator[None]:
    """However a run ends, its folders are unlocked and no longer say "running"."""
    try:
        yield
    except BaseException as error:
        for monitor in monitors:
            if isinstance(monitor, Results):
                monitor._close(error)
        raise


def _read_probes(probes: Any) -> tuple[list[str], np.ndarray]:
    """The probes' names, and their points shaped (dim, n)."""
    if probes is None:
        probes = {}
    try:
        if isinstance(probes, Mapping):
            labels = [str(name) for name in probes]
            points = np.array([np.atleast_1d(point) for point in probes.values()], dtype=float).T
        else:
            points = np.array(probes, dtype=float, ndmin=2)
            labels = [f"probe{number}" for number in range(points.shape[1])]
    except (TypeError, ValueError):
        raise InputError(
            "probes must be a dict from names to points, or an array of shape (dim, n)"
        ) from None
    if "t" in labels:
        raise InputError("a probe cannot be named 't', which heads the column of times")
    return labels, points
