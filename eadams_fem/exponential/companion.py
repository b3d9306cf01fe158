"""A second, more accurate solution W on the same steps, which gives the error of U.

|W − U| is the estimate. With all that W itself may have got wrong it becomes a bound:
|u − U| ≤ |W − U| + |u − W|. U's own Krylov error needs no account, being part of W − U.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from math import exp, hypot
from typing import Any

import numpy as np

from ..phi.flow import Error, Flow, slow_error
from ..phi.forcing import Forcing, Load, State
from ..stepping.engine import Errors
from .drift import Drift
from .growth import Growth
from .interval import Interval, Sample, Sampler
from .ledger import UNBOUNDED, Ledger

#: What is kept of the earlier doubts at each new one. W − U holds them too, and alone can tell
#: that they fade, as they do where a thermostat switches at every step.
_MEMORY = 0.8


@dataclass(frozen=True)
class Point:
    """W at one time, with its own error."""

    state: State
    #: At worst.
    worst: Ledger
    #: As it is likely to be: a part of unknown direction, and the Krylov errors.
    unplaced: Ledger
    krylov: float = 0.0
    #: What the unresolved segments have left, in each group of the measure.
    doubt: np.ndarray | float = 0.0

    @property
    def likely(self) -> float:
        return self.unplaced.total + self.krylov


@dataclass
class Segment:
    """A part of a step on which W's load is one polynomial."""

    start: float
    end: float
    forcing: Forcing
    #: What the polynomial's defect can do to W over the piece.
    defect: Error
    #: Whether the samples show the defect to be negligible beside U's.
    resolved: bool = True
    #: If they do not: by how much W may be wrong for that, in each group of the measure.
    doubt: np.ndarray | float = 0.0
    first: Point = field(init=False)


@dataclass
class Plan:
    """How W would cross a step."""

    pieces: list[Segment]
    #: What the next step needs of the samples taken.
    samples: list[Sample]
    #: U's local error, as the samples inside the step show it.
    local_error: float


class Companion(ABC):
    """Every method is collective. Plans are in the gauge's norm, and ledgers in the M-norm."""

    #: Whether the assumptions of the bound hold.
    bounded = True
    _DRIFT_SAFETY = 1.0
    _drift: Drift

    def __init__(self, sampler: Sampler, state: State, growth: Growth) -> None:
        self._sampler, self._propagator = sampler, sampler.propagator
        self._gauge, self._growth = sampler.gauge, growth
        empty = Ledger(self._propagator.horizon)
        self.point = Point(state, empty, empty)
        self._samples: list[Sample] = []
        self._pieces: list[Segment] = []

    @abstractmethod
    def plan(self, interval: Interval, negligible: float, give_up: float) -> Plan:
        """Sample the load inside the step.

        A defect whose effect is below ``negligible`` needs no closer look, and neither does a
        step whose local error is above ``give_up``.
        """

    @abstractmethod
    def _charge(self, piece: Segment, k: float, flow: Flow) -> tuple[Ledger, Ledger]:
        """W's worst and unplaced error a time k into the piece, after this flow."""

    @abstractmethod
    def _move_drift(self, interval: Interval) -> None: ...

    def _collect(self, flow: Flow) -> None:
        self._drift.add(flow)

    def accept(self, interval: Interval, plan: Plan) -> None:
        for piece in plan.pieces:
            piece.first = self.point
            self.point, flow = self._follow(piece, piece.end)
            self._collect(flow)
        self._move_drift(interval)
        # The drift has the slow part of the last flow's error, but not all of the stiff part.
        krylov = hypot(self._DRIFT_SAFETY * self._drift.size, flow.truncation.total)
        self.point = replace(self.point, krylov=krylov)
        self._samples, self._pieces = plan.samples, plan.pieces

    def step_errors(self, solution: State, point: Point | None = None) -> np.ndarray:
        """|W − U| by group, at the end of the last step; more where W may be that far out."""
        point = point or self.point
        return np.maximum(self._gauge.gaps(point.state, solution), point.doubt)

    def distance(self, solution: State) -> float:
        """The same in the gauge's norm."""
        return self._gauge.weigh(self.step_errors(solution))

    def errors(self, t: float, solution: State) -> tuple[Errors, Point]:
        """Those of U at a time in the last accepted step, and W there."""
        point = self._at(t)
        gauge, of_steps = self._gauge, self.step_errors(solution, point)
        estimates = np.array(list(map(_combined, of_steps, point.likely * gauge.reach)))
        if not self.bounded:
            return Errors(estimates), point
        bound = gauge.measure.whole(of_steps) + point.worst.total * gauge.whole_reach
        return Errors(estimates, max(bound, gauge.measure.whole(estimates))), point

    def inherit(self, better: State, unplaced: float, remainder: float) -> None:
        """Before the first step: W is here, and its own errors have these sizes."""
        empty = Ledger(self._propagator.horizon)
        worst, likely = (empty.plus(slow_error(size)) for size in (remainder, unplaced))
        self.point = Point(better, worst, likely)

    def cut(self, t: float, better: State) -> None:
        """Go back to a time in the last step, where W has moved to this state."""
        self.point, self._samples, self._pieces = replace(self._at(t), state=better), [], []

    def live(self) -> list[State | Load]:
        return [self.point.state, *(sample.load for sample in self._samples)]

    def state(self) -> dict[str, Any]:
        point = self.point
        return {
            "solution": point.state,
            "unplaced": point.unplaced.amounts.tolist(),
            "krylov": point.krylov,
            "doubt": np.asarray(point.doubt).tolist(),
            "drift": self._drift.state(),
            "worst": point.worst.amounts.tolist(),
            "samples": self._samples,
        }

    def restore(self, state: dict[str, Any]) -> None:
        horizon = self._propagator.horizon
        worst, unplaced = (Ledger(horizon, np.array(state[name])) for name in ("worst", "unplaced"))
        self.point = Point(
            state["solution"], worst, unplaced, state["krylov"], np.array(state.get("doubt", 0.0))
        )
        self._samples = state["samples"]
        self._drift.restore(state["drift"])

    def _at(self, t: float) -> Point:
        if not self._pieces or t == self._pieces[-1].end:
            return self.point
        return self._follow(next(piece for piece in self._pieces if t <= piece.end), t)[0]

    def _follow(self, piece: Segment, t: float) -> tuple[Point, Flow]:
        k = t - piece.start
        forcing = piece.forcing
        if t < piece.end:
            forcing = forcing.part(0.0, k / (piece.end - piece.start))
        flow = self._propagator.flow(piece.first.state, forcing, k)
        krylov = hypot(max(piece.first.krylov, self._drift.size), flow.truncation.total)
        fading = exp(-k * max(self._propagator.slowest, 0.0))
        if np.count_nonzero(piece.doubt):
            fading *= _MEMORY
        doubt = np.hypot(fading * piece.first.doubt, piece.doubt)
        return Point(flow.state, *self._charge(piece, k, flow), krylov, doubt), flow

    def _worst(self, piece: Segment, k: float, lowest: float, made: Error) -> Ledger:
        """The worst error a time k into the piece, if the slowest mode has this rate."""
        if not self._propagator.covers(self._growth.worst.lowest, k):
            made = slow_error(UNBOUNDED)
        return piece.first.worst.after(k, lowest).plus(made)


def _combined(one: float, other: float) -> float:
    """Between a sum and a sum of squares: the two parts are not quite unrelated."""
    larger, smaller = max(one, other), min(one, other)
    return larger * (1 + (smaller / larger) ** 1.5) ** (2 / 3) if smaller else larger
