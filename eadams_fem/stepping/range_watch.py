"""Notices when u leaves the range that its data allow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..system.system import System
from .record import find_peak

#: An excursion is worth a warning above this share of the range, plus this many tolerances.
_SHARE, _TOLERANCES = 2.5e-3, 5.0
_SIDES = (-1, 1)


class RangeWatch:
    """Every method is collective. Values are kept as ``side · u``, so that more is further out."""

    def __init__(self, system: System) -> None:
        self._system = system
        shape = len(_SIDES), max(len(system.species), 1)
        self.initial: np.ndarray | None = None
        self._furthest = np.full(shape, -np.inf)
        #: The time and the place of each of those.
        self._where: list[list[Any]] = [[None] * shape[1] for _ in _SIDES]

    def see(self, field: np.ndarray, t: float | np.ndarray, sides: Sequence[int] = _SIDES) -> None:
        """The first field that it sees is the initial one."""
        field, system = np.atleast_2d(field), self._system
        ends = [-field.min(axis=1, initial=np.inf), field.max(axis=1, initial=-np.inf)]
        extremes = system.comm.max(np.array(ends))
        if self.initial is None:
            self.initial, self._furthest = extremes, extremes.copy()
        for row, side in enumerate(_SIDES):
            further = extremes[row] > self._furthest[row]
            if side in sides and further.any():
                peak = find_peak(system, side * field, np.broadcast_to(t, field.shape), None)
                when, places = np.atleast_1d(peak.t), np.atleast_2d(np.asarray(peak.x))
                for species in np.flatnonzero(further):
                    self._where[row][species] = [float(when[species]), places[species].tolist()]
                self._furthest[row, further] = extremes[row, further]

    def warnings(self, times: np.ndarray, tolerance: float) -> Iterator[str]:
        """``times`` are ascending, and show all that the data have done."""
        if self.initial is None:
            return
        system, widths = self._system, self._furthest.sum(axis=0)
        for row, species in np.ndindex(self._furthest.shape):
            side, reached = _SIDES[row], self._furthest[row, species]
            passed = reached - _SHARE * widths[species] - _TOLERANCES * tolerance
            if not passed > self.initial[row, species] + 1e-9 * abs(reached):
                continue
            t, place = self._where[row][species]
            # The latest come first, since they most often show that all is well.
            earlier = [t, *times[times < t][::-1].tolist()]
            start = side * self.initial[row, species]
            if (limit := self._limit(species, side, start, earlier, side * passed)) is not None:
                name = repr(system.species[species]) if system.species else "u"
                moves, beyond = ("rises", "above") if side > 0 else ("falls", "below")
                yield (
                    f"{name} {moves} to {side * reached:.6g} at t = {t:.6g}, x = "
                    f"({', '.join(f'{x:.4g}' for x in place)}), but its data allow nothing "
                    f"{beyond} {limit + 0.0:.6g}. {system.during(t).overshoot_remedy()}"
                )

    def state(self) -> dict[str, Any]:
        if self.initial is None:
            return {}
        return {"range": [self.initial.tolist(), self._furthest.tolist(), self._where]}

    def restore(self, state: dict[str, Any]) -> None:
        if "range" in state:
            initial, furthest, self._where = state["range"]
            self.initial, self._furthest = np.array(initial), np.array(furthest)

    def _limit(
        self, species: int, side: int, start: float, times: list[float], passed: float
    ) -> float | None:
        """Stage by stage, each beginning from the limit of the one before."""
        stages: dict[System, list[float]] = {}
        for t in times:
            stages.setdefault(self._system.during(t), []).append(t)
        limit: float | None = start
        for stage, own in reversed(stages.items()):
            limit = None if limit is None else stage.limit(species, side, limit, own, passed)
        return limit
