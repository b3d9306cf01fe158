"""Solving to an accuracy: an adaptive study whose goal is the error bars of the total error."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Unpack

import numpy as np

from ..core import signals
from ..core.checks import check_count, check_name, check_number
from ..core.comm import Comm
from ..core.errors import EAdamsError, InputError, SolveError
from ..fem.problem import Problem
from ..fem.system import on_mesh
from ..io.checkpoints import Checkpoints
from ..solve import solve
from ..steady import steady
from ..stepping.monitor import Monitor
from ..stepping.solution import Solution
from ..stepping.step import Step
from ..stepping.steps import Adaptive
from ..system.system import discretize
from ..total.bars import quietly
from .arguments import AccuracyOptions, completed
from .outcome import JudgedLevel, Study
from .quantities import Quantities
from .refinement import climb
from .search.forecast import ForecastLadder
from .search.goal import AccuracyGoal
from .search.record import AccuracyRecord as AccuracyRecord
from .search.runner import DISTRUST, AccuracyRunner, JudgedTrial
from .search.wishes import Accuracy, read_wishes
from .tables import level_line

#: Far more than the limit on the size leaves room for.
_MOST_LEVELS = 60
_LAST_RUN_OPTIONS: tuple[str, ...] = ("monitors", "checkpoints")
_SHARED_OPTIONS = ("backend", "progress", "monitors", "total_error")
_STEADY_OPTIONS = ("t", "rtol", "atol", *_SHARED_OPTIONS)
_SOLVE_OPTIONS = (
    *("method", "steps", "save_at", "breakpoints", "phi", "keep", "checkpoints", "events"),
    *("track", "estimate_error", *_SHARED_OPTIONS),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class AccurateSolution(Solution):
    """A ``Solution`` with its total error, and how it was found.

    Attributes:
        study: the levels that were tried.
        problem: the problem on the mesh that was chosen.
    """

    study: Study = field(repr=False)
    problem: Problem = field(repr=False)


def solve_to_accuracy(
    problem: Problem,
    span: tuple[float, float] | None = None,
    *,
    field: Accuracy | None = None,
    probes: Mapping[str, tuple[Sequence[float] | float, Accuracy]] | None = None,
    means: Mapping[str | None, Accuracy] | None = None,
    minima: Mapping[str | None, Accuracy] | None = None,
    maxima: Mapping[str | None, Accuracy] | None = None,
    peaks: Mapping[str | None, Accuracy] | None = None,
    flows: Mapping[str, Accuracy] | None = None,
    heat: Mapping[str, Accuracy] | None = None,
    event_times: Mapping[str, float] | None = None,
    since: float | None = None,
    max_unknowns: int = 250_000,
    on_level: Callable[[Study], None] | None = None,
    **options: Unpack[AccuracyOptions],
) -> AccurateSolution:
    """Refine the mesh and the steps until the error bars are as small as asked. Collective.

    Each accuracy is a number in the units of its quantity, or a dict of those by species. It must
    hold at every saved time after the start. The degree of the elements stays as it is.

    Args:
        problem: its mesh is the first level, and may be coarse.
        span: ``(start, end)``, or None for the steady state.
        field: the accuracy of u, as an RMS over the body.
        probes: name → ``(point, accuracy)``.
        means: region or boundary → the accuracy of the mean of u there. None is the whole body.
        minima: likewise for the least value at each saved time.
        maxima: likewise for the largest.
        peaks: likewise for the largest value of the whole run.
        flows: boundary → the accuracy of its heat flow.
        heat: boundary → the accuracy of that flow, summed over time.
        event_times: the name of an event or a switch → the accuracy of its times.
        since: saved times before this one are not judged. The last always is.
        max_unknowns: the most nodes, times the species, of any refined mesh.
        on_level: called on every rank with the study so far, after each level.
        **options: those of ``solve``, such as ``save_at`` and ``events``, or of ``steady``.
            ``steps`` must be ``Adaptive``, and its tolerance serves only the first level.
            ``monitors`` and ``checkpoints`` follow one more run of the level that was chosen.

    Returns:
        The solution on the last mesh, with its total error and its error bars. Its ``study`` has
        the levels, and its ``problem`` has that mesh.

    Raises:
        InputError: if an argument cannot be used.
        SolveError: if the accuracy is missed. Its ``solution`` is the best that was found, and its
            ``study`` has the levels.

    Examples:
        >>> rod = ea.Problem(ea.BoxMesh([4]), source=8.0, dirichlet={"boundary": 0.0})
        >>> solution = ea.solve_to_accuracy(rod, probes={"near the end": (0.1, 1e-4)})
        >>> print(f"{solution.probe([[0.1]])[0, 0]:.3f}")
        0.360
    """
    settings: dict[str, Any] = {name: v for name, v in options.items() if v is not None}
    _check(problem, span, since, max_unknowns, settings)
    given: dict[str, Any] = {"field": field, "probes": probes, "means": means, "minima": minima}
    given |= {"maxima": maxima, "peaks": peaks, "flows": flows, "heat": heat}
    given["event_times"] = event_times
    wishes = read_wishes(problem, settings.get("events"), span is None, given)
    last_run = {name: settings.pop(name) for name in _LAST_RUN_OPTIONS if name in settings}
    progress, backend = settings.pop("progress", False), settings.get("backend")
    ends = completed(span, None, settings)[0]
    with quietly():
        space = on_mesh(discretize(problem, backend), "solve_to_accuracy").space
    watch = _Watch(space.comm)
    settings.pop("t", None)
    settings |= {"total_error": True, "monitors": [watch]}
    if span is not None:
        settings = {"steps": Adaptive(), "keep": "all", **settings}
        settings["track"] = settings.get("track", False) or bool(peaks or heat)
    followed = Quantities(None, None)
    runner = AccuracyRunner("accuracy", ends, None, followed, settings, wishes, since, [])
    study = Study("accuracy", "", None, halving=False, steady=span is None)
    goal = AccuracyGoal(_MOST_LEVELS, space.dim, space.degree)
    ladder = ForecastLadder(problem, backend, max_unknowns, lambda: goal.demand(study))

    best: JudgedTrial | None = None
    miss: EAdamsError | None = None
    try:
        for trial in climb(study, ladder, runner, goal):
            assert isinstance(trial, JudgedTrial)
            watch.check()
            if best is None or trial.level.rank <= best.level.rank:
                best = trial
            del trial  # It would hold memory that the next level needs.
            if progress and space.comm.rank == 0:
                print(level_line(study), file=sys.stderr, flush=True)
            with space.comm.agree("on_level"):
                if on_level:
                    on_level(study)
    except EAdamsError as error:
        if best is None or watch.stopped:
            # A checkpoint of a level that the whole search would not choose could not be resumed.
            error.study = study
            if best is not None:
                error.solution = _with_history(best.solution, study, best.problem)
            raise
        miss = error
    assert best is not None
    study.chosen = next(k for k, level in enumerate(study.levels) if level is best.level)
    study.message = None if miss is None else _complaint(best.level, miss)
    return _deliver(runner, best, study, miss, last_run, progress)


class _Watch(Monitor):
    """Ends the search on a signal to stop, such as a queue's warning. Collective."""

    def __init__(self, comm: Comm) -> None:
        self._comm, self.stopped = comm, False

    def step(self, step: Step) -> None:
        self.check()

    def check(self) -> None:
        if number := int(self._comm.max(float(signals.received()))):
            self.stopped = True
            raise signals.stop_error(
                number, "while the mesh was being chosen. A new run starts that search again."
            )


