"""Steps in pseudo-time, which roughly follow the transient while the data are held."""

from __future__ import annotations

import numpy as np

from ...core.errors import NotFiniteError, SolveError
from ...linalg.pencil import EPS
from ...system.balance import Tangent
from . import reasons
from .equation import Equation
from .linear import LOOSE, SHIFT, Linearisation, Unsolved

#: What a step may have: a local error, as a share of the solution; and growth, and a departure
#: from the linearisation, as shares of its own change.
_ERROR, _GROWTH, _BENDING = 0.02, 0.3, 0.5
#: The most by which a step is longer than the last. A linear problem has no path to keep to.
_LENGTHENING, _LINEAR_LENGTHENING = 30.0, 1000.0
#: The longest step, over the time of the fastest decay; rounding would spoil a longer one. A
#: movement of which it leaves more than half has no end.
_LONGEST = 1 / (100 * SHIFT)
#: A nonlinear step is checked against the equation, and so may be this long if its movement
#: would have slowed after _AHEAD more like it.
_LONGEST_CHECKED, _AHEAD = 1e17, 100.0
#: A disturbance grows, or is turned round, if a step adds this share to it, or leaves minus that.
_NOTABLE = 0.02
#: Growth has run away once it has become so much faster, or has gone on for so many steps.
_RUNAWAY, _GROWING_STEPS = 1e12, 400
#: So has an ignition, which is a growth that became this much faster, once u is so many times
#: its size then. An Arrhenius source levels off only at temperatures that mean nothing.
_IGNITION, _SCORCHED = 1e6, 100.0
#: A function with no value is to blame if it was met within so many steps of the end.
_LATELY = 20
#: A net inflow is rounding below these shares of the load, and of the terms of the conduction,
#: which is summed with extra digits.
_LOAD_NOISE, _CONDUCTION_NOISE = 1e-12, 1e-20
#: A step has moved the state notably if it changes this share of it.
_MOVED = 1e-3
#: Growth that sets in at this multiple of the rate has been stepped into; it counts as that excess.
_TIPPED = 4.0
#: The linear solver may fail so often.
_MOST_FAILURES = 8


