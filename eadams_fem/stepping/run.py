"""A whole run: passes over the span until the tolerance is met, with the saved times."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from ..core.errors import EAdamsError, SolveError
from ..linalg.threads import one_thread
from ..linalg.work import Work
from ..system.system import System
from . import relief
from .diagnosis import STIFF_SOURCE
from .engine import Brief, Errors, Lineup, Output
from .measure import Measure, excess
from .monitor import Monitor, Snapshot
from .passes import MAX_PASSES, Passes
from .review import Review
from .settings import Settings
from .solution import Solution, Stats
from .step import Step
from .steps import Adaptive
from .survey import survey
from .sweep import Breakdown, Outpaced, Sweep
from .timeline import Timeline, Waypoint, dips

#: The estimate may be a little low, so it must stay below this share of the tolerance.
_ACCEPTED = 0.8
#: Steps limited by a stiff source, after which the user is told.
_STIFF_WARNING = 1000
#: A bound above this multiple of the solution's size says nothing.
_EMPTY_BOUND = 10


class Run:
    """Every method is collective."""

    def __init__(
        self,
        system: System,
        lineup: Lineup,
        settings: Settings,
        monitors: Sequence[Monitor] = (),
        keep_all: bool = True,
    ) -> None:
        self.system, self.lineup, self.settings = system, lineup, settings
        self.monitors, self.keep_all = monitors, keep_all
        given = Timeline(settings.span, [*settings.breakpoints, *system.breakpoints])
        self._adaptive = isinstance(settings.steps, Adaptive)
        with one_thread():
            self.survey = survey(system, settings, given, lineup.first.crosses_corners)
        self.timeline = self.survey.timeline(given, self._adaptive)
        self._lookout = self.survey.lookout(self.timeline) if self._adaptive else None
        #: Where earlier passes met something that the survey may not have.
        self._dips: list[Waypoint] = []
        self.measure = Measure(system, settings.steps)
        self.prepare()
        self._work, self._passes = Work(), Passes(lineup, system.linear)
        #: The estimate and the bound at each time saved so far.
        self.errors: list[tuple[float | None, float | None]] = []
        #: The largest of those estimates, by group.
        self._worst = np.zeros(0)
        self._begun = False
        self._warnings: list[str] = []
        self._new_pass()

    def prepare(self, choices: dict[str, Any] | None = None) -> None:
        """Have the system look at its data, or follow the choices of a run that is resumed."""
        with one_thread():
            self.preparation = self.system.prepare(self.timeline.typical_times(), choices)

    def begin(self, state: dict[str, Any] | None = None) -> None:
        """Start the pass, or take the run up from what ``state`` returned."""
        if state is not None:
            self._take_up(state)
        with one_thread():
            self.sweep.begin(None if state is None else state["sweep"])
        for monitor in self.monitors:
            monitor.begin(self.system, self.settings.span, len(self.errors))
        self._begun = True
        for text in (*self.survey.warnings, *self.preparation.warnings):
            self._warn(text)
        start, estimated = self.timeline.start, self.settings.estimate_error
        while state is None and self._is_due(start):
            bound = 0.0 if self.sweep.engine.bounded else None
            errors = Errors(np.zeros_like(self._worst) if estimated else None, bound)
            self._save(start, Output(self.sweep.initial, errors, None))

    def steps(self, until: float = np.inf) -> Iterator[Step]:
        """The accepted steps of this pass, of which one ends at ``until``. Each is saved first."""
        sweep = self.sweep
        while not sweep.finished:
            stiff = sweep.trace.stiff_steps
            with one_thread():
                step = sweep.advance(until if sweep.t < until else np.inf)
                for monitor in self.monitors:
                    monitor.step(step)
                while self._is_due(step.t):
                    t = self._clipped(len(self.errors))
                    self._save(t, sweep.engine.output(t))
            if stiff < _STIFF_WARNING == sweep.trace.stiff_steps and sweep.trace.stiff:
                self._warn(f"At t = {step.t:.6g}: {STIFF_SOURCE}")
            yield step
            if (
                self._adaptive
                and self._passes.has_reserve
                and (reason := relief.on_pace(sweep, self.timeline))
            ):
                raise Outpaced(reason)

    def tolerance(self) -> float | None:
        if not isinstance(self.settings.steps, Adaptive):
            return None
        return self.measure.whole(self._tolerances())

    def notice(self, estimates: np.ndarray | None) -> np.ndarray:
        """Hold these estimates to the tolerance, as those of saved times are; return the worst."""
        if estimates is not None:
            self._worst = np.maximum(self._worst, estimates)
        return self._worst

    def excess(self) -> float:
        """The largest estimate over what is accepted; at most 1 if the tolerance is met."""
        if self.tolerance() is None:
            return 0.0
        return excess(self._worst, _ACCEPTED * self._tolerances())

    def conclude(self) -> None:
        """Warn of figures that are true, but would mislead."""
        if not self._adaptive:
            for text in self.survey.passed_over(self.sweep.trace.times, self.timeline):
                self._warn(text)
        chance = [] if self._lookout is None or self.survey.warnings else self._lookout.warnings
        for text in (*chance, *self.sweep.engine.doubts()):
            self._warn(text)
        sizes = self.sweep.trace.sizes
        estimate = self.measure.whole(self._worst)
        if self.tolerance() is not None and self.settings.estimate_error:
            self._review.add(self.system.expand(self.timeline.start, self.sweep.initial))
            for text in self._review.warnings(estimate, sizes):
                self._warn(text)
        bound = max((bound for _, bound in self.errors if bound is not None), default=0.0)
        if bound > _EMPTY_BOUND * max(*sizes, estimate):
            self._warn(
                f"The error bound of {bound:.2g} holds, but is uninformative: it is far above the "
                f"size of the solution, {max(sizes):.3g}. {self.sweep.engine.loose_bound_cause()} "
                f"Go by the error estimate, which is {estimate:.2g}."
            )

    def tighten(self) -> None:
        """Prepare another pass, or raise if there have been enough."""
        if not self._passes.after_miss(self.sweep, self._tolerances(), self._worst, self.excess()):
            raise self.missed(
                f"in {MAX_PASSES} passes",
                "The problem amplifies errors too much, or the tolerance is near rounding. "
                "Loosen it, or shorten the span.",
            )
        self._repeat()

    def recovers(self, breakdown: Breakdown, may_tighten: bool = True) -> bool:
        """Prepare another pass, if that or the other engine may get further."""
        if isinstance(breakdown, Outpaced):
            again = self._passes.relieve(str(breakdown))
        else:
            may_tighten = may_tighten and self._adaptive
            again = self._passes.after_breakdown(self.sweep, breakdown, may_tighten)
        if again:
            self._repeat()
        return again

    def missed(self, when: str, advice: str, always: bool = False) -> SolveError:
        """A cause that the steps reveal replaces the advice, unless that ``always`` holds."""
        tolerances = self._tolerances()
        group = int(np.argmax(self._worst / np.maximum(tolerances, 1e-300)))
        of = f" of {self.system.species[group]!r}" if self.measure.separate else ""
        cause = self.sweep.trace.explanation(advice, adaptive=True)
        advice = f"{advice} {cause}" if always and advice not in cause else cause
        return SolveError(
            f"The tolerance {tolerances[group]:.3g}{of} was not met {when}: the error estimate "
            f"reaches {self._worst[group]:.3g}, and must stay below {_ACCEPTED} of it. {advice}"
        )

    def solution(self) -> Solution:
        trace, engine, count = self.sweep.trace, self.sweep.engine, len(self.errors)
        errors = np.array(self.errors, dtype=float).reshape(count, 2)
        stats = Stats(
            steps=len(trace.orders),
            rejected=trace.rejected,
            engine=self._passes.scheme.name,
            engine_reason=self._passes.reason,
            passes=self._passes.count,
            load_evaluations=self._work.load_evaluations,
            survey_evaluations=self.survey.calls,
            newton_iterations=self._work.newton_iterations,
            backend=self.system.backend.name,
            ranks=self.system.comm.size,
            unknowns=self.unknowns,
            **self._work.summary(),
        )
        return Solution(
            t=self.settings.times[:count].copy(),
            u=self._fields[:count],
            error_estimate=errors[:, 0].copy() if self.settings.estimate_error else None,
            error_bound=errors[:, 1].copy() if engine.bounded else None,
            tolerance=self.tolerance(),
            step_times=np.array(trace.times),
            step_orders=np.array(trace.orders, dtype=int),
            stats=stats,
            paper=engine.paper_report() if trace.orders else None,
            warnings=tuple(self._warnings),
            _system=self.system,
        )

    def fail(self, error: EAdamsError) -> None:
        """Give the error the solution so far, and let the monitors finish their files."""
        if not self._begun:
            return
        error.time, error.solution = self.sweep.t, self.solution()
        for monitor in self.monitors:
            # The first error is the one to report.
            with suppress(EAdamsError):
                monitor.end(error.solution, error)

    def state(self) -> dict[str, Any]:
        """All that a checkpoint keeps, with what the passes so far have learnt and cost."""
        kept = self._fields[: len(self.errors)]
        first = len(self.errors) - len(kept)
        fields = [self.system.restrict(self._clipped(first + i), u) for i, u in enumerate(kept)]
        return {
            **self._passes.state(),
            "dips": self._dips,
            "worst": self._worst.tolist(),
            "review": self._review.state(),
            "work": asdict(self._work),
            "sweep": self.sweep.state(),
            "errors": self.errors,
            "fields": fields,
        }

    def close(self) -> None:
        self.sweep.close()

    def _take_up(self, state: dict[str, Any]) -> None:
        self.close()
        self._passes.restore(state)
        self._work = Work(**state["work"])
        self._remember([Waypoint(*dip) for dip in state.get("dips", [])])
        self._new_pass()
        self._worst = np.array(state["worst"])
        if "review" in state:
            self._review.restore(state["review"])
        self.errors = [(estimate, bound) for estimate, bound in state["errors"]]
        first = len(self.errors) - len(state["fields"])
        for index, saved in enumerate(state["fields"], start=first):
            self._keep(index, self.system.expand(self._clipped(index), saved))

    def _repeat(self) -> None:
        self.close()
        if not self.system.constant:
            self._remember(dips(self.sweep.trace.times))
        self._new_pass()

    def _remember(self, found: list[Waypoint]) -> None:
        self._dips += found
        self.timeline.add_waypoints(found)

    def _new_pass(self) -> None:
        system, settings, timeline, passes = self.system, self.settings, self.timeline, self._passes
        with one_thread():
            initial = system.initial(timeline.start)
            brief = Brief(
                system,
                settings,
                timeline,
                self.measure,
                initial,
                self._work,
                passes.caution,
                passes.sizes,
            )
            self.sweep = Sweep(passes.scheme, brief, self._lookout)
        self.unknowns = int(system.comm.sum(float(len(initial))))
        shape = system.expand(timeline.start, initial).shape
        self._fields = np.empty((len(settings.times) if self.keep_all else 1, *shape))
        self.errors = []
        self._worst = np.zeros(len(self.measure.atol))
        self._review = Review(system, self.measure)

    def _clipped(self, index: int) -> float:
        return min(max(float(self.settings.times[index]), self.timeline.start), self.timeline.end)

    def _is_due(self, t: float) -> bool:
        return len(self.errors) < len(self.settings.times) and self._clipped(len(self.errors)) <= t

    def _keep(self, index: int, field: np.ndarray) -> None:
        self._fields[index if self.keep_all else 0] = field

    def _save(self, t: float, output: Output) -> None:
        index, field = len(self.errors), self.system.expand(t, output.state)
        self._keep(index, field)
        self.errors.append(output.errors.figures(self.measure))
        self.notice(output.errors.estimates)
        self._review.add(field, output)
        for monitor in self.monitors:
            monitor.save(
                Snapshot(index, float(self.settings.times[index]), field, *self.errors[-1])
            )

    def _tolerances(self) -> np.ndarray:
        return self.measure.tolerances(np.array(self.sweep.trace.peaks))

    def _warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.append(text)
            warnings.warn(text, stacklevel=2)
