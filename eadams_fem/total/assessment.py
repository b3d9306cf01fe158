"""From a solution, by way of a rich one, to a solution that has its total error."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from ..core import signals
from ..core.errors import EAdamsError, InputError, SolveError
from ..fem.problem import Problem
from ..fem.system import on_mesh
from ..stepping.events import replaying
from ..stepping.monitor import Monitor
from ..stepping.solution import Solution
from ..system.system import Discretizable, Stored
from . import doubts
from .bars import Bars, Unknown, quietly
from .enrichment import AFFORDABLE_SECONDS, Enrichment, enrichments
from .figures import Comparer, Figures
from .jumps import cut_coefficients
from .merging import Unsuited, embedding, is_good, merged_space
from .pair import Pair
from .richer import better_than, initial_data, richer_problem
from .shelf import Shelf
from .start import Limits, clashes

#: The times at which data must be resolved on merged cells.
_LOOKS = 12

#: Seconds for summing the richer run's heat from one corner of the data to the next, inside a step.
_TRACKED_CORNER = 0.0015


class Abandoned(SolveError):
    """The rich run is given up, and no other space is to be tried."""


def is_asked(total_error: Any, problem: Discretizable) -> bool:
    """Checks the argument, before any work is done."""
    automatic = isinstance(total_error, str) and total_error == "auto"
    if not (automatic or isinstance(total_error, bool | np.bool_)):
        raise InputError(f"total_error must be True, False or 'auto', not {total_error!r}.")
    meshless = isinstance(problem, Discretizable) and not isinstance(problem, Problem)
    if total_error and meshless and not automatic:
        raise InputError(
            "total_error needs a Problem: a MatrixProblem has no mesh whose error could be "
            "estimated. Its time error is solution.error_estimate."
        )
    return bool(total_error) and isinstance(problem, Problem)


def added_seconds(solution: Solution) -> float:
    """What the total error would add to the run that gave this solution, roughly.

    It rests on sizes and counts alone, so it is the same on every rank and every time.
    """
    system = on_mesh(solution._system, "total_error")
    # Merged cells would cost less, but whether they will do is only known afterwards.
    seconds = next(e for e in enrichments(system, solution.stats) if not e.merged).seconds(
        system, solution.stats
    )
    if solution._record is None:
        return seconds
    times, corners = solution.step_times, np.array(system.breakpoints)
    count = int(((times[0] < corners) & (corners < times[-1])).sum())
    # Corners at which steps end are counted with those.
    return seconds + _TRACKED_CORNER * count * (count > solution.stats.steps)


def is_due(total_error: Any, solution: Solution) -> bool:
    return not isinstance(total_error, str) or added_seconds(solution) <= AFFORDABLE_SECONDS


@dataclass(frozen=True)
class Shelved:
    """A solution, and its fields at all saved times."""

    solution: Solution
    fields: Shelf

    @classmethod
    def of(cls, solution: Solution) -> Shelved:
        """One that has kept them all."""
        return cls(solution, Shelf.of(solution._system.comm, solution.u))

    def row(self, index: int) -> Solution:
        def one(values: Any) -> Any:
            return None if values is None else values[index : index + 1]

        whole, record = self.solution, self.solution._record
        return replace(
            whole,
            t=one(whole.t),
            u=self.fields.get(index)[None],
            error_estimate=one(whole.error_estimate),
            error_bound=one(whole.error_bound),
            _record=record and replace(record, heat=one(record.heat)),
        )


class Rival:
    """The problem in one richer space, assembled. Making it and its methods are collective."""

    def __init__(self, problem: Problem, run: Shelved, enrichment: Enrichment, start: Any) -> None:
        self.run, solution = run, run.solution
        system = on_mesh(solution._system, "total_error")
        begin, end = solution.step_times[[0, -1]].tolist()
        merged = None
        if enrichment.merged:
            if start is not None:
                raise Unsuited
            merged = merged_space(
                problem, system, np.unique(np.linspace(begin, end, _LOOKS)).tolist()
            )
        self.pair = pair = Pair(system.space, enrichment.space(system))
        fresh = start is None and solution.stats.engine != "steady"
        fresh = fresh and not any(isinstance(given, Stored) for given in initial_data(problem))
        self.limits = Limits(
            system, pair, problem.bare_mesh, solution.step_times[: None if fresh else 0]
        )
        with replaying(system, solution.crossings):
            shock = end > begin and clashes(system, problem.bare_mesh, begin)
        self.comparer = Comparer(pair, system, begin, shock)
        if merged is not None:
            if system.comm.any(self.comparer.outline.strong.any()):
                raise Unsuited
            pair.home, pair.embedded = merged, embedding(merged, pair.rich)
        self.problem = richer_problem(problem, system, pair, start)
        #: Which saved times are not the start of a run in time.
        self.later = (solution.t > solution.step_times[0]) | (solution.stats.engine == "steady")

    def compare(self, rich: Shelved, unsettled: np.ndarray) -> Comparison:
        """``unsettled`` is the time error left in the rich fields: NaN if they were not reached."""
        run, space = self.run.solution, self.pair.space
        count, species = unsettled.shape
        local, found = Shelf(space.comm, count, in_memory=len(run.u) == count), []
        lags = np.zeros(count) if run.error_estimate is None else run.error_estimate
        with replaying(run._system, run.crossings):
            for index, t in enumerate(run.t.tolist()):
                figures = Figures.unknown(species, space.dim)
                sizes = np.full((species, space.own), np.nan)
                if np.isfinite(unsettled[index]).all():
                    own, other = (np.atleast_2d(s.fields.get(index)) for s in (self.run, rich))
                    figures, sizes = self.comparer.compare(
                        t, own, self.pair.embedded(other), unsettled[index], lags[index]
                    )
                found.append(figures if self.later[index] else replace(figures, spikes=()))
                local.put(index, sizes)
        comparison = Comparison(self, rich, found, local)
        if self.pair.home is not self.pair.rich and not is_good([*compress(found, self.later)]):
            comparison.close()
            raise Unsuited
        return comparison


@dataclass(frozen=True)
class Comparison:
    """The two solutions, compared at every saved time."""

    rival: Rival
    rich: Shelved
    figures: Sequence[Figures]
    local: Shelf

    def bars(self, found: dict[str, str]) -> Callable[[int | None], Bars]:
        """Adds to the doubts, and returns what gives the bars of one saved time, or of all."""
        rival, figures, comparer = self.rival, self.figures, self.rival.comparer
        run, shifts = rival.run.solution, np.array([f.slope for f in figures])
        found.update(doubts.on_rich_run(self.rich.solution.warnings))
        system = on_mesh(run._system, "total_error")
        found.update(doubts.on_coefficients(cut_coefficients(system.space, system.equations)))
        found.update(doubts.on_staircases(system.space.cells.warnings))
        found.update(doubts.on_figures(run, figures, rival.later, comparer.advantage))
        if curved := comparer.outline.curved:
            shifts = np.maximum(shifts, curved.share * self._swing()) * rival.later[:, None]
            errors = np.array([f.difference for f in figures]) * rival.later[:, None]
            found.update(doubts.on_curve(curved, shifts, errors))
        whole = Shelved(
            replace(self.rich.solution, t=run.t, u=self.rich.fields.kept), self.rich.fields
        )

        shared = comparer, rival.limits

        def of(index: int | None) -> Bars:
            if index is None:
                return Bars(run, whole.solution, *shared, figures, self.local.kept, shifts, found)
            rows, one = (rival.run.row(index), whole.row(index)), slice(index, index + 1)
            return Bars(
                *rows, *shared, figures[one], self.local.get(index)[None], shifts[one], found
            )

        return of

    def close(self) -> None:
        self.local.close()
        self.rich.fields.close()

    def _swing(self) -> np.ndarray:
        """Each species' range, with the ambient values that were given as numbers."""
        ends = np.array([[f.low, f.high] for f in self.figures])
        found = []
        for species, equation in enumerate(on_mesh(self.rival.run.solution._system, "").equations):
            films = (equation.robin | equation.varying_robin).values()
            ambients = [ambient.constant[0] for _, ambient in films if ambient.constant is not None]
            values = np.append(ends[..., species], ambients)
            found.append(np.fmax.reduce(values) - np.fmin.reduce(values))
        return np.array(found)


