"""A whole run: passes over the span until the tolerance is met, with saving and checkpoints."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from ..errors import EAdamsError, SolveError
from ..linalg.pencil import Pencil
from ..linalg.system import System
from ..linalg.threads import one_thread
from ..phi.shifted import Work
from .controllers import Caution
from .diagnosis import STIFF_SOURCE
from .integrator import Integrator
from .monitor import Monitor, Snapshot
from .settings import Settings
from .solution import Solution, Stats
from .step import Step
from .steps import Adaptive

_MAX_PASSES = 6
#: The estimate may be a little low, so it must stay below this share of the tolerance.
ACCEPTED = 0.8
#: Steps limited by a stiff source, after which the user is told.
_STIFF_WARNING = 1000


class Run:
    """Every method is collective."""

    def __init__(
        self,
        system: System,
        pencil: Pencil,
        settings: Settings,
        times: np.ndarray,
        monitors: Sequence[Monitor] = (),
        keep_all: bool = True,
    ) -> None:
        self.system, self.pencil, self.settings = system, pencil, settings
        self.times, self.monitors, self.keep_all = times, monitors, keep_all
        self.work, self.passes = Work(), 1
        #: The estimate and the bound at each time saved so far.
        self.errors: list[tuple[Any, ...]] = []
        self._evaluations, self._begun = 0, False
        self._caution, self._broke_at = Caution(), np.inf
        self._size: float | None = None
        self._new_pass()

    def begin(self, state: dict[str, Any] | None = None) -> None:
        """Start the pass, or take it up from what ``state`` returned."""
        with one_thread():
            self.integrator.begin(None if state is None else state["integrator"])
        if state is not None:
            self.errors = [tuple(pair) for pair in state["errors"]]
            indices = range(len(self.errors) - len(state["fields"]), len(self.errors))
            for index, saved in zip(indices, state["fields"], strict=True):
                self._keep(index, self.system.expand(self._clipped(index), saved))
        for monitor in self.monitors:
            monitor.begin(self.system, self.settings.span, len(self.errors))
        self._begun = True
        if state is None:
            start, companion = self.settings.span[0], self.integrator.companion
            while self._is_due(start):
                errors = (
                    (None, None) if companion is None else (0.0, 0.0 if companion.bounded else None)
                )
                self._save(self.system.expand(start, self.integrator.initial), errors)

    def steps(self) -> Iterator[Step]:
        """The accepted steps of this pass. Each is saved before it is yielded."""
        integrator = self.integrator
        while integrator.t < integrator.end:
            stiff = integrator.trace.stiff_steps
            with one_thread():
                step = integrator.advance()
                for monitor in self.monitors:
                    monitor.step(step)
                while self._is_due(step.t):
                    t = self._clipped(len(self.errors))
                    state = integrator.dense(t)
                    self._save(integrator.field(t, state), integrator.errors(t, state))
            if stiff < _STIFF_WARNING == integrator.trace.stiff_steps and integrator.trace.stiff:
                warnings.warn(f"At t = {step.t:.6g}: {STIFF_SOURCE}", stacklevel=2)
            yield step

    def tolerance(self) -> float | None:
        steps = self.settings.steps
        if not isinstance(steps, Adaptive):
            return None
        return steps.atol + steps.rtol * max(self.integrator.trace.sizes)

    def excess(self, estimates: Sequence[float | None]) -> float:
        """The largest estimate over what is accepted; at most 1 if the tolerance is met."""
        tolerance, worst = self.tolerance(), max(filter(None, estimates), default=0.0)
        if tolerance is None or worst == 0:
            return 0.0
        return worst / (ACCEPTED * tolerance) if tolerance else np.inf

    def tighten(self, excess: float) -> None:
        """Prepare another pass, or raise if there have been enough."""
        if self.passes == _MAX_PASSES:
            raise self.missed(
                excess,
                f"in {_MAX_PASSES} passes",
                "The problem amplifies errors too much, or the tolerance is near rounding. "
                "Loosen it, or shorten the span.",
            )
        old = self.integrator
        self._size = max(old.trace.sizes)
        aim = 0.4 * (self.tolerance() or 1e-300)
        # If the guess at the solution's size was too high, that alone explains some of the miss.
        guess = self._size * old.unit / old.controller.size if self._size else 1.0
        power = 1 + 1 / self.settings.method._orders[-1]
        steps = float(np.clip(guess * old.trace.time_error / aim, 1.0, 300.0)) ** power
        phi = float(np.clip(10 * old.trace.phi_error / aim / steps, 1.0, 1e6))
        self._repeat(steps, phi)

    def doubts_breakdown(self) -> bool:
        """Errors that got out of hand can fake a blow-up; a real one comes again at the same time.

        If there is doubt, this prepares another pass.
        """
        old, start = self.integrator, self.settings.span[0]
        confirmed = abs(old.t - self._broke_at) <= 0.02 * (old.t - start)
        if confirmed or not old.lost or self.tolerance() is None or self.passes == _MAX_PASSES:
            return False
        self._broke_at, self._size = old.t, None
        self._repeat(4.0, 1e3)
        return True

    def missed(self, excess: float, when: str, advice: str) -> SolveError:
        tolerance = self.tolerance() or 0.0
        advice = self.integrator.trace.explanation(advice, adaptive=True)
        return SolveError(
            f"The tolerance {tolerance:.3g} was not met {when}: the error estimate reaches "
            f"{excess * ACCEPTED * tolerance:.3g}, and must stay below {ACCEPTED} of it. {advice}"
        )

    def solution(self) -> Solution:
        integrator, count = self.integrator, len(self.errors)
        trace, companion = integrator.trace, integrator.companion
        errors = np.array(self.errors, dtype=float).reshape(count, 2)
        stats = Stats(
            steps=len(trace.orders),
            rejected=trace.rejected,
            passes=self.passes,
            load_evaluations=self._evaluations + integrator.sampler.evaluations,
            backend=self.system.backend.name,
            ranks=self.pencil.comm.size,
            unknowns=self.pencil.size,
            **self.work.summary(),
        )
        return Solution(
            t=self.times[:count].copy(),
            u=self._fields[:count],
            error_estimate=None if companion is None else errors[:, 0].copy(),
            error_bound=errors[:, 1].copy() if companion and companion.bounded else None,
            tolerance=self.tolerance(),
            step_times=np.array(trace.times),
            step_orders=np.array(trace.orders, dtype=int),
            stats=stats,
            paper=integrator.paper.report() if integrator.paper and trace.orders else None,
            _system=self.system,
        )

    def fail(self, error: EAdamsError) -> None:
        """Give the error the solution so far, and let the monitors finish their files."""
        if not self._begun:
            return
        error.time, error.solution = self.integrator.t, self.solution()
        for monitor in self.monitors:
            # The first error is the one to report.
            with suppress(EAdamsError):
                monitor.end(error.solution, error)

    def progress(self) -> dict[str, Any]:
        """What the passes so far have learnt and cost."""
        return {
            "passes": self.passes,
            "caution": asdict(self._caution),
            "size": self._size,
            "evaluations": self._evaluations + self.integrator.sampler.evaluations,
            "work": asdict(self.work),
        }

    def take_up(self, progress: dict[str, Any]) -> None:
        self.integrator.close()
        self.passes, self._caution = progress["passes"], Caution(**progress["caution"])
        self._size, self._evaluations = progress["size"], progress["evaluations"]
        self.work = Work(**progress["work"])
        self._new_pass()

    def state(self) -> dict[str, Any]:
        kept = self._fields[: len(self.errors)]
        first = len(self.errors) - len(kept)
        fields = [self.system.restrict(self._clipped(first + i), u) for i, u in enumerate(kept)]
        return {"integrator": self.integrator.state(), "errors": self.errors, "fields": fields}

    def _repeat(self, steps: float, phi: float) -> None:
        self.integrator.close()
        self._caution = Caution(self._caution.steps * steps, self._caution.phi * phi)
        self._evaluations += self.integrator.sampler.evaluations
        self.passes += 1
        self._new_pass()

    def _new_pass(self) -> None:
        with one_thread():
            self.integrator = Integrator(
                self.system, self.pencil, self.settings, self.work, self._caution, self._size
            )
        shape = self.system.expand(self.integrator.t, self.integrator.initial).shape
        self._fields = np.empty((len(self.times) if self.keep_all else 1, *shape))
        self.errors = []

    def _clipped(self, index: int) -> float:
        return float(np.clip(self.times[index], *self.settings.span))

    def _is_due(self, t: float) -> bool:
        return len(self.errors) < len(self.times) and self._clipped(len(self.errors)) <= t

    def _keep(self, index: int, field: np.ndarray) -> None:
        self._fields[index if self.keep_all else 0] = field

    def _save(self, field: np.ndarray, errors: tuple[float | None, float | None]) -> None:
        index = len(self.errors)
        self._keep(index, field)
        self.errors.append(errors)
        for monitor in self.monitors:
            monitor.save(Snapshot(index, float(self.times[index]), field, *errors))
