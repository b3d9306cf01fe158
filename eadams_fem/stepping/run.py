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
from .diagnosis import STIFF_SOURCE
from .engine import Brief, Caution, Errors, Scheme
from .monitor import Monitor, Snapshot
from .settings import Settings
from .solution import Solution, Stats
from .step import Step
from .steps import Adaptive
from .sweep import Sweep
from .timeline import Timeline

#: A repeat nearly always succeeds, so after this many the tolerance is taken to be out of reach.
_MAX_PASSES = 6
#: The estimate may be a little low, so it must stay below this share of the tolerance.
_ACCEPTED = 0.8
#: The share of the tolerance that a repeat aims at, which leaves room for a poor forecast.
_AIM = 0.4
#: The most that one repeat asks of the steps and of the solves: a wild pass forecasts little.
_MOST_TIGHTENING = Caution(300.0, 1e6)
#: Solves are cheap to tighten, so their errors are put this far below those of the steps.
_SOLVE_MARGIN = 10
#: The extra care with which a blow-up is looked at again.
_SECOND_LOOK = Caution(4.0, 1e3)
#: Two breakdowns within this share of the time so far are the same one.
_SAME_BREAKDOWN = 0.02
#: Steps limited by a stiff source, after which the user is told.
_STIFF_WARNING = 1000


