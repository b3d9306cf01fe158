"""The monitor that writes a run's result folder. docs/results.md describes the files."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import EAdamsError, InputError
from ..fem.system import has_mesh
from ..stepping.monitor import Monitor, Snapshot
from ..system.system import System
from . import folder, series, summary
from .bars import Bars
from .curves import Curves
from .files import Log, plain, write_atomically
from .labels import Labels
from .lock import verify_locks
from .ownership import input_paths
from .pictures import Pictures
from .record import Record
from .tables import Probes, Tables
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
    """Writes a result folder as a run goes: fields for ParaView, tables, pictures and a report.

    Args:
        directory: the folder, which all ranks must see. It is made if need be.
        probes: name → point, or an array of points shaped (dim, n).
        overwrite: replace an earlier result, once the new run has taken a step. What a resumed
            checkpoint covers is kept, with or without this.
        fields: whether to write the fields for ParaView.
        plots: whether to draw the pictures and write the report.
        exact: a known solution f(t, x), to which the distance is recorded.
        title: for the pictures, the report and the summary.
        names: what the pictures call "u", or each species.
        units: those of "u" or each species, and of "time", "length", "power" and "energy".
        case_text: a description of the problem, which the report shows as it is.
        extras: objects that add cell data and summary entries; see ``Extra``.
        notes: JSON values that the summary keeps under "notes".
        inputs: files that the run reads, which are never replaced or removed.
        wording: rewrites each warning and message for the summary and the report.

    Examples:
        >>> results = ea.Results("out", probes={"middle": 0.5}, units={"u": "°C", "time": "s"})
        >>> _ = ea.solve(bar, (0, 0.1), save_at=[0, 0.05, 0.1], monitors=[results], track=True)
        >>> (results.directory / "report.html").exists()
        True
    """

    def __init__(
        self,
        directory: str | os.PathLike[str],
        *,
        probes: Mapping[str, ArrayLike] | ArrayLike | None = None,
        overwrite: bool = False,
        fields: bool = True,
        plots: bool = True,
        exact: Callable[[float, np.ndarray], ArrayLike] | None = None,
        title: str = "",
        names: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        case_text: str = "",
        extras: Sequence[Extra] = (),
        notes: Mapping[str, object] | None = None,
        inputs: Sequence[str | os.PathLike[str]] = (),
        wording: Callable[[str], str] = str,
    ) -> None:
        self.directory = Path(directory)
        self._probes, self._words = Probes.checked(probes), (names, units)
        self._overwrite, self._fields, self._plots = overwrite, fields, plots
        self._exact, self._title, self._extras = exact, title, list(extras)
        self._notes, self._inputs = dict(notes or {}), input_paths(inputs)
        self._case_text, self._wording = str(case_text), wording
        self._record: Record | None = None
        self._tracker: Tracker | None = None
        self._system: System | None = None
        self._bars: Bars | None = None
        self._curves: Curves | None = None
        self._pictures: Pictures | None = None
        #: Writes that wait while the folder still holds an earlier result; None once it is ours.
        self._waiting: list[Callable[[], None]] | None = []

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        repeat = self._system is system and self._waiting is None
        self._system, self._waiting = None, []
        self._comm, self._span, self._saved = system.comm, span, saved
        self._make_writers(system)
        if not repeat:
            self._close()
            self._record = Record(self.directory, self._comm, self._wording(_ADVICE))
            self._record.open()
        earlier, curved = False, False
        with self._on_root() as root:
            if root:
                self._earlier_files = self._claim()
                earlier = folder.RUN.summary(self.directory) is not None and not (saved or repeat)
                if earlier and not self._overwrite:
                    raise InputError(
                        f"{self.directory} already holds a result. Pass overwrite=True to replace "
                        "it, or choose another folder"
                    )
                self._tables.load(saved, self._earlier_files)
                if self._series:
                    self._series.load(saved)
                curved = folder.CURVES in self._earlier_files and not repeat
        self._system = system
        earlier, curved = self._comm.broadcast((earlier, curved))
        if self._curves and curved:
            self._curves.load(self._comm)
        if not earlier:
            self._take_over()

    def step(self, step: Step) -> None:
        if self._tables.quantities:
            self._tables.quantities.step = step.start, step.t
        if self._curves:
            self._curves.follow(step)
        self._take_over()

    def state(self) -> dict[str, Any]:
        # A checkpoint is about to count on what was saved.
        self._take_over()
        self._write_curves()
        return {}

    def save(self, snapshot: Snapshot) -> None:
        # Whatever can fail on bad input comes before the first write.
        rows, point_fields = self._tables.rows(snapshot), {}
        if self._pictures:
            self._pictures.follow(snapshot)
        extras = self._extras if self._series else []
        cell_data = {k: np.array(v) for extra in extras for k, v in extra.cell_data().items()}
        if (quantities := self._tables.quantities) and self._series:
            cell_data = quantities.cell_data(snapshot) | cell_data
            point_fields = quantities.point_fields()
        write = partial(self._write, snapshot, rows, cell_data, point_fields)
        if self._waiting is None:
            write()
        else:
            self._waiting.append(write)

    def assess(self, index: int, row: Solution) -> None:
        self._take_over()
        if self._bars is None:
            self._bars = Bars(self.directory, row, self._tables, self._probes, self._fields)
            with self._on_root() as root:
                if root and self._record:
                    self._list_files(self._record.files | self._bars.files)
        self._bars.add(index, row)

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

    def _make_writers(self, system: System) -> None:
        directory, names = self.directory, list(system.species) or ["u"]
        self._space = space = system.space if has_mesh(system) else None
        if self._fields and space is None:
            raise InputError("a MatrixProblem has no mesh for ParaView; pass fields=False")
        self._labels = Labels.checked(self._title, names, *self._words, space)
        self._tables = tables = Tables(
            directory, system, self._span, self._probes, self._exact, self._tracker
        )
        self._series = series.Series(directory, space, names) if self._fields and space else None
        self._bars, self._pictures, self._curves = None, None, None
        if self._plots:
            self._pictures = Pictures(directory if self._fields else None, space, self._labels)
        if self._plots and tables.probe and self._span[0] < self._span[1]:
            log = Log(directory / folder.CURVES, tables.logs[folder.PROBES].columns)
            self._curves = Curves(log, tables.probe, self._span)

    def _claim(self) -> set[str]:
        """The earlier run's files. Raises InputError if others are in the way. For rank 0."""
        probes = bool(self._probes.names)
        names = folder.planned(fields=self._fields, plots=self._plots, probes=probes)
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
                    self._tables.logs[name].append(row)
                self._publish()

    def _take_over(self) -> None:
        """Make the folder ours. At any point of this it is marked, and its index is valid."""
        if self._waiting is None:
            return
        waiting, self._waiting = self._waiting, None
        with self._on_root() as root:
            if root:
                names = {*self._logs(), *([series.INDEX, folder.FIELDS] if self._series else [])}
                self._list_files(names | self._earlier_files)
                if self._series:
                    (self.directory / folder.FIELDS).mkdir(exist_ok=True)
                self._publish()
                for log in self._logs().values():
                    log.rewrite()
                verify_locks(self.directory)
                folder.clear(self.directory, self._earlier_files, self._saved, keep=names)
                if self._earlier_files - names:
                    self._list_files(names)
        for write in waiting:
            write()

    def _write_curves(self) -> None:
        if self._curves and self._curves.unwritten:
            self._curves.unwritten = False
            with self._on_root() as root:
                if root:
                    self._curves.log.rewrite()

    def _finish(self, solution: Solution, error: EAdamsError | None) -> None:
        history = self._tables.logs[folder.HISTORY].by_column()
        entries = summary.outcome(solution, error, history)
        entries |= self._tables.summary(solution, finished=error is None)
        if self._bars and error is None:
            self._bars.complete(entries, solution)
        for extra in self._extras if error is None else ():
            entries = {**entries, **extra.summary(), **entries}

        def conclude(failure: EAdamsError | None) -> None:
            with self._on_root() as root:
                if root and self._record:
                    self._record.write(self._summary(summary.ending(failure), entries))

        # A failure is noted first, since a launcher may kill us while we draw.
        # Success is noted last, so that "finished" means that every file is there.
        if error:
            conclude(error)
        try:
            self._write_curves()
            with self._on_root() as root:
                if root and self._bars:
                    self._bars.write()
            if self._pictures:
                self._pictures.sample(solution, history)
                with self._on_root() as root:
                    if root:
                        self._draw(self._pictures, solution, error, entries)
        except EAdamsError as failure:
            conclude(error or failure)
            raise
        if not error:
            conclude(None)

    def _draw(
        self,
        pictures: Pictures,
        solution: Solution,
        error: EAdamsError | None,
        entries: dict[str, Any],
    ) -> None:
        assert self._record is not None
        content, quantities = self._summary(summary.ending(error), entries), self._tables.quantities
        tables = {name: log.by_column() for name, log in self._logs().items()}
        boundaries = quantities.boundaries if quantities else []
        files = pictures.files(
            solution, plain(content), tables, self._probes, boundaries, self._case_text
        )
        self._record.files.update(files)
        self._record.write(content if error else content | summary.heading("running"))
        for name, data in files.items():
            write_atomically(self.directory / name, data)

    def _logs(self) -> dict[str, Log]:
        more = [part.log for part in (self._curves, self._bars) if part]
        return self._tables.logs | {log.path.name: log for log in more}

    def _publish(self) -> None:
        if self._series:
            self._series.publish(self._tables.times)

    def _list_files(self, names: set[str]) -> None:
        assert self._record is not None
        self._record.files = set(names)
        self._record.write(self._summary(summary.heading("running"), {}))

    def _summary(self, heading: dict[str, Any], entries: dict[str, Any]) -> dict[str, Any]:
        content = heading | summary.setting(self._labels, self._span, self._space)
        content = {**content, **entries, **content, "notes": self._notes}
        return summary.reworded(content, self._wording)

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
