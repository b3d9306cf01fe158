"""A study's folder, brought up to date after every level. Rank 0 reads and writes it."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core import signals
from ..core.comm import Comm
from ..core.errors import InputError
from ..io import summary
from ..io.files import PARTIAL, write_atomically
from ..io.ownership import FolderKind
from ..io.record import Record
from ..mesh.size import cell_shape
from ..stepping.monitor import Monitor
from ..stepping.step import Step
from ..system.system import System
from .outcome import Level, Study

VERSION = 1

_TABLES = {"levels.csv": "csv", "tables.md": "markdown", "tables.tex": "latex"}
_PLOTS = ("convergence.png", "convergence.pdf")
_MESH, _MESH_PLOT, _MARKS = "mesh.npz", "mesh.png", "marked.npz"
_ADVICE = "Continue from the finished levels with --resume, or study(resume=True)."


def _names(refine: Any, dimension: int = 2) -> list[str]:
    """What a study of this kind writes."""
    adaptive = [_MARKS, _MESH, *([_MESH_PLOT] if dimension == 2 else [])]
    return [*_TABLES, *_PLOTS, *(adaptive if refine == "adaptive" else [])]


_STUDY = FolderKind(
    "eadams-study", "study", tuple(_names("adaptive")), lambda old: _names(old.get("refine"))
)


class StudyFolder(Monitor):
    """As a monitor of the levels' runs, it stops them when a signal asks for that.

    ``identity`` holds ``settings``, or ``or settings``, equal to the stored ``settings`` for the
    study to resume, and ``numbers``, close to the stored ones.
    """

    def __init__(self, directory: Path, identity: dict[str, Any], comm: Comm) -> None:
        self.directory, self._identity, self._comm = directory, identity, comm
        self._record = Record(directory, comm, _ADVICE)
        self._fresh = True

    @contextmanager
    def held(self) -> Iterator[None]:
        """Around all other calls. Collective."""
        with self._record.held(), signals.noting(signals.stop_signals()):
            yield

    def open(
        self, study: Study, mesh: Any, inputs: Sequence[Path], *, resume: bool, overwrite: bool
    ) -> tuple[list[Level], list[np.ndarray]]:
        """The finished levels to go on from, and the cells marked on each. Collective."""
        found: tuple[list[Level], list[np.ndarray]] = [], []
        with self._comm.agree("Reading the earlier study"):
            if self._comm.rank == 0:
                earlier = _STUDY.summary(self.directory)
                if earlier is not None and not overwrite:
                    found = self._read(earlier, resume)
                if self._starts_from_stored(mesh, earlier):
                    inputs = [*inputs, self.directory / _MESH]
                planned = _names(study.refine, cell_shape(mesh).dim)
                self._record.files = _STUDY.claim(self.directory, planned, inputs)
                if found[0]:
                    self._fresh = False
        return self._comm.broadcast(found)

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        if span[0] == span[1]:  # A steady level has no steps between which to stop.
            self._stop_if_asked("before a level")

    def step(self, step: Step) -> None:
        self._stop_if_asked(f"at t = {step.t:.6g} of a level")

    def write(
        self, study: Study, marks: list[np.ndarray], status: str, message: str | None
    ) -> None:
        """Collective. An earlier study stays until this one has a level to put in its place."""
        with self._comm.agree("Writing the study"):
            if self._comm.rank == 0 and study.levels:
                self._write(study, marks, status, message)

    def _stop_if_asked(self, when: str) -> None:
        if number := int(self._comm.max(float(signals.received()))):
            raise signals.stop_error(number, f"{when}. {_ADVICE}")

    def _starts_from_stored(self, mesh: Any, earlier: dict[str, Any] | None) -> bool:
        """Whether the problem's mesh is the folder's own, which a script need not have told us."""
        with suppress(Exception), np.load(self.directory / _MESH) as stored:
            # The last mesh of a study of one level is a mere copy of its first.
            again = earlier is not None and len(earlier["levels"]) == 1 and self._is_same(earlier)
            return not again and np.array_equal(stored["doflocs"], mesh.doflocs)
        return False

    def _is_same(self, earlier: dict[str, Any]) -> bool:
        old, new = earlier["identity"], self._identity
        return old["settings"] in (new["settings"], new["or settings"]) and np.allclose(
            old["numbers"], new["numbers"], rtol=1e-7, atol=0
        )

    def _read(self, earlier: dict[str, Any], resume: bool) -> tuple[list[Level], list[np.ndarray]]:
        if not resume:
            raise InputError(
                f"{self.directory} already holds a study. Ask to resume or to overwrite it, "
                "or choose another folder"
            )
        if earlier.get("levels") == []:
            return [], []
        if earlier.get("version") != VERSION:
            raise InputError(f"the study in {self.directory} is in another version of the format")
        try:
            same = self._is_same(earlier)
            levels, marks = [Level(**level) for level in earlier["levels"]], []
            if earlier["refine"] == "adaptive":
                with np.load(self.directory / _MARKS) as arrays:
                    marks = [arrays[f"arr_{number}"] for number in range(len(levels))]
        except Exception as error:
            raise InputError(f"cannot resume: the study in {self.directory} is damaged") from error
        if not same:
            raise InputError(
                f"cannot resume: the study in {self.directory} is of another problem, or has "
                "other settings. Restore them, or overwrite it"
            )
        return levels, marks

    def _write(
        self, study: Study, marks: list[np.ndarray], status: str, message: str | None
    ) -> None:
        files, names = self._record.files, {*_TABLES, *([_MARKS] if marks else [])}
        self._record.lock.verify()
        if self._fresh:
            files.update(names)
            self._write_summary(replace(study, levels=[]), "running", None)
            for name in files:
                (self.directory / name).unlink(missing_ok=True)
                (self.directory / (name + PARTIAL)).unlink(missing_ok=True)
            files.intersection_update(names)
            self._fresh = False
        files.update(names)
        if marks:
            buffer = io.BytesIO()
            np.savez_compressed(buffer, *marks)
            write_atomically(self.directory / _MARKS, buffer.getvalue())
        if status != "running":
            files.update(_names(study.refine, 0 if study.mesh is None else study.mesh.dim()))
        # A failure is noted first, since a launcher may kill us while we draw.
        self._write_summary(study, "failed" if status == "failed" else "running", message)
        for name, style in _TABLES.items():
            write_atomically(self.directory / name, study.table(style))
        if status != "running":
            self._draw(study)
        if status == "finished":
            self._write_summary(study, status, message)

    def _write_summary(self, study: Study, status: str, message: str | None) -> None:
        known = list(filter(study.has, ("L2", "H1", "energy", "indicator", "time_rms")))
        content = {
            **summary.heading(status, message),
            "format": _STUDY.format,
            "version": VERSION,
            "title": study.title,
            "refine": study.refine,
            "steady": study.steady,
            "notes": study.notes,
            "orders": {name: study.orders(name) for name in known},
            "extrapolations": {name: asdict(e) for name, e in study.extrapolations.items()},
            "levels": [asdict(level) for level in study.levels],
            "identity": {name: self._identity[name] for name in ("settings", "numbers")},
        }
        self._record.write(content)

    def _draw(self, study: Study) -> None:
        from ..io.plots import save
        from .plots import convergence, mesh_picture

        figure, buffer = convergence(study), io.BytesIO()
        save(figure, self.directory / "convergence.png")
        figure.savefig(buffer, format="pdf", bbox_inches="tight", metadata={"CreationDate": None})
        write_atomically(self.directory / "convergence.pdf", buffer.getvalue())
        if study.mesh is not None:
            buffer = io.BytesIO()
            study.mesh.save_npz(buffer)
            write_atomically(self.directory / _MESH, buffer.getvalue())
            if study.mesh.dim() == 2:
                save(mesh_picture(study), self.directory / _MESH_PLOT)
