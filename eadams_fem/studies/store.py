"""A study's folder, brought up to date after every level. Only rank 0 uses it."""

from __future__ import annotations

import io
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io import summary
from ..io.files import write_atomically, write_json
from .outcome import Level, Study

FORMAT = "eadams-study"
VERSION = 1

_TABLES = {"levels.csv": "csv", "tables.md": "markdown", "tables.tex": "latex"}
_NAMES = (*_TABLES, "convergence.png", "convergence.pdf", "mesh.png", "mesh.npz", "marked.npz")


class Store:
    """``identity`` holds ``settings``, which must be equal to resume, and ``numbers``, close."""

    def __init__(self, directory: Path, identity: dict[str, Any]) -> None:
        self.directory, self._identity = directory, identity
        self._fresh = True

    def open(self, *, resume: bool, overwrite: bool) -> tuple[list[Level], list[np.ndarray]]:
        """The finished levels to go on from, and the cells marked on each. Changes nothing."""
        earlier = self._earlier()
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

    def _earlier(self) -> dict[str, Any] | None:
        folder = self.directory
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest} is not a folder that can be written to")
        try:
            content = json.loads((folder / summary.NAME).read_bytes())
            if isinstance(content, dict) and content.get("format") == FORMAT:
                return content
        except (OSError, ValueError):
            pass
        for name in (summary.NAME, *_NAMES):
            if os.path.lexists(folder / name):
                raise InputError(
                    f"{folder / name} is in the way, and is not from a study. "
                    "Move it, or choose another folder"
                )
        return None

    def write(
        self, study: Study, marks: list[np.ndarray], status: str, message: str | None = None
    ) -> None:
        """An earlier study stays until this one has a level to put in its place."""
        if not study.levels:
            return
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
            "format": FORMAT,
            "version": VERSION,
            "title": study.title,
            "refine": study.refine,
            "notes": study.notes,
            "orders": {name: study.orders(name) for name in known},
            "extrapolations": {name: asdict(e) for name, e in study.extrapolations.items()},
            "levels": [asdict(level) for level in study.levels],
            "identity": self._identity,
        }
        write_json(self.directory / summary.NAME, content)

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
