"""Inexact Newton iteration for ``rate · (storage − target) + drag = inflow − offset``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.errors import NotFiniteError
from ..linalg.work import Work
from ..system.balance import Balance, Diagonals, Point, Tangent
from ..system.system import System
from .anderson import Anderson
from .gauge import Gauge
from .linear_solver import LinearSolver
from .stage import Goal, Stage
from .strategy import Strategy

#: A linear solve aims at this share of what the iteration may leave.
_LINEAR_SHARE = 0.3
#: The range of its relative residual. A predictor of high order amplifies what a looser one
#: leaves, and a tighter one is wasted on a linearisation.
_TIGHTEST, _LOOSEST = 1e-4, 0.03
#: Without such a predictor it may be this loose, and a change of at most so many times what the
#: iteration may leave is not checked.
_LOOSEST_UNAMPLIFIED, _SLIGHT = 0.15, 3.0
#: Where some rows pass a corner, an iteration leaves about this share however exact its solve is.
_PAST_CORNERS = 0.04
#: If an iteration leaves more than this share of the error, the tangent is taken anew.
_SLOW = 0.1
#: An error that falls no further than to this share may be down to rounding.
_STALLED = 0.5
#: A stiff system amplifies that by k·λmax, so a stall is accepted at this multiple of the goal,
#: or at this share of the solution. The error estimate includes what is left.
_STALL_LEEWAY, _NOISE = 10.0, 1e-7
#: An error that has grown by this factor will not come back.
_DIVERGED = 1e6
#: How often a change is halved to bring the state back to where the functions have values.
_RETREATS = 3
#: After so many iterations, which may be a cycle at a melting front, changes are searched along.
_UNGUARDED = 10
#: The search's most trials, the range of its cuts, and the share of overshoot that it accepts.
_TRIALS, _CUTS, _OVERSHOOT = 12, (0.25, 0.9), 1e-3


class NoConvergence(NotFiniteError):
    """Newton's method has failed; a shorter step may succeed."""


