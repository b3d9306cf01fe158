"""A study's folder, brought up to date after every level. Rank 0 reads and writes it."""

from __future__ import annotations

import io
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..core.comm import Comm
from ..core.errors import InputError
from ..io import summary
from ..io.files import write_atomically, write_json
from ..io.ownership import SUMMARY, FolderKind
from .outcome import Level, Study

_STUDY = FolderKind("eadams-study", "study")
VERSION = 1

_TABLES = {"levels.csv": "csv", "tables.md": "markdown", "tables.tex": "latex"}
_NAMES = (*_TABLES, "convergence.png", "convergence.pdf", "mesh.png", "mesh.npz", "marked.npz")


class StudyFolder:
    """``identity`` holds ``settings``, which must be equal to resume, and ``numbers``, close."""

    def __init__(self, directory: Path, identity: dict[str, Any], comm: Comm) -> None:
        self.directory, self._identity, self._comm = directory, identity, comm
        self._fresh = True

    def open(self, *, resume: bool, overwrite: bool) -> tuple[list[Level], list[np.ndarray]]:
        """The finished levels to go on from, and the cells marked on each. Collective."""
        with self._comm.agree("Reading the earlier study"):
            found = self._read(resume, overwrite) if self._comm.rank == 0 else ([], [])
        return self._comm.broadcast(found)

    def write(
        self, study: Study, marks: list[np.ndarray], status: str, message: str | None
    ) -> None:
        """Collective. An earlier study stays until this one has a level to put in its place."""
        with self._comm.agree("Writing the study"):
            if self._comm.rank == 0 and study.levels:
                self._write(study, marks, status, message)

    def _read(self, resume: bool, overwrite: bool) -> tuple[list[Level], list[np.ndarray]]:
        earlier = _STUDY.claim(self.directory, lambda: (self.directory / name for name in _NAMES))
        if earlier is None or overwrite:
            return [], []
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
            old, new = earlier["identity"], self._identity
            same = old["settings"] == new["settings"] and np.allclose(
                old["numbers"], new["numbers"], rtol=1e-7, atol=0
            )
            levels, marks = [Level(**level) for level in earlier["levels"]], []
            if earlier["refine"] == "adaptive":
                with np.load(self.directory / "marked.npz") as arrays:
                    marks = [arrays[f"arr_{number}"] for number in range(len(levels))]
        except Exception as error:
            raise InputError(f"cannot resume: the study in {self.directory} is damaged") from error
        if not same:
            raise InputError(
                f"cannot resume: the study in {self.directory} is of another problem, or has "
                "other settings. Restore them, or overwrite it"
            )
        self._fresh = False
        return levels, marks

    def _write(
        self, study: Study, marks: list[np.ndarray], status: str, message: str | None
    ) -> None:
        if self._fresh:
            self.directory.mkdir(parents=True, exist_ok=True)
            self._write_summary(Study(study.refine, study.title, None, False), "running", None)
            for name in _NAMES:
                (self.directory / name).unlink(missing_ok=True)
            self._fresh = False
        if marks:
            buffer = io.BytesIO()
            np.savez_compressed(buffer, *marks)
            write_atomically(self.directory / "marked.npz", buffer.getvalue())
        self._write_summary(study, "running", None)
        for name, style in _TABLES.items():
            write_atomically(self.directory / name, study.table(style))
        if status != "running":
            self._draw(study)
            self._write_summary(study, status, message)

    def _write_summary(self, study: Study, status: str, message: str | None) -> None:
        known = list(filter(study.has, ("L2", "H1", "energy", "indicator", "time_rms")))
        content = {
            **summary.heading(status, message),
            "format": _STUDY.format,
            "version": VERSION,
            "title": study.title,
            "refine": study.refine,
            "notes": study.notes,
            "orders": {name: study.orders(name) for name in known},
            "extrapolations": {name: asdict(e) for name, e in study.extrapolations.items()},
            "levels": [asdict(level) for level in study.levels],
            "identity": self._identity,
        }
        write_json(self.directory / SUMMARY, content)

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
            write_atomically(self.directory / "mesh.npz", buffer.getvalue())
            if study.mesh.dim() == 2:
                save(mesh_picture(study), self.directory / "mesh.png")
