"""Reads the wished quantities and their error bars off a run that has its total error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.errors import EAdamsError, InputError
from ...fem.system import on_mesh
from ...stepping.monitor import Monitor, Snapshot
from ...stepping.solution import Solution
from ...system.system import System
from ...total.bars import _CURVE_MARGIN, Bars, quietly, value_of
from .wishes import Wish

#: The field's bar over its estimated RMS error: as a rule; at a singularity or a melting front,
#: where the estimate rests on a correction; and where it comes from a makeshift.
_FIELD_MARGIN, _ROUGH_MARGIN, _FALLBACK_MARGIN = 1.25, 1.5, 2.0
#: A singularity is notable if the richer solution has this share of the error from it.
_SINGULAR = 0.06
#: These belong to the whole run, and not to a saved time.
_OF_THE_RUN = ("peak", "event")


@dataclass(frozen=True)
class Reading:
    """Arrays have an entry for each saved time that is judged, or for each crossing of an event.

    Attributes:
        estimate: the value less the exact one, as far as it is known.
        floor: the part of the bar that is due to curved surfaces, and that no splitting removes.
        gain: the change in the value for a change of 1 in u, roughly.
    """

    wish: Wish
    value: np.ndarray
    estimate: np.ndarray
    bar: np.ndarray
    floor: np.ndarray
    gain: float

    @property
    def excess(self) -> float:
        """The largest bar over the accuracy; infinite if one is not known, or there is none."""
        known = len(self.bar) and np.isfinite(self.bar).all()
        return float(self.bar.max() / self.wish.accuracy) if known else np.inf


class Judge(Monitor):
    """Every method is collective. Its attributes are complete when the run has ended.

    Attributes:
        readings: one for each wish.
        errors, ranges, sizes: each species' largest total error at the judged times, and the
            range and the largest absolute value of its saved fields.
        lag: the largest RMS error in time at the judged times.
        singular: whether a singularity has a notable part in those errors.
        roughness: (species, cells), the largest integral over each of this rank's cells of the
            square of what its elements cannot represent of the richer solution.
    """

    def __init__(self, wishes: Sequence[Wish], since: float | None, keep_all: bool) -> None:
        self.wishes, self._keep_all = wishes, keep_all
        self._since = -np.inf if since is None else since

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        self.system, self._span = on_mesh(system, "solve_to_accuracy"), span
        for wish in self.wishes:
            wish.check(self.system)
        species = len(self.system.equations)
        self._ends = np.full((2, species), -np.inf)
        self._rows: list[list[np.ndarray]] = []
        self.roughness = np.zeros((species, len(self.system.space.cells)))

    def save(self, snapshot: Snapshot) -> None:
        field = np.atleast_2d(snapshot.u)
        self._ends = np.maximum(self._ends, np.max([field, -field], axis=2, initial=-np.inf))

    def assess(self, index: int, row: Solution) -> None:
        if not self._keep_all:
            self._rows.append(self._read(row, False))
        last = row.t[0] >= row.step_times[-1]
        if isinstance(total := row._total, Bars) and total.better and (last or self._due(row.t)[0]):
            pair = total.comparer.pair
            rich = pair.embedded(np.atleast_2d(total.better.u[0]))
            squares = pair.squares(rich - pair.raised(pair.lowered(rich)))
            self.roughness = np.maximum(self.roughness, squares)

    def end(self, solution: Solution, error: EAdamsError | None) -> None:
        if error is not None:
            return
        if self._span[0] < self._span[1] and solution.t[-1] <= self._span[0]:
            raise InputError("save_at needs a time after the start, at which to judge the accuracy")
        judged = self._due(solution.t)
        judged[-1] = True
        ends = self.system.comm.max(self._ends)
        self.ranges, self.sizes = ends.sum(axis=0), ends.max(axis=0)
        errors, lags = solution.total_error_by_species, solution.error_estimate
        assert errors is not None and lags is not None
        self.errors, self.lag = errors[judged].max(axis=0), float(lags[judged].max())
        worst = errors[judged].argmax(axis=0), np.arange(errors.shape[1])
        self.singular = bool(_is_singular(solution)[judged][worst].any())
        rows = [self._read(solution, False)] if self._keep_all else self._rows
        timed = [np.hstack(parts) for parts in zip(*rows, strict=True)]
        # A row is missing only where the richer run has failed, and all are NaN then.
        timed = [table[:, judged[-table.shape[1] :]] for table in timed]
        tables = {False: iter(timed), True: iter(self._read(solution, True))}
        self.readings = []
        for wish in self.wishes:
            value, estimate, bar, floor = next(tables[wish.kind in _OF_THE_RUN])
            gain = self._gain(wish, value, solution)
            self.readings.append(Reading(wish, value, estimate, bar, floor, gain))

    def _due(self, times: np.ndarray) -> np.ndarray:
        # A time that was meant to be ``since`` may fall short of it by rounding.
        return (times > self._span[0]) & (times >= self._since - 1e-12 * np.ptp(self._span))

    def _read(self, solution: Solution, of_the_run: bool) -> list[np.ndarray]:
        """For each wish of the one sort or the other: values, estimates, bars and floors."""
        wishes = [wish for wish in self.wishes if (wish.kind in _OF_THE_RUN) == of_the_run]
        points = list(dict.fromkeys(wish.where for wish in wishes if wish.kind == "probe"))
        found: dict[tuple[str, str | None], np.ndarray] = {}
        tables = []
        for wish in wishes:
            # All probes are read at once, since each reading searches the mesh.
            key = wish.kind, None if wish.kind == "probe" else wish.where
            if key not in found:
                with quietly():
                    where = np.transpose(points) if wish.kind == "probe" else wish.where
                    found[key] = _figures(solution, wish.kind, where)
            table = found[key][..., points.index(wish.where)] if key[0] == "probe" else found[key]
            if wish.kind != "event":
                table = table.reshape(3, -1, len(self.system.equations))[..., wish.species]
            tables.append(np.vstack([table, _floor(solution, wish, table[0])]))
        return tables

    def _gain(self, wish: Wish, value: np.ndarray, solution: Solution) -> float:
        if wish.kind == "event":
            slowest = np.abs(solution.crossings[wish.where].rate).min(initial=np.inf)
            return float(1 / slowest) if slowest > 0 else 0.0
        if wish.kind in ("flow", "heat"):
            # A flow is driven by differences of u.
            spread = self.ranges[wish.species]
            return float(np.abs(value).max() / spread) if spread > 0 else 0.0
        return 1.0


def _figures(solution: Solution, kind: str, where: object) -> np.ndarray:
    """Values, estimates and bars, along a new first axis."""
    total = solution._assessment()
    if kind == "field":
        bars = total.errors
        if isinstance(total, Bars):
            rough = _is_singular(solution) | (total.comparer.pair.splits > 0)
            margin = np.where(rough, _ROUGH_MARGIN, _FIELD_MARGIN)
            margin = np.maximum(margin, _FALLBACK_MARGIN * ("fallback" in total.doubts))
            bars = margin * total.errors + _CURVE_MARGIN * total.shifts
        return np.array([np.zeros_like(bars), total.errors, bars])
    value = value_of(solution, kind, where)
    return np.array([value, total.of(kind, where, True), total.of(kind, where, False)])


def _floor(solution: Solution, wish: Wish, value: np.ndarray) -> np.ndarray:
    total = solution._total
    if not isinstance(total, Bars) or (curved := total.comparer.outline.curved) is None:
        return np.zeros_like(value)
    if wish.kind in ("flow", "heat"):
        return _CURVE_MARGIN * curved.share * np.abs(value)
    shifts = _CURVE_MARGIN * total.shifts[:, wish.species]
    if wish.kind == "event":
        rates = np.abs(solution.crossings[wish.where].rate)
        return np.divide(shifts.max(), rates, out=np.zeros_like(rates), where=rates > 0)
    return shifts.max(keepdims=True) if wish.kind == "peak" else shifts[-len(value) :]


def _is_singular(solution: Solution) -> np.ndarray:
    """By saved time and species."""
    total = solution._assessment()
    if not isinstance(total, Bars):
        return np.zeros(total.errors.shape, dtype=bool)
    return np.array([figures.singular > _SINGULAR for figures in total.figures])
