"""Refinement studies: solve on ever finer meshes or steps, and compare."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..core.comm import Comm
from ..core.errors import EAdamsError, InputError, SolveError
from ..fem.problem import Problem
from ..fem.system import on_mesh
from ..io.ownership import input_paths
from ..linalg.backends import select_backend
from ..mesh.size import check_memory, check_size
from ..system.system import discretize
from .arguments import check_study, completed
from .identity import identity
from .ladders import AdaptiveLadder, Ladder
from .levels import Runner
from .measures import Quantities
from .outcome import Level, Study
from .store import StudyFolder


def study(
    problem: Problem,
    span: tuple[float, float],
    *,
    refine: str = "space",
    levels: int | None = None,
    exact: Callable[..., Any] | None = None,
    probes: Mapping[str, Any] | None = None,
    integrals: Mapping[str, Any] | None = None,
    target: float | None = None,
    fraction: float = 0.5,
    max_cells: int | None = None,
    directory: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    title: str = "",
    on_level: Callable[[Study], None] | None = None,
    inputs: Sequence[str | os.PathLike[str]] = (),
    **options: Any,
) -> Study:
    """Solve a problem on several levels, of which it is itself the first. Collective.

    Args:
        refine: ``"space"``, ``"time"``, ``"both"``, or ``"adaptive"`` for local refinement.
        levels: how many: 4 by default. With a ``target``, the most: 30 by default.
        exact: a known solution ``f(t, x)``, with a row for each species.
        probes: name → point, read at the end time.
        integrals: name → ``f(t, x, u)`` or a dict of those by region, integrated over the mesh at
            the end time. With neither probes nor integrals, u is integrated.
        target: the relative spatial indicator at which adaptive refinement ends.
        fraction: the part of the squared indicator that each adaptive step refines.
        max_cells: a limit on the size of any level, beside that which memory sets.
        directory: where to keep the summary, tables and plots; updated after every level.
        resume, overwrite: go on from the levels in ``directory``, or replace them.
        on_level: called on every rank with the study so far, after each level.
        inputs: files that the study reads, which are never replaced or removed.
        options: for ``solve``, such as ``method``, ``steps`` and ``save_at``.

    Raises:
        SolveError: a run failed, the target was missed, or SIGTERM or SIGUSR1 stopped a study
            that has a directory. Its ``study`` has the finished levels.
    """
    levels = (4 if target is None else 30) if levels is None else levels
    check_study(problem, refine, levels, target, fraction, options)
    if (resume and overwrite) or (resume and directory is None):
        raise InputError("resume needs a directory, and cannot go with overwrite")
    comm = select_backend(options.get("backend"), problem.comm).comm
    splits, mesh = refine in ("space", "both"), problem.bare_mesh
    ranks = comm.size if max_cells is None else 1
    cells = check_size(mesh, problem.refine + (levels - 1) * splits, ranks, max_cells)
    check_memory(mesh, cells, problem.degree, len(problem.species or "u"), comm)
    read = input_paths(inputs)
    span, options = completed(span, exact, options)
    runner = Runner(refine, span, exact, Quantities(probes, integrals), options)
    ladder = Ladder(problem, splits)
    if refine == "adaptive":
        ladder = AdaptiveLadder(problem, comm, fraction, max_cells)
    system = on_mesh(discretize(ladder.first, options.get("backend")), "a study")
    result = runner.new_study(title, system.space.degree)

    folder = None
    if directory is not None:
        settings = [refine, fraction, list(probes or ()), list(integrals or ()), exact is None]
        folder = StudyFolder(Path(directory), identity(system, runner, settings), comm)
        runner.options["monitors"] = [folder]
    with nullcontext() if folder is None else folder.held():
        if folder is not None:
            result.levels, marks = folder.open(
                result, mesh, read, resume=resume, overwrite=overwrite
            )
            ladder.resume(marks)
        result.mesh = ladder.mesh
        climb = _climb(result, ladder, runner, levels, target)
        _follow(climb, result, ladder, folder, on_level, comm)
    return result


def _follow(
    climb: Iterator[Level],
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
        for _ in climb:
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


def _climb(
    result: Study, ladder: Ladder, runner: Runner, levels: int, target: float | None
) -> Iterator[Level]:
    """Add levels to the study until there are enough, or the target is met."""
    while len(result.levels) < levels and not _meets(result, target):
        problem = ladder.problem(len(result.levels))
        level, indicator = runner.run(problem, result.levels)
        ladder.finish(problem, indicator)
        result.levels.append(level)
        result.mesh = ladder.mesh
        yield level
    if target is not None and not _meets(result, target):
        relative = result.levels[-1].figures["relative"] or np.inf
        raise SolveError(
            f"the relative indicator is {relative:.3g} after "
            f"{len(result.levels)} levels, and the target is {target:g}; allow more levels"
        )


def _meets(result: Study, target: float | None) -> bool:
    if target is None or not result.levels:
        return False
    level = result.levels[-1]
    relative, error, largest = (level.figures[n] for n in ("relative", "space_rms", "largest"))
    # A solution that is uniform in space has no energy to compare with.
    return (relative is not None and relative <= target) or error <= 1e-9 * largest
