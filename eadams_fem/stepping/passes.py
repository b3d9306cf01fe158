"""Whether the span is run again, by which engine, and with how much more care."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from . import relief
from .engine import Caution, Lineup, Scheme
from .measure import excess
from .sweep import Breakdown, Hopeless, Sweep

#: A repeat nearly always succeeds, so after this many the tolerance is out of an engine's reach.
MAX_PASSES = 6
#: The share of the tolerance that a repeat aims at, which leaves room for a poor forecast.
_AIM = 0.4
#: The most that one repeat asks of the steps and of the solves: a wild pass forecasts little.
_MOST_TIGHTENING = Caution(300.0, 1e6)
#: Solves are cheap to tighten, so their errors are put this far below those of the steps.
_SOLVE_MARGIN = 10
#: The extra care with which a blow-up is looked at again.
_SECOND_LOOK = Caution(4.0, 1e3)
#: Repeats are futile once one has left more than this share of a miss by at least this factor.
_LEFT, _CLEAR_MISS = 0.5, 5.0
#: One that has left more than this share has stalled.
_STALLED = 0.8
#: Repeats are also futile if the error still outgrows the solution in this pass.
_STILL_LOST = 3
#: Two breakdowns within this share of the time so far are the same one.
_SAME_BREAKDOWN = 0.02


class Passes:
    """What the passes so far have learnt. A method that returns True has planned another.

    Attributes:
        count: of all passes, the present one included.
        reason: why the present engine runs.
        caution, sizes: for the engine's ``Brief``.
    """

    def __init__(self, lineup: Lineup, linear: bool) -> None:
        self._lineup, self._linear, self.reason = lineup, linear, lineup.reason
        self.count, self.caution = 1, Caution()
        self.sizes: np.ndarray | None = None
        #: Whether the reserve runs, and the passes that were made before it took over.
        self._relieved, self._relieved_after = lineup.relieved, 0
        #: The repeats that were made for a shorter span.
        self._excused = 0
        self._broke_at = self._missed_by = np.inf

    @property
    def scheme(self) -> Scheme:
        reserve = self._lineup.reserve
        return reserve if reserve is not None and self._relieved else self._lineup.first

    @property
    def has_reserve(self) -> bool:
        return self._lineup.reserve is not None and not self._relieved

    @property
    def on_trial(self) -> bool:
        """Whether the reserve has run from the start, and the first scheme could still step in."""
        return self._relieved and not self._relieved_after

    def hand_back(self, reason: str) -> bool:
        self._relieved, self.reason, self._excused = False, reason, self.count
        return self._begin_afresh()

    def relieve(self, reason: str | None) -> bool:
        """Let the reserve take over, if there is one and a reason."""
        if reason is None or not self.has_reserve:
            return False
        self._relieved, self._relieved_after, self.reason = True, self.count, reason
        self._excused = 0
        return self._begin_afresh()

    def after_miss(
        self, sweep: Sweep, tolerances: np.ndarray, worst: np.ndarray, missed_by: float
    ) -> bool:
        """``worst`` are the largest estimates at the saved times."""
        trace, engine, most = sweep.trace, sweep.engine, _MOST_TIGHTENING
        futile = max(_LEFT * self._missed_by, _CLEAR_MISS) < missed_by < np.inf
        futile |= engine.lost and self.count >= _STILL_LOST
        self._missed_by = missed_by
        if self.relieve(relief.on_miss(sweep, missed_by, self.count, self._exhausted or futile)):
            return True
        if self._exhausted:
            return False
        self.sizes = sizes = np.array(trace.peaks)
        aims = _AIM * tolerances
        # If the guess at the solution's size was too high, that alone explains some of the miss.
        guesses = np.where(sizes > 0, sizes / np.maximum(engine.assumed_sizes, 1e-300), 1.0)
        # Inside a step, as at a corner of u, the error can be larger than at any step's end.
        with np.errstate(invalid="ignore"):
            of_steps = np.fmax(trace.step_errors, worst - trace.solve_errors)
        steps = float(np.clip(excess(guesses * of_steps, aims), 1.0, most.steps))
        steps **= 1 + 1 / engine.top_order
        solves = _SOLVE_MARGIN * excess(np.array(trace.solve_errors), aims) / steps
        self._tighten(Caution(steps, float(np.clip(solves, 1.0, most.solves))))
        return True

    def after_breakdown(self, sweep: Sweep, breakdown: Breakdown, may_tighten: bool) -> bool:
        """Errors out of hand can fake a blow-up; a real one comes again at the same time."""
        t, earlier, self._broke_at = sweep.t, self._broke_at, sweep.t
        confirmed = abs(t - earlier) <= _SAME_BREAKDOWN * (t - sweep.trace.times[0])
        if confirmed or isinstance(breakdown, Hopeless):
            return False
        doubtful = may_tighten and sweep.engine.lost and not self._exhausted
        if not (doubtful and sweep.engine.bounded) and self.relieve(
            relief.on_breakdown(sweep, self._linear)
        ):
            return True
        if doubtful:
            self.sizes = None
            self._tighten(_SECOND_LOOK)
        return doubtful

    def state(self) -> dict[str, Any]:
        return {
            "passes": self.count,
            "caution": asdict(self.caution),
            "sizes": None if self.sizes is None else self.sizes.tolist(),
            "excused": self._excused,
            "relief": [self._relieved_after, self.reason],
            "relieved": self._relieved,
            "missed_by": self._missed_by if np.isfinite(self._missed_by) else None,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.count, self.caution = state["passes"], Caution(**state["caution"])
        self.sizes = None if state["sizes"] is None else np.array(state["sizes"])
        reason = "the checkpoint was made with it" if self._lineup.relieved else self.reason
        self._relieved_after, self.reason = state.get("relief", (0, reason))
        self._relieved = state.get("relieved", self._relieved_after > 0)
        self._missed_by, self._excused = state.get("missed_by") or np.inf, state.get("excused", 0)

    def stalls(self, missed_by: float) -> bool:
        """Whether this repeat has done next to nothing about the miss of the pass before."""
        return missed_by > _STALLED * self._missed_by

    def extend(self) -> None:
        """A run that has met its tolerance goes on over a longer span."""
        self._missed_by, self.sizes = np.inf, None
        self._excused = self.count - self._relieved_after - 1

    @property
    def _exhausted(self) -> bool:
        return self.count - self._relieved_after - self._excused >= MAX_PASSES

    def _begin_afresh(self) -> bool:
        self.count, self.caution, self.sizes = self.count + 1, Caution(), None
        return True

    def _tighten(self, more: Caution) -> None:
        caution = self.caution
        self.caution = Caution(caution.steps * more.steps, caution.solves * more.solves)
        self.count += 1
