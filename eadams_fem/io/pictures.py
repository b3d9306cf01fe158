"""Which pictures a run gets, and the samples of the solution that they need."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .raster import Image, Raster
from .summary import ERRORS

if TYPE_CHECKING:
    from ..fem.space import Space
    from ..stepping.monitor import Snapshot
    from ..stepping.solution import Solution

NAMES = ("solution.png", "steps.png", "error.png", "probes.png")
_MOST_PROFILES = 8


class Pictures:
    """Holds the last field, and in 1D a few earlier profiles. All but ``draw`` is collective."""

    def __init__(self, space: Space | None, names: Sequence[str], title: str) -> None:
        self._space, self._names, self._title = space, names, title
        self._line = Raster(space) if space is not None and space.dim == 1 else None
        self._profiles: dict[int, tuple[float, Image]] = {}
        self._stride = 1
        self._last: tuple[float, list[Image]] | None = None

    def follow(self, snapshot: Snapshot) -> None:
        if self._line is None or snapshot.index % self._stride:
            return
        self._profiles[snapshot.index] = snapshot.t, self._line.images(snapshot.u)[0]
        if len(self._profiles) > _MOST_PROFILES:
            self._stride *= 2
            self._profiles = {i: p for i, p in self._profiles.items() if i % self._stride == 0}

    def sample(self, solution: Solution) -> None:
        if self._space is not None and len(solution.t) and len(solution.u):
            raster = self._line or Raster(self._space)
            self._last = float(solution.t[-1]), raster.images(solution.u[-1])

    def draw(
        self,
        directory: Path,
        solution: Solution,
        history: dict[str, np.ndarray],
        probes: Sequence[str],
        probe_rows: Sequence[Sequence[float]],
        announce: Callable[[list[str]], None],
    ) -> None:
        """``announce`` is told the files' names before they are written."""
        from . import plots

        title, figures = self._title, {}
        if self._last is not None:
            t, images = self._last
            if self._line is not None:
                series = [entry for entry in self._profiles.values() if entry[0] < t]
                figures["solution"] = plots.profiles([*series, (t, images[0])], self._names, title)
            else:
                caption = f"{title}, t = {t:.6g}" if title else f"t = {t:.6g}"
                figures["solution"] = plots.fields(images, self._names, caption)
        if len(solution.step_orders):
            figures["steps"] = plots.steps(solution.step_times, solution.step_orders, title)
        curves = {label: history[name] for name, label in ERRORS.items() if name in history}
        if any(np.isfinite(curve).any() for curve in curves.values()):
            figures["error"] = plots.errors(history["t"], curves, solution.tolerance, title)
        if probes and probe_rows:
            table = np.array(probe_rows)
            values = table[:, 1:].reshape(len(table), len(self._names), len(probes))
            figures["probes"] = plots.probes(table[:, 0], values, self._names, probes, title)
        announce([f"{name}.png" for name in figures])
        for name, figure in figures.items():
            plots.save(figure, directory / f"{name}.png")