def assessed(
    problem: Problem,
    run: Shelved,
    solve: Callable[[Rival], Comparison],
    monitors: Sequence[Monitor],
    start: Solution | None = None,
    earlier: Sequence[Any] | None = None,
) -> Solution:
    """The run's solution with its total error, which is NaN if no rich run succeeds. Collective.

    Args:
        solve: makes the rich run.
        start: takes the place of the initial data.
        earlier: what the run started from, if not those.
    """
    solution = run.solution
    found: dict[str, str] = {}
    starts = initial_data(problem) if earlier is None else earlier
    if any(isinstance(given, Stored) and better_than(given) is None for given in starts):
        found.update([doubts.EARLIER])

    def unknown(index: int | None) -> Unknown:
        return Unknown(solution if index is None else run.row(index), found)

    bars: Callable[[int | None], Bars | Unknown] = unknown
    with ExitStack() as files:
        files.callback(run.fields.close)
        cause, comparison = _first_success(problem, run, solve, start)
        if comparison is None:
            found = dict([doubts.on_failure(cause)])
        else:
            files.callback(comparison.close)
            if cause:
                found.update([doubts.on_fallback(cause)])
            bars = comparison.bars(found)
        listeners = [m for m in monitors if type(m).assess is not Monitor.assess]
        for index in sorted(run.fields.filled) if listeners else ():
            one = bars(index)
            for monitor in listeners:
                monitor.assess(index, replace(one.run, _total=one))
        total = bars(None)
    for text in found.values():
        warnings.warn(text, stacklevel=3)
    return replace(solution, _total=total, warnings=(*solution.warnings, *found.values()))


def _first_success(
    problem: Problem, run: Shelved, solve: Callable[[Rival], Comparison], start: Solution | None
) -> tuple[str, Comparison | None]:
    """With the cause of the first failure, if there was any."""
    system, cause = on_mesh(run.solution._system, "total_error"), ""
    # Ranks cannot agree on any other fault, such as a lack of memory, if only one of them meets it.
    faults = Exception if system.comm.size == 1 else EAdamsError
    for enrichment in enrichments(system, run.solution.stats):
        try:
            with quietly():
                return cause, solve(Rival(problem, run, enrichment, start))
        except faults as error:
            final = isinstance(error, Abandoned) or not isinstance(error, EAdamsError)
            if final or not enrichment.merged:
                cause = cause or signals.cause(error)
            if final:
                break
    return cause, None
