"""A whole run: passes over the span until the tolerance is met."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..core.errors import EAdamsError, SolveError
from ..linalg.threads import one_thread
from ..linalg.work import Work
from . import relief
from .diagnosis import STIFF_SOURCE
from .ending import Ending
from .engine import Brief, Lineup
from .measure import excess
from .monitor import Monitor
from .observer import Observer
from .passes import MAX_PASSES, Passes
from .review import empty_bound
from .saving import Saved, plan_beyond
from .settings import Settings
from .solution import Solution, Stats
from .stages import Stages
from .starting import Start
from .step import Step
from .steps import Adaptive
from .survey import survey
from .sweep import Breakdown, Outpaced, Sweep
from .timeline import Timeline, Waypoint, dips

#: The estimate may be a little low, so it must stay below this share of the tolerance.
_ACCEPTED = 0.8
#: Steps limited by a stiff source, after which the user is told.
_STIFF_WARNING = 1000


_INHERITED = (
    "That error stems from the run that is being continued, and no shorter steps here can remove "
    "it. Solve that part with a tighter tolerance, or the whole span in one run."
)


class Run:
    """Every method is collective, and needs the switches of ``stages`` to be live."""

    def __init__(
        self,
        stages: Stages,
        lineup: Lineup,
        settings: Settings,
        monitors: Sequence[Monitor] = (),
        keep_all: bool = True,
        after: Ending | None = None,
    ) -> None:
        self.stages, self.system, self.lineup, self.settings = (
            stages,
            stages.outer,
            lineup,
            settings,
        )
        self.monitors, self.keep_all = monitors, keep_all
        self._observer = next((m for m in monitors if isinstance(m, Observer)), None)
        self._start = Start(stages, settings, after)
        given = Timeline(settings.span, [*settings.breakpoints, *stages.breakpoints])
        self._adaptive = isinstance(settings.steps, Adaptive)
        crossing = lineup.first.crosses_corners and not stages.board.switches
        with one_thread():
            self.survey = survey(stages, settings, given, crossing)
        self.timeline = self.survey.timeline(given, self._adaptive)
        self._lookout = self.survey.lookout(self.timeline) if self._adaptive else None
        #: Where earlier passes met something that the survey may not have.
        self._dips: list[Waypoint] = []
        self.measure = stages.measure(stages.numbers[0])
        self.prepare()
        self._work, self._passes = Work(), Passes(lineup, stages.linear)
        self._begun = False
        self._warnings: list[str] = []
        self._ending: Ending | None = None
        self._new_pass()

    def prepare(self, choices: dict[str, Any] | None = None) -> None:
        """Have the system look at its data, or follow the choices of a run that is resumed."""
        with one_thread():
            self.preparation = self.stages.prepare(self.timeline, choices)

    def begin(self, state: dict[str, Any] | None = None) -> None:
        """Start the pass, or take the run up from what ``state`` returned."""
        if state is not None:
            self._take_up(state)
        sweep, first = self.sweep, self._first
        with one_thread():
            if state is not None:
                sweep.resume(state["sweep"])
                self.saved.restore(state)
            else:
                sweep.begin(None if self._start.after is None else first, self._start.sizes())
        for monitor in self.monitors:
            if isinstance(monitor, Observer):
                after = self._start.after
                earlier = None if after is None else after.field()
                monitor.expect(self.settings.times, earlier, self.timeline.stops)
            monitor.begin(self.system, self.settings.span, len(self.saved.t))
        self._begun = True
        for text in (*self.survey.warnings, *self.preparation.warnings):
            self._warn(text)
        while state is None and (t := self.saved.due(sweep.t)) is not None:
            self.saved.save(
                t, sweep.leg.stage, replace(first, errors=sweep.reported(first.errors)), None
            )

    def steps(self, until: float = np.inf) -> Iterator[Step]:
        """The accepted steps of this pass, of which one ends at ``until``. Each is saved first."""
        sweep, saved = self.sweep, self.saved
        self._save_stop(stepped=False)
        while not sweep.finished:
            stiff = sweep.trace.stiff_steps
            with one_thread():
                step = sweep.advance(until if sweep.t < until else np.inf)
                for monitor in self.monitors:
                    monitor.step(step)
                while (t := saved.due(step.t)) is not None:
                    saved.save(t, sweep.leg.stage, sweep.output(t), sweep.engine)
                saved.notice(sweep.noted)
                self._save_stop(stepped=True)
            if stiff < _STIFF_WARNING == sweep.trace.stiff_steps and sweep.trace.stiff:
                self._warn(f"At t = {step.t:.6g}: {STIFF_SOURCE}")
            yield step
            if self._passes.on_trial and sweep.engine.misfit:
                raise Outpaced(sweep.engine.misfit)
            if (
                self._adaptive
                and self._passes.has_reserve
                and not sweep.stopped
                and (reason := relief.on_pace(sweep, self.timeline))
            ):
                raise Outpaced(reason)

    def tolerance(self) -> float | None:
        if not isinstance(self.settings.steps, Adaptive):
            return None
        return self.measure.whole(self._tolerances())

    def excess(self) -> float:
        """The largest estimate over what is accepted; at most 1 if the tolerance is met."""
        if self.tolerance() is None:
            return 0.0
        return excess(self.saved.worst, _ACCEPTED * self._tolerances())

    def conclude(self) -> None:
        """Note where the run has ended, and warn of figures that are true, but would mislead."""
        sweep, saved = self.sweep, self.saved
        with one_thread():
            self._ending = Ending.of_pass(sweep, self.stages)
        if not self._adaptive:
            for text in self.survey.passed_over(sweep.trace.times, self.timeline):
                self._warn(text)
        chance = [] if self._lookout is None or self.survey.warnings else self._lookout.warnings
        for text in (*chance, *sweep.doubts()):
            self._warn(text)
        sizes = sweep.trace.sizes
        estimate = self.measure.whole(saved.worst)
        if self.tolerance() is not None and self.settings.estimate_error:
            saved.review.add(self._first_field, None, self.measure)
            for text in saved.review.warnings(estimate, sizes):
                self._warn(text)
        bound = max((bound for _, bound in saved.errors if bound is not None), default=0.0)
        if sweep.bounded and (doubt := empty_bound(bound, estimate, max(sizes), sweep.engine)):
            self._warn(doubt)

    def tighten(self) -> None:
        """Prepare another pass, or raise if there have been enough."""
        inherited = self._first.errors.estimates
        if self._start.after is not None and inherited is not None:
            beyond_cure = excess(self.saved.worst, inherited) <= 1
            if beyond_cure or self._passes.stalls(self.excess()):
                raise self.missed("after the earlier run", _INHERITED, always=True)
        if not self._passes.after_miss(
            self.sweep, self._tolerances(), self.saved.worst, self.excess()
        ):
            raise self.missed(
                f"in {MAX_PASSES} passes",
                "The problem amplifies errors too much, or the tolerance is near rounding. "
                "Loosen it, or shorten the span.",
            )
        self._repeat()

    def recovers(self, breakdown: Breakdown, may_tighten: bool = True) -> bool:
        """Prepare another pass, if that or the other engine may get further."""
        if isinstance(breakdown, Outpaced):
            passes = self._passes
            again = (passes.hand_back if passes.on_trial else passes.relieve)(str(breakdown))
        else:
            may_tighten = may_tighten and self._adaptive
            again = self._passes.after_breakdown(self.sweep, breakdown, may_tighten)
        if again:
            self._repeat()
        return again

    def missed(self, when: str, advice: str, always: bool = False) -> SolveError:
        """A cause that the steps reveal replaces the advice, unless that ``always`` holds."""
        tolerances, worst = self._tolerances(), self.saved.worst
        group = int(np.argmax(worst / np.maximum(tolerances, 1e-300)))
        of = f" of {self.system.species[group]!r}" if self.measure.separate else ""
        cause = self.sweep.trace.explanation(advice, adaptive=True)
        advice = f"{advice} {cause}" if always and advice not in cause else cause
        return SolveError(
            f"The tolerance {tolerances[group]:.3g}{of} was not met {when}: the error estimate "
            f"reaches {worst[group]:.3g}, and must stay below {_ACCEPTED} of it. {advice}"
        )

    def solution(self) -> Solution:
        trace, engine, saved, scan = (
            self.sweep.trace,
            self.sweep.engine,
            self.saved,
            self.sweep.scan,
        )
        errors = np.array(saved.errors, dtype=float).reshape(len(saved.t), 2)
        crossings = {} if scan is None else {s.post.name: s.crossings() for s in scan.sentries}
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
            t=np.array(saved.t, dtype=float),
            u=saved.fields,
            error_estimate=errors[:, 0].copy() if self.settings.estimate_error else None,
            error_bound=errors[:, 1].copy() if self.sweep.bounded else None,
            tolerance=self.tolerance(),
            step_times=np.array(trace.times),
            step_orders=np.array(trace.orders, dtype=int),
            stats=stats,
            paper=engine.paper_report() if trace.orders else None,
            warnings=tuple(self._warnings),
            _system=self.system,
            events={name: found.t for name, found in crossings.items()},
            crossings=crossings,
            _ending=self._ending,
            _saved_flows=self._observer.flows if self._observer else None,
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
        return {
            **self._passes.state(),
            **self.saved.state(),
            "finished": self.sweep.finished,
            "planned": self.settings.times.tolist(),
            "dips": self._dips,
            "work": asdict(self._work),
            "sweep": self.sweep.state(),
        }

    def close(self) -> None:
        self.sweep.close()

    def _take_up(self, state: dict[str, Any]) -> None:
        self.close()
        self._passes.restore(state)
        self._work = Work(**state["work"])
        self._remember([Waypoint(*dip) for dip in state.get("dips", [])])
        if state.get("finished"):
            self._passes.extend()
            times, doubts = plan_beyond(state["saved"], state["sweep"]["t"], self.settings)
            self.settings = replace(self.settings, times=times)
            for text in doubts:
                self._warn(text)
        elif "planned" in state:
            self.settings = replace(self.settings, times=np.array(state["planned"]))
        self._new_pass()

    def _repeat(self) -> None:
        self.close()
        if not self.stages.constant:
            self._remember(dips(self.sweep.trace.times))
        self._new_pass()

    def _remember(self, found: list[Waypoint]) -> None:
        self._dips += found
        self.timeline.add_waypoints(found)

    def _new_pass(self) -> None:
        stages, settings, timeline, passes = self.stages, self.settings, self.timeline, self._passes
        system = stages.system(stages.numbers[0])
        timeline.unmark()
        with one_thread():
            self._first = first = self._start.output()
            self._first_field = field = system.expand(timeline.start, first.state)
            brief = Brief(
                system,
                settings,
                timeline,
                self.measure,
                first.state,
                self._work,
                passes.caution,
                passes.sizes,
                timeline.start,
            )
            scan = self._start.scan(
                timeline, system.expand(timeline.beside(timeline.start, +1), first.state)
            )
            self.sweep = Sweep(passes.scheme, brief, stages, scan, self._lookout)
        self.unknowns = int(system.comm.sum(float(len(first.state))))
        self.saved = Saved(
            stages, timeline, settings.times, self.monitors, self.keep_all, field.shape
        )

    def _save_stop(self, stepped: bool) -> None:
        sweep, saved = self.sweep, self.saved
        if sweep.stopped and (not saved.t or saved.t[-1] < sweep.t):
            saved.save(
                sweep.t, sweep.leg.stage, sweep.output(sweep.t), sweep.engine if stepped else None
            )

    def _tolerances(self) -> np.ndarray:
        return self.measure.tolerances(np.array(self.sweep.trace.peaks))

    def _warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.append(text)
            warnings.warn(text, stacklevel=2)
