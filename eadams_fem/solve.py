"""The two ways to run a problem. Both pick an engine and hand it to the time loop."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, Literal

from numpy.typing import ArrayLike

from .core.errors import EAdamsError, InputError
from .engines import Method, Wishes, choose_engine
from .exponential.paper import PaperEstimators
from .fem.problem import Problem
from .io.checkpoints import Checkpointer, Checkpoints, setting_up
from .io.results import closing, report_from
from .phi.plan import PhiMethod
from .stepping.ending import Ending
from .stepping.events import Event
from .stepping.monitor import Monitor
from .stepping.observer import Observer
from .stepping.progress import Progress
from .stepping.run import Run
from .stepping.settings import Settings
from .stepping.solution import Solution
from .stepping.stages import Stages
from .stepping.step import Step
from .stepping.steps import Steps
from .stepping.sweep import Breakdown
from .system.matrix_problem import MatrixProblem
from .system.system import System, discretize
from .total.assessment import is_asked
from .total.transient import Original, RunAssessor


def solve(
    problem: Problem | MatrixProblem,
    span: Sequence[float],
    *,
    method: Method | None = None,
    steps: Steps | None = None,
    save_at: ArrayLike | None = None,
    breakpoints: ArrayLike = (),
    estimate_error: bool = True,
    paper_estimators: PaperEstimators | None = None,
    backend: Literal["petsc", "scipy"] | None = None,
    phi: PhiMethod = "auto",
    progress: bool = False,
    monitors: Sequence[Monitor] = (),
    keep: Literal["all", "last"] = "all",
    checkpoints: Checkpoints | None = None,
    events: Mapping[str, Event] | None = None,
    after: Solution | None = None,
    track: bool = False,
    total_error: bool | Literal["auto"] = False,
) -> Solution:
    """Follow a problem in time. Collective.

    Args:
        problem: what to solve.
        span: the start and the end.
        method: ``EAdams()``, ``EAdams2()`` or ``BDF()``; by default it is chosen from the problem.
        steps: ``Adaptive()``, the default, ``Uniform``, ``Grid`` or ``Algorithm1``.
        save_at: increasing times; by default the start and the end. They do not cut steps short.
        breakpoints: times at which the data jump or have a corner. A step ends at each, unless
            a linear problem has so many that steps cross them, exactly.
        estimate_error: False switches off the estimate and the bound, and with them the check
            that ``Adaptive`` has met its tolerance.
        paper_estimators: asks for ``solution.paper``.
        backend: "petsc" or "scipy"; by default PETSc if it is installed.
        phi: forces "shift-invert", "polynomial" or "pade" for the φ-products.
        progress: shows a bar on a terminal, and plain lines in a log.
        monitors: such as ``Results``, which writes files as the run goes.
        keep: "last" holds only the last saved field in ``solution.u``.
        checkpoints: where and how often to write them, and whether to resume.
        events: by name, levels whose times of crossing go into ``solution.events``.
        after: a finished run that ended where this span starts. Its last field and its error
            take the place of the initial data.
        track: follow the run between the saved times, for ``solution.heat``, ``energy`` and
            ``peak``.
        total_error: solves again in a richer space, for ``solution.total_error`` and for error
            bars that cover the mesh's error too. "auto" does so if it adds only a few seconds.

    Returns:
        The fields at the saved times, with their errors.

    Raises:
        InputError: if an argument cannot be used.
        SolveError: if the run fails or misses its tolerance. It carries the solution so far.

    Examples:
        >>> bar = ea.Problem(
        ...     ea.BoxMesh([50]), initial=lambda x: np.sin(np.pi * x[0]), dirichlet={"boundary": 0}
        ... )
        >>> ea.solve(bar, (0, 0.1)).probe([0.5]).round(3).tolist()
        [[1.0], [0.373]]
    """
    settings = Settings.checked(span, steps, breakpoints, estimate_error, save_at, events)
    wishes = Wishes.checked(method, settings.steps, phi, paper_estimators)
    if keep not in ("all", "last"):
        raise InputError(f"keep must be 'all' or 'last', not {keep!r}.")
    if not isinstance(monitors, Sequence) or not all(isinstance(m, Monitor) for m in monitors):
        raise InputError("monitors must be a list, such as [Results('out')].")
    if not isinstance(checkpoints, Checkpoints | None):
        raise InputError(f"checkpoints must be Checkpoints(directory), not {checkpoints!r}.")
    monitors = [*([Progress()] if progress else []), *monitors]
    assessor = RunAssessor(total_error, keep == "all") if is_asked(total_error, problem) else None
    monitors += [assessor] if assessor else []
    with setting_up(checkpoints), assessor or nullcontext():
        system = discretize(problem, backend)
        every = keep == "all" or any(monitor._revisits for monitor in monitors)
        # A checkpoint holds the flows themselves, which are far smaller than what they come from.
        now = track or (every and checkpoints is not None)
        observer = Observer(settings, track, "now" if now else "all" if every else "last")
        report_from(observer.tracker, monitors)
        monitors = [observer, *monitors]
        run = _run(system, wishes, settings, after, monitors, keep == "all")
        with (
            run.stages.board.live(),
            Checkpointer(run, checkpoints, {"observer": observer}) as checkpointer,
            closing(monitors),
        ):
            try:
                solution = observer.complete(_finish(run, checkpointer))
            finally:
                run.close()
            if assessor:
                again = partial(
                    _again if progress and system.comm.rank == 0 else solve,
                    breakpoints=breakpoints,
                    backend=backend,
                    progress=progress,
                    track=track,
                )
                options = {"method": method, "phi": phi, "paper_estimators": paper_estimators}
                original = Original(problem, settings, after, options, again)
                solution = assessor.complete(solution, original, monitors)
            for monitor in monitors:
                monitor.end(solution, None)
            checkpointer.after_end()
    return solution


def _again(*arguments: Any, **options: Any) -> Solution:
    """Says why the progress starts from nothing once more."""
    print("Solving again, for the error bars.", file=sys.stderr, flush=True)
    return solve(*arguments, **options)


def _run(
    system: System,
    wishes: Wishes,
    settings: Settings,
    after: Solution | None,
    monitors: Sequence[Monitor] = (),
    keep_all: bool = True,
) -> Run:
    ending = None if after is None else Ending.of(after, settings)
    stages = Stages(system, settings.span, settings.steps)
    stops = any(event.stop for event in settings.events.values())
    if wishes.paper and (ending or stops or system.switches or len(stages.numbers) > 1):
        raise InputError(
            "The paper's estimators and Algorithm 1 hold for one unbroken run. They cannot go with "
            "switches, During, after or an event that stops the run; use Adaptive or given steps."
        )
    with stages.board.live():
        lineup = choose_engine(stages, wishes, settings.steps)
        return Run(stages, lineup, settings, monitors, keep_all, ending)


def _finish(run: Run, checkpointer: Checkpointer) -> Solution:
    try:
        checkpointer.begin()
        while True:
            try:
                for _ in run.steps():
                    checkpointer.after_step()
            except Breakdown as breakdown:
                if not run.recovers(breakdown):
                    raise
            else:
                if run.excess() <= 1:
                    run.conclude()
                    checkpointer.before_end()
                    return run.solution()
                run.tighten()
            checkpointer.discard()
            run.begin()
    except EAdamsError as error:
        run.fail(error)
        raise


def iterate(
    problem: Problem | MatrixProblem,
    span: Sequence[float],
    *,
    method: Method | None = None,
    steps: Steps | None = None,
    breakpoints: ArrayLike = (),
    estimate_error: bool = True,
    backend: Literal["petsc", "scipy"] | None = None,
    phi: PhiMethod = "auto",
    events: Mapping[str, Event] | None = None,
    after: Solution | None = None,
) -> Iterator[Step]:
    """The accepted steps of a run, for a loop of your own. Collective: all ranks leave it together.

    Args:
        problem: what to solve.
        span: the start and the end.
        method: as for ``solve``, like all that follow.
        steps: how they are chosen.
        breakpoints: times at which the data jump or have a corner.
        estimate_error: False switches off the estimate and the bound.
        backend: by default PETSc if it is installed.
        phi: forces a method for the φ-products.
        events: by name, levels whose crossings go into each step's ``events``.
        after: a finished run that ended where this span starts.

    Returns:
        An iterator over the steps.

    Raises:
        SolveError: after the last step, if the tolerance was missed, since steps that were handed
            out cannot be taken again. ``Adaptive(caution=...)`` cures that.

    Examples:
        >>> for step in ea.iterate(bar, (0, 1)):
        ...     if step.u.max() < 0.5:
        ...         break
        >>> step.t < 0.2
        True
    """
    settings = Settings.checked(span, steps, breakpoints, estimate_error, None, events)
    wishes = Wishes.checked(method, settings.steps, phi, None)
    run = _run(discretize(problem, backend), wishes, settings, after)
    return _with_switches(run, _steps(run))


def _with_switches(run: Run, steps: Iterator[Step]) -> Iterator[Step]:
    """The user's loop may run the same problem, so the switches are live only within a step."""
    while True:
        with run.stages.board.live():
            step = next(steps, None)
        if step is None:
            return
        yield step


def _steps(run: Run) -> Iterator[Step]:
    # A generator that is dropped half-way frees nothing itself, since freeing is collective.
    try:
        for number, step in enumerate(_onward(run), start=1):
            step.u  # noqa: B018 (computed now, so that it outlives the step)
            step.number = number
            yield step
        if (excess := run.excess()) > 1:
            advice = f"Use solve, which repeats the run, or {3 * excess:.0f} times the caution."
            raise run.missed("by these steps", advice, always=True)
        run.conclude()
    except EAdamsError as error:
        run.fail(error)
        run.close()
        raise
    run.close()


def _onward(run: Run) -> Iterator[Step]:
    """An engine that takes over first catches up, unseen, with the steps that were handed out."""
    reached, worst = run.timeline.start, None
    while True:
        run.begin()
        run.saved.notice(worst)
        try:
            for step in run.steps(until=reached):
                if step.t > reached:
                    reached, worst = step.t, run.saved.notice(run.sweep.estimates)
                    yield step
            return
        except Breakdown as breakdown:
            if not run.recovers(breakdown, may_tighten=False):
                raise
