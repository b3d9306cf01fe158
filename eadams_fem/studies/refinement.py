"""Refinement studies: solve on ever finer meshes or steps, and compare."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..core.comm import Comm
from ..core.errors import EAdamsError, InputError, SolveError
from ..fem.problem import Problem
from ..fem.system import on_mesh
from ..io.ownership import input_paths
from ..linalg.backends import select_backend
from ..mesh.size import check_memory, check_size
from ..system.system import Stored, discretize
from .arguments import StudyOptions, check_study, completed
from .goals import Goal, RelativeIndicator
from .identity import identity
from .ladders import AdaptiveLadder, Ladder
from .levels import Runner, Trial
from .outcome import Study
from .quantities import Quantities
from .store import StudyFolder

#: A number, or ``f(t, x, u)``.
Integrand = float | Callable[..., ArrayLike]


def study(
    problem: Problem,
    span: tuple[float, float] | None = None,
    *,
    refine: str = "space",
    levels: int | None = None,
    exact: Callable[[float, np.ndarray], ArrayLike] | None = None,
    probes: Mapping[str, Sequence[float] | float] | None = None,
    integrals: Mapping[str, Integrand | Mapping[str, Integrand]] | None = None,
    means: Sequence[str | None] | None = None,
    flows: Sequence[str] | None = None,
    target: float | None = None,
    fraction: float = 0.5,
    max_cells: int | None = None,
    directory: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    title: str = "",
    on_level: Callable[[Study], None] | None = None,
    inputs: Sequence[str | os.PathLike[str]] = (),
    **options: Unpack[StudyOptions],
) -> Study:
    """Solve a problem on several levels, of which it is itself the first. Collective.

    Args:
        problem: the first level.
        span: ``(start, end)``, or None to study the steady state.
        refine: ``"space"``, ``"time"``, ``"both"``, or ``"adaptive"`` for local refinement.
        levels: how many: 4 by default. With a ``target``, the most: 30 by default.
        exact: a known solution ``f(t, x)``, with a row for each species.
        probes: name → point, read at the end time.
        integrals: name → ``f(t, x, u)`` or a dict of those by region, integrated over the mesh at
            the end time. With nothing else to follow, u is integrated.
        means: the regions or boundaries over which u is averaged; None is the whole body.
        flows: the boundaries whose heat flow into the body is followed.
        target: the relative spatial indicator at which adaptive refinement ends.
        fraction: the part of the squared indicator that each adaptive step refines.
        max_cells: a limit on the size of any level, beside that which memory sets.
        directory: where to keep the summary, tables and plots; updated after every level.
        resume: go on from the levels in ``directory``.
        overwrite: replace them.
        title: for the plots and the summary.
        on_level: called on every rank with the study so far, after each level.
        inputs: files that the study reads, which are never replaced or removed.
        **options: for ``solve``, such as ``method``, ``steps``, ``save_at`` and ``events``; or for
            ``steady``, such as ``t``.

    Returns:
        The levels, with their errors, observed orders and extrapolated values.

    Raises:
        InputError: if an argument cannot be used.
        SolveError: a run failed, the target was missed, or SIGTERM or SIGUSR1 stopped a study
            that has a directory. Its ``study`` has the finished levels.

    Examples:
        >>> found = ea.study(bar, (0, 0.1), levels=3, probes={"middle": 0.5})
        >>> middle = found.extrapolations["middle"]
        >>> print(f"{middle.extrapolated:.6f} at order {middle.order:.1f}")
        0.372708 at order 2.0
    """
    levels = (4 if target is None else 30) if levels is None else levels
    check_study(problem, span, refine, levels, target, fraction, options)
    if (resume and overwrite) or (resume and directory is None):
        raise InputError("resume needs a directory, and cannot go with overwrite")
    comm = select_backend(options.get("backend"), problem.comm).comm
    splits, mesh = refine in ("space", "both"), problem.bare_mesh
    ranks = comm.size if max_cells is None else 1
    cells = check_size(mesh, problem.refine + (levels - 1) * splits, ranks, max_cells)
    check_memory(mesh, cells, problem.degree, len(problem.species or "u"), comm)
    read = input_paths(inputs)
    span, settings = completed(span, exact, options)
    runner = Runner(refine, span, exact, Quantities(probes, integrals, means, flows), settings)
    ladder = Ladder(problem, splits)
    if refine == "adaptive":
        ladder = AdaptiveLadder(problem, comm, fraction, max_cells)
    system = on_mesh(discretize(ladder.first, options.get("backend")), "a study")
    result = runner.new_study(title, system.space.degree)
    result.carried = not runner.steady and any(
        isinstance(terms.initial, Stored) for terms in (problem, *problem._terms)
    )

    folder = None
    if directory is not None:
        choices = [refine, fraction, list(probes or ()), list(integrals or ()), exact is None]
        folder = StudyFolder(Path(directory), identity(system, runner, choices), comm)
        runner.options["monitors"] = [folder]
    with nullcontext() if folder is None else folder.held():
        if folder is not None:
            result.levels, marks = folder.open(
                result, mesh, read, resume=resume, overwrite=overwrite
            )
            ladder.resume(marks)
        result.mesh = ladder.mesh
        goal = Goal(levels) if target is None else RelativeIndicator(levels, target)
        _follow(climb(result, ladder, runner, goal), result, ladder, folder, on_level, comm)
    return result


def _follow(
    trials: Iterator[Trial],
    result: Study,
    ladder: Ladder,
    folder: StudyFolder | None,
    on_level: Callable[[Study], None] | None,
    comm: Comm,
) -> None:
    """Record and announce each level, and record how the study ends."""

    def record(status: str, message: str | None = None) -> None:
        if folder is not None:
            folder.write(result, ladder.marks, status, message)

    try:
        # No trial is held while the next level needs the memory.
        while next(trials, None) is not None:
            record("running")
            with comm.agree("on_level"):
                if on_level:
                    on_level(result)
    except EAdamsError as error:
        with suppress(EAdamsError):
            record("failed", str(error))
        error.study = result
        raise
    record("finished")


def climb(result: Study, ladder: Ladder, runner: Runner, goal: Goal) -> Iterator[Trial]:
    """Add levels to the study until the goal is met, or it allows no more. Collective."""

    def rung() -> Trial:
        trial = runner.run(ladder.problem(len(result.levels)), result.levels)
        ladder.finish(trial.problem, partial(goal.weights, trial))
        result.levels.append(trial.level)
        result.mesh = ladder.mesh
        return trial

    while not goal.is_met(result):
        if obstacle := goal.obstacle(result):
            raise SolveError(obstacle)
        if len(result.levels) >= goal.levels:
            if complaint := goal.complaint(result):
                raise SolveError(complaint)
            return
        yield rung()