class Newton:
    """Every method is collective."""

    def __init__(
        self, system: System, balance: Balance, gauge: Gauge, strategy: Strategy, work: Work
    ) -> None:
        self.balance, self._gauge, self._work, self._comm = balance, gauge, work, system.comm
        self._linear = LinearSolver(system, strategy, work)
        self._tangent: Tangent | None = None
        self._anderson, self._loose = None, strategy.rough
        if strategy.rough and (fixed := balance.fixed_part) is not None:
            self._anderson = Anderson(balance, fixed, self._linear, gauge, work)

    def at(self, t: float, state: np.ndarray) -> Point:
        self._work.evaluated(t)
        return self.balance.at(t, state)

    def on(self, stage: Stage, state: np.ndarray) -> Point:
        """The point at the stage's time, with its drag."""
        point, position = self.at(stage.t, state), self.balance.position(stage.t, state)
        if position is None:
            return point
        velocity = stage.rate * (position - stage.origin)
        return replace(point, drag=self.balance.drag(stage.t, state, velocity))

    def inflow(self, t: float, state: np.ndarray) -> np.ndarray:
        self._work.evaluated(t)
        return self.balance.inflow(t, state)

    def linearize(self, t: float, state: np.ndarray, floors: np.ndarray) -> Tangent:
        if self._tangent is None or not self.balance.constant_tangent:
            self._tangent = self.balance.tangent(t, state, floors)
        return self._tangent

    def diagonals(self, t: float, state: np.ndarray, floors: np.ndarray) -> Diagonals:
        """Those of the tangent; without a source that need never be differentiated."""
        if self._anderson is not None:
            return self._anderson.fixed.diagonals
        return self.linearize(t, state, floors).diagonals

    def solve(
        self, stage: Stage, guess: np.ndarray, goal: Goal, near: Point | None = None
    ) -> Point:
        """Raises NoConvergence or NotFiniteError.

        ``near`` is a point at the same time that has just been solved for, whose tangent will do.
        """
        if near is not None and self.balance.constant_tangent:
            point = self.balance.moved(near, guess - near.state)
        else:
            point = self.on(stage, guess)
        if self._anderson is not None and self._anderson.suits(stage):
            self._tangent = None
            if (found := self._anderson.solve(stage, point, goal)) is not None:
                return found
        previous = first = np.inf
        if near is None or self._tangent is None or self.balance.cornered:
            self.linearize(stage.t, guess, goal.floors)
        self._aim(stage)
        # One iteration is always made: the guess alone is an explicit method, and unstable.
        for iteration in range(goal.iterations + 1):
            # Beyond a corner the old tangent says nothing of the error.
            if renewed := iteration and self.balance.cornered:
                self.linearize(stage.t, point.state, goal.floors)
                self._aim(stage)
            residual = stage.residual(point)
            rough = self._linear.precondition(residual)
            error = self._gauge.ratio(rough, goal.allowed)
            first = first if iteration else error
            stalled = error > _STALLED * previous and self._is_noise(rough, point, goal)
            if error == 0 or (iteration and (error <= 1 or stalled)):
                return point
            if iteration == goal.iterations or not error < _DIVERGED * first:
                break
            if error > _SLOW * previous and not renewed:
                self.linearize(stage.t, point.state, goal.floors)
                self._aim(stage)
                rough = self._linear.precondition(residual)
            change = self._change(stage, residual, rough, _LINEAR_SHARE / error, goal)
            self._work.newton_iterations += 1
            if self._loose and stage.companion and error <= _SLIGHT:
                return self._move(stage, point, change)
            move = self._move if iteration < _UNGUARDED else self._search
            point, previous = move(stage, point, change), error
        raise NoConvergence(f"Newton's method does not converge {self._worst(rough, point, goal)}")

    def persist(self, stage: Stage, guesses: list[np.ndarray], goal: Goal, halvings: int) -> Point:
        """Where the step cannot be shortened: lead up to it through the solutions of shorter ones.

        The last of the guesses is the state before the step.
        """
        for guess in guesses:
            try:
                return self.solve(stage, guess, goal)
            except NotFiniteError:
                continue
        for remaining in reversed(range(halvings + 1)):
            point = self.solve(replace(stage, rate=stage.rate * 2**remaining), guess, goal)
            guess = point.state
        return point

    def respond(self, stage: Stage, point: Point, goal: Goal) -> Point:
        """The state and the storage one step from a point along its tangent."""
        tangent = self.linearize(point.t, point.state, goal.floors)
        self._aim(stage)
        residual = stage.residual(point)
        change = self._change(stage, residual, self._linear.precondition(residual), _LOOSEST, goal)
        storage = point.storage + tangent.storage @ change
        return replace(point, state=point.state + change, storage=storage)

    def expect(self, solves: float) -> None:
        """See ``LinearSolver.expect``. Only a matrix without the source stays as it is."""
        if self._tangent is None or self.balance.constant_tangent:
            self._linear.expect(solves)

    def close(self) -> None:
        self._linear.close()

    def _is_noise(self, change: np.ndarray, point: Point, goal: Goal) -> bool:
        noise = np.maximum(_STALL_LEEWAY * goal.allowed, _NOISE * self._gauge.norms(point.state))
        return self._gauge.ratio(change, noise) <= 1

    def _aim(self, stage: Stage) -> None:
        assert self._tangent is not None
        self._linear.aim(self._tangent, stage.rate, stage.companion)

    def _change(
        self, stage: Stage, residual: np.ndarray, rough: np.ndarray, rtol: float, goal: Goal
    ) -> np.ndarray:
        linear, weights = self._linear, self._gauge.weights(goal.allowed)
        loosest = _LOOSEST_UNAMPLIFIED if self._loose and stage.companion else _LOOSEST
        rtol = min(max(rtol, _TIGHTEST), loosest)
        if self._loose and self.balance.cornered:
            rtol = max(rtol, _PAST_CORNERS)
        change = linear.refine(rough, rtol, weights)
        if change is None and not linear.is_fresh:
            linear.renew()
            change = linear.refine(linear.precondition(residual), rtol, weights)
        if change is None:
            raise NoConvergence("The linear solver in Newton's method does not converge")
        return change

    def _move(self, stage: Stage, point: Point, change: np.ndarray) -> Point:
        for _ in range(_RETREATS):
            try:
                return self.on(stage, self.balance.limited(point.state, change))
            except NotFiniteError:
                change = change / 2
        return self.on(stage, self.balance.limited(point.state, change))

    def _search(self, stage: Stage, point: Point, change: np.ndarray) -> Point:
        """Move only as far as the residual points the same way.

        For conduction the residual is the downhill slope of a convex energy, which then falls.
        """
        moved, residual = self._move(stage, point, change), stage.residual(point)
        way = moved.state - point.state
        if (slope := self._comm.dot(way, residual)) <= 0:
            way, slope = change, self._comm.dot(change, residual)
            if slope <= 0:
                return moved
            moved = self.on(stage, point.state + way)
        share = 1.0
        for _ in range(_TRIALS):
            beyond = self._comm.dot(way, stage.residual(moved))
            if beyond >= -_OVERSHOOT * slope:
                break
            share *= float(np.clip(slope / (slope - beyond), *_CUTS))
            moved = self.on(stage, point.state + share * way)
        return moved

    def _worst(self, change: np.ndarray, point: Point, goal: Goal) -> str:
        """Where the iteration is furthest out."""
        found = []
        if len(change):
            with np.errstate(all="ignore"):
                sizes = np.nan_to_num(
                    np.abs(change) / self._gauge.on_rows(goal.allowed), nan=np.inf
                )
            row = int(np.argmax(sizes))
            found = [(sizes[row], f"{self.balance.place(row)}, where u = {point.state[row]:.6g}")]
        return max(pair for part in self._comm.allgather(found) for pair in part)[1]
