"""The steady state of a problem."""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Literal

import numpy as np

from .core.checks import check_number
from .core.errors import EAdamsError, InputError, SolveError
from .fem.linearity import inflow_is_linear, is_passive
from .fem.problem import Problem
from .fem.system import has_mesh
from .implicit.steady.equation import Equation, Nature
from .implicit.steady.search import Found, Search
from .io.results import closing
from .linalg.threads import one_thread
from .stepping.monitor import Monitor, Snapshot
from .stepping.solution import Solution, Stats
from .stepping.steps import Adaptive
from .system.matrix_problem import MatrixProblem
from .system.system import Discretizable, System, discretize
from .total.assessment import is_asked
from .total.steady import with_total_error

#: Progress is reported at most this often, in seconds.
_REPORT_EVERY = 1.0
#: An error above this share of the range of u is worth a warning, unless u is uniform to within
#: _UNIFORM of its size.
_NOTABLE, _UNIFORM = 0.03, 1e-9


def steady(
    problem: Problem | MatrixProblem,
    *,
    t: float = 0.0,
    rtol: float = 1e-6,
    atol: float | Mapping[str, float] = 0.0,
    backend: str | None = None,
    monitors: Sequence[Monitor] = (),
    progress: bool = False,
    total_error: bool | Literal["auto"] = False,
) -> Solution:
    """The stable steady state that ``initial`` leads to, as a solution with one row. Collective.

    Its ``error_estimate`` is the RMS distance to the exact steady state on the same mesh.

    Args:
        problem: what to solve.
        t: the time at which data that depend on time are read.
        rtol: each species' error must be below atol + rtol · its RMS size. The iteration goes four
            digits further if rounding allows.
        atol: a number, or a dict by species.
        backend: "petsc" or "scipy"; by default PETSc if it is installed.
        monitors: such as ``Results``. They get the span ``(t, t)``, one snapshot and no step.
        progress: prints how the iteration goes.
        total_error: solves again in a richer space, as in ``solve``.

    Returns:
        A solution with one saved time.

    Raises:
        InputError: if an argument cannot be used.
        SolveError: if there is no stable steady state, or the tolerance is missed.

    Examples:
        >>> heated = ea.Problem(ea.BoxMesh([10]), source=8, dirichlet={"boundary": 0})
        >>> ea.steady(heated).probe([0.5]).round(6).tolist()
        [[1.0]]
    """
    check_number("t", t)
    t, accuracy = float(t), Adaptive(rtol, atol)
    if not isinstance(monitors, Sequence) or not all(isinstance(m, Monitor) for m in monitors):
        raise InputError("monitors must be a list, such as [Results('out')].")
    assessed = is_asked(total_error, problem)
    system = discretize(problem, backend)
    if system.switches:
        raise InputError(
            f"A problem with switches ({', '.join(map(repr, system.switches))}) has no single "
            "steady state. Follow it with solve, or give the data of one position of each switch."
        )
    with one_thread():
        system = system.during(t)
        doubts = system.prepare([t]).warnings
        run = _Run(
            Equation(system, t, _nature(problem, system, t), accuracy, _reporter(system, progress))
        )
    with closing(monitors):
        for monitor in monitors:
            monitor.begin(system, (t, t), 0)
        try:
            with one_thread():
                solution = run.finish(doubts)
                assert solution.error_estimate is not None
                snapshot = Snapshot(0, t, solution.u[0], float(solution.error_estimate[0]), None)
                for monitor in monitors:
                    monitor.save(snapshot)
        except EAdamsError as error:
            error.time, error.solution = t, run.solution()
            for monitor in monitors:
                # The first error is the one to report.
                with suppress(EAdamsError):
                    monitor.end(error.solution, error)
            raise
        if assessed:
            again = partial(steady, t=t, rtol=rtol, atol=atol, backend=backend, progress=progress)
            solution = with_total_error(total_error, problem, solution, again, monitors)
        for monitor in monitors:
            monitor.end(solution, None)
    return solution


def _nature(problem: Discretizable, system: System, t: float) -> Nature:
    if not (isinstance(problem, Problem) and has_mesh(system)):
        return Nature(system.linear)
    equations = system.equations
    single = len(equations) == 1 and not system.custom_forms
    passive = single and is_passive(equations[0], problem._terms[0], t)
    return Nature(inflow_is_linear(equations), passive)