class Run:
    """Every method is collective."""

    def __init__(
        self,
        system: System,
        scheme: Scheme,
        settings: Settings,
        monitors: Sequence[Monitor] = (),
        keep_all: bool = True,
    ) -> None:
        self.system, self.scheme, self.settings = system, scheme, settings
        self.monitors, self.keep_all = monitors, keep_all
        self.timeline = Timeline(settings.span, [*settings.breakpoints, *system.breakpoints])
        self._work, self._passes = Work(), 1
        #: The estimate and the bound at each time saved so far.
        self.errors: list[Errors] = []
        self._begun = False
        self._caution, self._broke_at = Caution(), np.inf
        self._size: float | None = None
        self._new_pass()

    def begin(self, state: dict[str, Any] | None = None) -> None:
        """Start the pass, or take the run up from what ``state`` returned."""
        if state is not None:
            self._take_up(state)
        with one_thread():
            self.sweep.begin(None if state is None else state["sweep"])
        for monitor in self.monitors:
            monitor.begin(self.system, self.settings.span, len(self.errors))
        self._begun = True
        start, estimated = self.timeline.start, self.settings.estimate_error
        while state is None and self._is_due(start):
            errors = 0.0 if estimated else None, 0.0 if self.sweep.engine.bounded else None
            self._save(self.system.expand(start, self.sweep.initial), errors)

    def steps(self) -> Iterator[Step]:
        """The accepted steps of this pass. Each is saved before it is yielded."""
        sweep = self.sweep
        while not sweep.finished:
            stiff = sweep.trace.stiff_steps
            with one_thread():
                step = sweep.advance()
                for monitor in self.monitors:
                    monitor.step(step)
                while self._is_due(step.t):
                    t = self._clipped(len(self.errors))
                    state, errors = sweep.engine.output(t)
                    self._save(self.system.expand(t, state), errors)
            if stiff < _STIFF_WARNING == sweep.trace.stiff_steps and sweep.trace.stiff:
                warnings.warn(f"At t = {step.t:.6g}: {STIFF_SOURCE}", stacklevel=2)
            yield step

    def tolerance(self) -> float | None:
        steps = self.settings.steps
        if not isinstance(steps, Adaptive):
            return None
        return steps.atol + steps.rtol * max(self.sweep.trace.sizes)

    def excess(self, estimates: Sequence[float | None]) -> float:
        """The largest estimate over what is accepted; at most 1 if the tolerance is met."""
        tolerance, worst = self.tolerance(), max(filter(None, estimates), default=0.0)
        if tolerance is None or worst == 0:
            return 0.0
        return worst / (_ACCEPTED * tolerance) if tolerance else np.inf

    def tighten(self, excess: float) -> None:
        """Prepare another pass, or raise if there have been enough."""
        if self._passes == _MAX_PASSES:
            raise self.missed(
                excess,
                f"in {_MAX_PASSES} passes",
                "The problem amplifies errors too much, or the tolerance is near rounding. "
                "Loosen it, or shorten the span.",
            )
        trace, engine, most = self.sweep.trace, self.sweep.engine, _MOST_TIGHTENING
        self._size = max(trace.sizes)
        aim = _AIM * (self.tolerance() or 1e-300)
        # If the guess at the solution's size was too high, that alone explains some of the miss.
        guess = self._size / engine.assumed_size if self._size else 1.0
        steps = float(np.clip(guess * trace.step_error / aim, 1.0, most.steps))
        steps **= 1 + 1 / engine.top_order
        solves = float(np.clip(_SOLVE_MARGIN * trace.solve_error / aim / steps, 1.0, most.solves))
        self._repeat(Caution(steps, solves))

    def doubts_breakdown(self) -> bool:
        """Errors that got out of hand can fake a blow-up; a real one comes again at the same time.

        If there is doubt, this prepares another pass.
        """
        t, lost = self.sweep.t, self.sweep.engine.lost
        confirmed = abs(t - self._broke_at) <= _SAME_BREAKDOWN * (t - self.timeline.start)
        if confirmed or not lost or self.tolerance() is None or self._passes == _MAX_PASSES:
            return False
        self._broke_at, self._size = t, None
        self._repeat(_SECOND_LOOK)
        return True

    def missed(self, excess: float, when: str, advice: str) -> SolveError:
        tolerance = self.tolerance() or 0.0
        advice = self.sweep.trace.explanation(advice, adaptive=True)
        return SolveError(
            f"The tolerance {tolerance:.3g} was not met {when}: the error estimate reaches "
            f"{excess * _ACCEPTED * tolerance:.3g}, and must stay below {_ACCEPTED} of it. {advice}"
        )

    def solution(self) -> Solution:
        trace, engine, count = self.sweep.trace, self.sweep.engine, len(self.errors)
        errors = np.array(self.errors, dtype=float).reshape(count, 2)
        stats = Stats(
            steps=len(trace.orders),
            rejected=trace.rejected,
            passes=self._passes,
            load_evaluations=self._work.load_evaluations,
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
            "passes": self._passes,
            "caution": asdict(self._caution),
            "size": self._size,
            "work": asdict(self._work),
            "sweep": self.sweep.state(),
            "errors": self.errors,
            "fields": fields,
        }

    def close(self) -> None:
        self.sweep.close()

    def _take_up(self, state: dict[str, Any]) -> None:
        self.close()
        self._passes, self._caution = state["passes"], Caution(**state["caution"])
        self._size, self._work = state["size"], Work(**state["work"])
        self._new_pass()
        self.errors = [(estimate, bound) for estimate, bound in state["errors"]]
        first = len(self.errors) - len(state["fields"])
        for index, saved in enumerate(state["fields"], start=first):
            self._keep(index, self.system.expand(self._clipped(index), saved))

    def _repeat(self, more: Caution) -> None:
        self.close()
        caution = self._caution
        self._caution = Caution(caution.steps * more.steps, caution.solves * more.solves)
        self._passes += 1
        self._new_pass()

    def _new_pass(self) -> None:
        system, settings, timeline = self.system, self.settings, self.timeline
        with one_thread():
            initial = system.initial(timeline.start)
            brief = Brief(
                system, settings, timeline, initial, self._work, self._caution, self._size
            )
            self.sweep = Sweep(self.scheme, brief)
        self.unknowns = int(system.comm.sum(float(len(initial))))
        shape = system.expand(timeline.start, initial).shape
        self._fields = np.empty((len(settings.times) if self.keep_all else 1, *shape))
        self.errors = []

    def _clipped(self, index: int) -> float:
        return min(max(float(self.settings.times[index]), self.timeline.start), self.timeline.end)

    def _is_due(self, t: float) -> bool:
        return len(self.errors) < len(self.settings.times) and self._clipped(len(self.errors)) <= t

    def _keep(self, index: int, field: np.ndarray) -> None:
        self._fields[index if self.keep_all else 0] = field

    def _save(self, field: np.ndarray, errors: Errors) -> None:
        index = len(self.errors)
        self._keep(index, field)
        self.errors.append(errors)
        for monitor in self.monitors:
            monitor.save(Snapshot(index, float(self.settings.times[index]), field, *errors))
