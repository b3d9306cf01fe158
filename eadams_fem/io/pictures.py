"""The pictures and the report that a run gets at its end."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import folder, series
from .drawing.film import MOST_SPECIES, Field, Film, shoot
from .labels import Labels
from .saved import SavedSeries

if TYPE_CHECKING:
    from ..fem.space import Space
    from ..stepping.monitor import Snapshot
    from ..stepping.solution import Solution
    from .tables import Probes

#: The most times on the report's slider, which the species share; and the least for each.
_FRAMES, _LEAST_FRAMES = 41, 11
#: Where no fields are written, up to so many are held in memory for the pictures.
_HELD = 8


class Pictures:
    """``follow`` and ``sample`` are collective, and ``files`` is for rank 0.

    Args:
        directory: where the fields can be read back, also those from before a restart; None if
            the run writes none.
    """

    def __init__(self, directory: Path | None, space: Space | None, labels: Labels) -> None:
        self._directory, self._space, self._labels = directory, space, labels
        self._held: dict[int, np.ndarray] = {}
        self._stride = 1
        self._film: Film | None = None

    def follow(self, snapshot: Snapshot) -> None:
        if self._directory or self._space is None or snapshot.index % self._stride:
            return
        self._held[snapshot.index] = np.atleast_2d(snapshot.u)[:MOST_SPECIES].copy()
        if len(self._held) > _HELD:
            self._stride *= 2
            self._held = {i: u for i, u in self._held.items() if i % self._stride == 0}

    def sample(self, solution: Solution, history: Mapping[str, np.ndarray]) -> None:
        """Only rank 0 needs the columns of history.csv."""
        if (space := self._space) is None:
            return
        comm, names = space.comm, self._labels.species[:MOST_SPECIES]
        times, highs = comm.broadcast((history["t"], history[f"max({names[0]})"]))
        if not len(times):
            return
        if self._directory is None:
            fields = self._held | ({len(solution.t) - 1: solution.u[-1]} if len(solution.u) else {})
            rows = [index for index in sorted(fields) if index < len(times)]
            times, highs = times[rows], highs[rows]

            def read(index: int) -> Field:
                return space, fields[rows[index]]
        else:
            saved = None
            with comm.agree("Reading the results"):
                if comm.rank == 0:
                    saved = SavedSeries(self._directory / series.INDEX)
            saved = comm.broadcast(saved)

            def read(index: int) -> Field:
                assert saved is not None
                return saved.read(index, names, comm)

        peaks: Field | None = None
        if solution._record and not comm.any(np.isnan(solution._record.peaks).any()):
            peaks = space, solution._record.peaks
        count = max(_FRAMES // len(names), _LEAST_FRAMES)
        self._film = shoot(times, highs, read, count, peaks, everywhere=False)

    def files(
        self,
        solution: Solution,
        summary: Mapping[str, Any],
        tables: Mapping[str, Mapping[str, np.ndarray]],
        probes: Probes,
        boundaries: list[str],
        case_text: str,
    ) -> dict[str, bytes]:
        """By their names. ``summary`` is what summary.json is about to hold."""
        from .drawing import charts, fields
        from .drawing.histories import Histories
        from .report.page import page
        from .report.slider import slider

        film, labels, steady, sheets = self._film, self._labels, summary["steady"], {}
        if film:
            sheets["solution.png"] = fields.several_times(film, labels, steady)
        if film and film.peak:
            sheets["peak.png"] = fields.peaks(film, labels)
        if not steady:
            species: list[str | None] = [*solution.species] or [None]
            sheets |= Histories(summary, tables, species, probes.names, boundaries).sheets()
        if len(solution.step_orders):
            sheets["steps.png"] = charts.steps(solution.step_times, solution.step_orders, labels)
        files = {name: sheet.png() for name, sheet in sheets.items()}
        marks = dict(zip(probes.names, probes.points.T, strict=True))
        moving = slider(film, labels, marks) if film and len(film.frames) > 1 else ""
        return files | {folder.REPORT: page(summary, files, moving, case_text).encode()}