class _Run:
    """Every method is collective."""

    def __init__(self, equation: Equation) -> None:
        self._equation, self._system, self._search = equation, equation.system, Search(equation)
        self._found: Found | None = None
        self._warnings: list[str] = []

    def finish(self, doubts: Sequence[str]) -> Solution:
        """``doubts`` are those about the data."""
        equation = self._equation
        # The initial values are a mere guess, unless their heat is conserved.
        on_initial = [text for text in doubts if "its heat content" in text]
        self._warn([text for text in doubts if text not in on_initial])
        self._found = found = self._search.run()
        self._warn(on_initial if found.conserving else [])
        self._warn([*found.warnings, *equation.balance.verify(equation.t, found.state).values()])
        self._judge(found)
        return self.solution()

    def solution(self) -> Solution:
        """It has no row while no state has been found."""
        equation, system, found = self._equation, self._system, self._found
        t, work, rows = equation.t, equation.work, slice(0 if found is None else 1)
        state = equation.start if found is None else found.state
        reason = "the problem is linear" if equation.nature.linear else "Newton's method"
        if found is not None and found.conserving:
            reason = "steps in pseudo-time, which conserve the initial heat"
        elif self._search.steps:
            reason = "steps in pseudo-time, and then Newton's method"
        stats = Stats(
            engine="steady",
            engine_reason=reason,
            steps=self._search.steps,
            rejected=self._search.rejected,
            passes=1,
            load_evaluations=work.load_evaluations,
            survey_evaluations=0,
            newton_iterations=work.newton_iterations,
            backend=system.backend.name,
            ranks=system.comm.size,
            unknowns=int(system.comm.sum(float(len(state)))),
            **work.summary(),
        )
        return Solution(
            t=np.array([t])[rows],
            u=np.array([system.expand(t, state)])[rows],
            error_estimate=np.array([] if found is None else [self._joined(found.errors)]),
            error_bound=None,
            tolerance=self._joined(equation.tolerances(state)),
            step_times=np.array([t]),
            step_orders=np.zeros(0, dtype=int),
            stats=stats,
            warnings=tuple(self._warnings),
            paper=None,
            _system=system,
        )

    def _judge(self, found: Found) -> None:
        equation, system = self._equation, self._system
        field = np.atleast_2d(system.expand(equation.t, found.state))
        lows = system.comm.min(field.min(axis=1, initial=np.inf))
        highs = system.comm.max(field.max(axis=1, initial=-np.inf))
        names = [repr(name) for name in system.species] or ["u"]
        tolerances = equation.tolerances(found.state)
        for name, error, tolerance, spread, size in zip(
            names, found.errors, tolerances, highs - lows, equation.seen, strict=True
        ):
            if not error <= tolerance:
                raise SolveError(
                    f"The steady state misses its tolerance of {tolerance:.3g}: the estimated "
                    f"error of {name} is {error:.3g}. Rounding limits it, as when a good conductor "
                    "with very small cells is barely cooled. Loosen rtol, give an atol, use larger "
                    "cells there, or measure u from the ambient value."
                )
            if error > _NOTABLE * spread > _NOTABLE * _UNIFORM * size:
                self._warn(
                    [
                        f"The tolerance is met, but the error of {error:.2g} is not small beside "
                        f"the range of {name}, which is {spread:.2g}. To resolve the variation, "
                        "tighten rtol, or measure u from the ambient value."
                    ]
                )

    def _joined(self, by_species: np.ndarray) -> float:
        shares = np.sqrt(self._system.volumes / self._system.volume)
        return float(np.hypot.reduce(np.append(shares * by_species, 0.0)))

    def _warn(self, texts: Sequence[str]) -> None:
        for text in texts:
            self._warnings.append(text)
            warnings.warn(text, stacklevel=4)


def _reporter(system: System, progress: bool) -> Callable[[str], None]:
    began, reported = time.monotonic(), -np.inf

    def report(text: str) -> None:
        nonlocal reported
        if progress and system.comm.rank == 0 and time.monotonic() - reported > _REPORT_EVERY:
            reported = time.monotonic()
            print(f"steady: {text}, {reported - began:.0f} s", file=sys.stderr, flush=True)

    return report