def _deliver(
    runner: AccuracyRunner,
    best: JudgedTrial,
    study: Study,
    miss: EAdamsError | None,
    last_run: dict[str, Any],
    progress: bool,
) -> AccurateSolution:
    """Return or raise the best level, once the user's monitors have seen it."""
    failure = None
    solution = _with_history(best.solution, study, best.problem)
    if any(last_run.values()):
        judge = runner.new_judge()
        options: dict[str, Any] = {**runner.options, **last_run, "progress": progress}
        options["monitors"] = [judge, *last_run.get("monitors", ())]
        try:
            with quietly():
                if runner.steady:
                    again = steady(best.problem, t=runner.span[0], **options)
                else:
                    options["steps"] = best.steps
                    again = solve(best.problem, runner.span, **options)
        except EAdamsError as error:
            # A folder that cannot be written must not cost the whole search.
            error.solution, error.study = solution, study
            raise
        doubts = [text for kind, text in again._assessment().doubts.items() if kind in DISTRUST]
        if miss is None and (doubts or max(reading.excess for reading in judge.readings) > 1):
            cause = "".join(doubts[:1]) or "Its error bars came out wider."
            failure = f"The accuracy was met, but not by the repeat that was recorded. {cause}"
        else:
            solution = _with_history(again, study, best.problem)
    for text in solution.warnings:
        warnings.warn(text, stacklevel=3)
    if text := study.message or failure or "":
        missed = SolveError(text)
        missed.solution, missed.study = solution, study
        raise missed from miss
    return solution


def _with_history(solution: Solution, study: Study, problem: Problem) -> AccurateSolution:
    parts = {item.name: getattr(solution, item.name) for item in fields(Solution)}
    return AccurateSolution(**parts, study=study, problem=problem)


def _complaint(best: JudgedLevel, miss: EAdamsError) -> str:
    label = max(best.bars, key=lambda label: best.bars[label] / best.accuracies[label])
    bar = f"a bar of {best.bars[label]:.2g}" if best.bars[label] < np.inf else "no finite bar"
    doubts = [text for kind, text in best.doubts.items() if text not in str(miss)]
    return (
        f"The accuracy was not reached: {str(miss).rstrip('.')}. The best level has "
        f"{best.figures['unknowns']:,} unknowns, and {bar} on {label!r}, where "
        f"{best.accuracies[label]:.3g} was asked for.{''.join(f' {text}' for text in doubts[:1])}"
    )


def _check(problem: Any, span: Any, since: Any, limit: Any, options: dict[str, Any]) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve_to_accuracy needs a Problem with a mesh, not a {type(problem).__name__}"
        )
    if problem.mesh is not problem.bare_mesh:
        raise InputError("a Basis cannot be refined; give its mesh and a degree")
    check_count("max_unknowns", limit)
    if since is not None:
        check_number("since", since)
    if "after" in options:
        raise InputError("after needs one mesh throughout; give that solution as initial instead")
    for name in options:
        if span is None and name in _SOLVE_OPTIONS and name not in _STEADY_OPTIONS:
            raise InputError(f"{name} is for a run in time; give a span, or leave it out")
        check_name("the call", name, "option", _STEADY_OPTIONS if span is None else _SOLVE_OPTIONS)
    for name in ("total_error", "estimate_error"):
        if not options.get(name, True):
            raise InputError(f"an accuracy cannot be checked with {name}=False; leave that out")
    if not isinstance(options.get("steps", Adaptive()), Adaptive):
        raise InputError("the steps are chosen for the accuracy; give Adaptive steps, or none")
    monitors = options.get("monitors", ())
    if not isinstance(monitors, Sequence) or not all(isinstance(m, Monitor) for m in monitors):
        raise InputError("monitors must be a list, such as [Results('out')].")
    if not isinstance(options.get("checkpoints"), Checkpoints | None):
        raise InputError("checkpoints must be Checkpoints(directory).")
