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
#: A disturbance grows, or is turned round, if a step adds this share to it, or leaves minus that.
_NOTABLE = 0.02
#: Growth has run away once it has become so much faster, or has gone on for so many steps.
_RUNAWAY, _GROWING_STEPS = 1e12, 400
#: A net inflow is rounding below these shares of the load, and of the terms of the conduction,
#: which is summed with extra digits.
_LOAD_NOISE, _CONDUCTION_NOISE = 1e-12, 1e-20
#: A step has moved the state notably if it changes this share of it.
_MOVED = 1e-3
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
        self.rate = self._calmest = self.first_rate
        self.resting, self.slowest, self.least_rate = False, np.inf, 0.0
        self._floor = 0.0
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
        if self.rate > _RUNAWAY * self._calmest or self._growing > _GROWING_STEPS:
            if self._growing:
                raise reasons.runaway(equation, self.state, self.change)
            if failure:
                raise reasons.blocked(failure)
        most = _LINEAR_LENGTHENING if equation.system.linear else _LENGTHENING
        self.rate /= float(np.clip(0.8 / max(excess, 1e-9) ** 0.6, 0.1, most))

    def _attempt(self) -> float:
        """The step's errors over what is allowed. It is taken if that is at most 1."""
        equation, linear, rate, tangent = self._equation, self._linear, self.rate, self._tangent
        linear.aim(self.state, rate, tangent)
        equation.work.linear_solves += 1
        change = linear.solve(self._inflow, LOOSE)
        stored, errors = rate * (tangent.storage @ change), equation.errors(change)
        if (equation.totals(np.abs(stored)) <= equation.totals(self._noise(tangent))).all():
            self.resting = True
            return 0.0
        # A species that is only about to appear has no size by which to judge its errors.
        known = equation.seen > 0 if equation.seen.any() else errors > 0
        scales = np.maximum(equation.seen, errors)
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
        losing, storing = (
            abs(equation.dot(diagonal * change, change, weights))
            for diagonal in reversed(tangent.diagonals)
        )
        self._floor = (losing / storing or SHIFT * self.first_rate) / _LONGEST
        if rate <= 2 * self._floor and kept > 0.5:
            raise reasons.drift(equation, state, change, inflow)
        self._tangent = tangent if equation.system.linear else equation.tangent(state)
        if (errors > _MOVED * scales).any() and kept < 0.5:
            pull = equation.dot(self._inflow, change, weights) / equation.dot(
                stored, change, weights
            )
            self.slowest = min(self.slowest, rate * max(pull - 1, 1.0))
        self._growing = self._growing + 1 if kept > 1 + _NOTABLE else 0
        self._calmest = min(self._calmest, rate) if self._growing else rate
        self.state, self.change, self._inflow = state, change, inflow
        self.steps += 1
        equation.note(state, reached=True)
        equation.report(f"step in pseudo-time of {1 / rate:.1e}, change {errors.max():.1e}")
        return excess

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