class March:
    """Linearly implicit Euler steps of length 1/rate. Every method is collective.

    Attributes:
        state, change: where it is, and the last step.
        resting: whether nothing but rounding is left to move the state.
        slowest: the least rate of decay that has moved it notably; infinite if none has.
        least_rate: a limit on the steps, which the caller may set.
    """

    def __init__(self, equation: Equation, linear: Linearisation) -> None:
        self._equation, self._linear = equation, linear
        self.state, self.change = equation.start, np.zeros_like(equation.start)
        self._inflow, self._tangent = equation.inflow(self.state), equation.tangent(self.state)
        storing, losing = self._tangent.diagonals
        pace = np.abs(self._inflow / storing) / equation.floors(self.state)[equation.species]
        self.first_rate = (
            equation.largest(np.abs(losing / storing)) or equation.largest(pace) / _ERROR or 1.0
        )
        self.rate = self._least = self.first_rate
        #: The least rate since the present growth began.
        self._calmest = self.rate
        #: The size of the state when a growth became an ignition.
        self._ignited: float | None = None
        #: The last step at which a function had no value, and its error.
        self._blocked: tuple[int, Exception] | None = None
        self.resting, self.slowest, self.least_rate = False, np.inf, 0.0
        self._floor, self._longest = 0.0, _LONGEST
        self.steps = self.rejected = self._growing = self._failures = 0

    def advance(self) -> None:
        """Try one step. Raises SolveError once it is clear that no steady state lies ahead."""
        equation, failure = self._equation, None
        self.rate = max(self.rate, self.least_rate, self._floor)
        try:
            excess = self._attempt()
        except NotFiniteError as error:
            excess, failure = np.inf, error
            self._failures += isinstance(error, Unsolved)
        self.rejected += excess > 1
        if self._failures > _MOST_FAILURES:
            raise SolveError(f"No steady state was found. {failure}.")
        if failure:
            self._blocked = self.steps, failure
        if self._has_run_away():
            raise reasons.runaway(equation, self.state, self.change)
        if failure and self.rate > _RUNAWAY * self._least:
            raise reasons.blocked(failure)
        most = _LINEAR_LENGTHENING if equation.system.linear else _LENGTHENING
        self.rate /= float(np.clip(0.8 / max(excess, 1e-9) ** 0.6, 0.1, most))

    def verdict(self) -> SolveError:
        """Why it has not come to rest, when the steps have run out."""
        if self._ignited is not None:
            return reasons.runaway(self._equation, self.state, self.change)
        if self._blocked and self.steps - self._blocked[0] < _LATELY:
            return reasons.blocked(self._blocked[1])
        return reasons.restless(self._equation, self.state, self.change, self.steps + self.rejected)

    def _has_run_away(self) -> bool:
        equation = self._equation
        speed_up = self.rate / self._calmest if self._growing else 1.0
        if speed_up > _IGNITION and self._ignited is None:
            self._ignited = float(equation.seen.max())
        # Among species, one may grow from a mere trace and then burn out.
        scorched = self._ignited is not None and equation.count == 1
        scorched = scorched and equation.seen[0] > _SCORCHED * (self._ignited or np.inf)
        return scorched or speed_up > _RUNAWAY or self._growing > _GROWING_STEPS

    def _attempt(self) -> float:
        """The step's errors over what is allowed. It is taken if that is at most 1."""
        equation, linear, rate, tangent = self._equation, self._linear, self.rate, self._tangent
        linear.aim(self.state, rate, tangent)
        equation.work.linear_solves += 1
        change = linear.solve(self._inflow, LOOSE)
        stored, errors = rate * (tangent.storage @ change), equation.errors(change)
        scales = np.maximum(equation.seen, errors)
        moved = (errors > _MOVED * scales).any()
        # The rounding of a fast reaction could account for much, but mostly cancels.
        if not moved and (equation.totals(np.abs(stored) - self._noise(tangent)) <= 0).all():
            self.resting = True
            return 0.0
        # A species that is only about to appear has no size by which to judge its errors.
        known = equation.seen > 0 if equation.seen.any() else errors > 0
        weights = equation.weights(scales * known)
        if equation.norm(change, weights) == 0:
            weights = equation.weights(scales)
        size, once = equation.norm(change, weights), linear.relaxed(change)
        kept = equation.dot(once, change, weights) / size**2
        inflow, excess = equation.inflow(self.state + change), 0.0
        if not equation.system.linear:
            bending = equation.norm(linear.rough(inflow - stored), weights)
            lag = equation.norm(once - linear.relaxed(once), weights) / 2
            # A step that is longer than the time of a growth turns that round.
            growth = (kept - 1) / _GROWTH if kept > -_NOTABLE else np.inf
            excess = max(growth, bending / (_BENDING * size + 1e-9), (bending + lag) / _ERROR)
        if not excess <= 1:
            return excess
        state = self.state + change
        ahead = tangent if equation.system.linear else equation.tangent(state)
        if not equation.nature.passive and self._has_tipped(tangent, ahead):
            return _TIPPED
        losing, storing = (
            abs(equation.dot(diagonal * change, change, weights))
            for diagonal in reversed(tangent.diagonals)
        )
        self._floor = (losing / storing or SHIFT * self.first_rate) / self._longest
        if rate <= 2 * self._floor and kept > 0.5:
            self._at_longest(state, change, inflow, weights)
        if moved and kept < 0.5:
            pull = equation.dot(self._inflow, change, weights) / equation.dot(
                stored, change, weights
            )
            self.slowest = min(self.slowest, rate * max(pull - 1, 1.0))
        self._growing = self._growing + 1 if kept > 1 + _NOTABLE else 0
        self._least = min(self._least, rate)
        self._calmest = min(self._calmest, rate) if self._growing else rate
        self.state, self.change, self._inflow, self._tangent = state, change, inflow, ahead
        self.steps += 1
        equation.note(state, reached=True)
        equation.report(f"step in pseudo-time of {1 / rate:.1e}, change {errors.max():.1e}")
        return excess

    def _has_tipped(self, before: Tangent, after: Tangent) -> bool:
        """Whether a row now feeds itself far faster than the step could show.

        That is what a concentration does when it overshoots zero, by however little.
        """
        storing, losing = after.diagonals
        tipped = (before.diagonals[1] >= 0) & (-losing > _TIPPED * self.rate * storing)
        return self._equation.comm.any(tipped.any())

    def _at_longest(
        self, state: np.ndarray, change: np.ndarray, inflow: np.ndarray, weights: np.ndarray
    ) -> None:
        """Deal with a movement that even the longest step does not bring to an end."""
        equation = self._equation
        if equation.system.linear or self._is_endless(state, change, inflow, weights):
            raise reasons.drift(equation, state, change, inflow)
        if (_AHEAD * equation.errors(change) <= equation.tolerances(state)).all():
            self.resting = True  # The last trace of a species fades ever more slowly.
        elif self._longest < _LONGEST_CHECKED:
            self._longest *= 10
        else:
            raise reasons.unresolved(equation, state, change)

    def _is_endless(
        self, state: np.ndarray, change: np.ndarray, inflow: np.ndarray, weights: np.ndarray
    ) -> bool:
        """Whether the step would still be the same far ahead."""
        equation = self._equation
        try:
            slowing = self._linear.rough(equation.inflow(state + _AHEAD * change) - inflow)
        except NotFiniteError:
            return True
        return equation.norm(slowing, weights) <= 0.1 * equation.norm(change, weights)

    def _noise(self, tangent: Tangent) -> np.ndarray:
        """The part of each row's inflow that rounding could account for."""
        equation, system = self._equation, self._equation.system
        doubt = equation.balance.doubt
        terms = _CONDUCTION_NOISE * np.abs(tangent.stiffness.diagonal())
        terms = terms if doubt is None else terms + 64 * doubt
        if tangent.gain is not None:
            terms += 16 * EPS * np.abs(tangent.gain.diagonal())
        load = system.load(equation.t, None if system.linear else self.state)
        values = np.maximum(np.abs(self.state), equation.scales(self.state)[equation.species])
        return terms * values + _LOAD_NOISE * np.abs(load)
