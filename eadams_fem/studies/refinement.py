"""Refinement studies: solve on ever finer meshes or steps, and compare."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import EAdamsError, InputError, SolveError
from ..estimators.paper import PaperEstimators
from ..fem import adapt
from ..fem.data import real_array
from ..fem.equation import check_name
from ..fem.problem import Problem
from ..fem.space import check_size
from ..fem.system import FemSystem
from ..linalg.backends import select_backend
from ..stepping.steps import Adaptive, Grid, Uniform
from .levels import Runner
from .measures import Quantities
from .outcome import Level, Study
from .store import Store

KINDS = ("space", "time", "both", "adaptive")
_SOLVE_OPTIONS = (
    *("method", "steps", "save_at", "breakpoints", "backend", "estimate_error"),
    *("phi", "progress", "paper_estimators"),
)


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
        max_cells: a limit on the size of any level; by default ten million a rank.
        directory: where to keep the summary, tables and plots; updated after every level.
        resume, overwrite: go on from the levels in ``directory``, or replace them.
        on_level: called on every rank with the study so far, after each level.
        options: for ``solve``, such as ``method``, ``steps`` and ``save_at``.

    Raises:
        SolveError: a run failed, or the target was missed. Its ``study`` has the finished levels.
    """
    levels = (4 if target is None else 30) if levels is None else levels
    _check(problem, refine, levels, target, fraction, options)
    if (resume and overwrite) or (resume and directory is None):
        raise InputError("resume needs a directory, and cannot go with overwrite")
    backend = select_backend(options.get("backend"), problem.comm)
    comm, adaptive = backend.comm, refine == "adaptive"
    max_cells = 10_000_000 * comm.size if max_cells is None else max_cells
    finest = problem.refine + (levels - 1) * (refine in ("space", "both"))
    check_size(problem._cells, finest, limit=max_cells)

    span, options = _completed(span, exact, options)
    runner = Runner(refine, span, exact, Quantities(probes, integrals), options)
    fixed = isinstance(options["steps"], Uniform | Grid)
    if adaptive:
        mesh = adapt.as_mesh(adapt.whole_cells(problem.mesh, problem.refine))
        problem = replace(problem, mesh=mesh, refine=0)
    system = problem._system(backend)
    in_space = None if refine == "time" else system.space.degree + 1
    in_time = runner.time_order if refine != "space" and fixed else None
    expected = min(filter(None, (in_space, in_time)), default=None)
    result = Study(refine, title, expected, halving=not adaptive and (fixed or refine != "time"))

    store, marks = None, list[np.ndarray]()
    if directory is not None:
        settings = [refine, fraction, list(probes or ()), list(integrals or ()), exact is None]
        store = Store(Path(directory), _identity(system, runner, settings))
        with comm.agree("Reading the earlier study"):
            if comm.rank == 0:
                result.levels, marks = store.open(resume=resume, overwrite=overwrite)
        result.levels, marks = comm.broadcast((result.levels, marks))

    def record(status: str, message: str | None = None) -> None:
        with comm.agree("Writing the study"):
            if store and comm.rank == 0:
                store.write(result, marks, status, message)

    def is_met() -> bool:
        return target is not None and bool(result.levels) and _meets(result.levels[-1], target)

    try:
        if adaptive:
            result.mesh = problem.mesh
            for marked in marks[:-1]:
                result.mesh = adapt.refine_marked(result.mesh, marked)
        while len(result.levels) < levels and not is_met():
            current = problem
            if adaptive and marks:
                with comm.agree("Refining the mesh"):
                    current = replace(problem, mesh=adapt.refine_marked(result.mesh, marks[-1]))
                if current.mesh.nelements > max_cells:
                    raise SolveError(f"the next mesh would exceed max_cells = {max_cells:,}")
            elif refine != "time" and result.levels:
                current = replace(problem, refine=problem.refine + len(result.levels))
            level, indicator = runner.run(current, result.levels)
            if adaptive and indicator:
                marks.append(adapt.mark(indicator.gather(), fraction))
                result.mesh = current.mesh
            result.levels.append(level)
            record("running")
            with comm.agree("on_level"):
                if on_level:
                    on_level(result)
        if target is not None and not is_met():
            relative = result.levels[-1].figures["relative"] or np.inf
            raise SolveError(
                f"the relative indicator is {relative:.3g} after "
                f"{len(result.levels)} levels, and the target is {target:g}; allow more levels"
            )
    except EAdamsError as error:
        with suppress(EAdamsError):
            record("failed", str(error))
        error.study = result  # type: ignore[attr-defined]
        raise
    record("finished")
    return result


def _meets(level: Level, target: float) -> bool:
    relative, error, largest = (level.figures[n] for n in ("relative", "space_rms", "largest"))
    # A solution that is uniform in space has no energy to compare with.
    return (relative is not None and relative <= target) or error <= 1e-9 * largest


def _check(
    problem: Any, refine: Any, levels: Any, target: Any, fraction: Any, options: dict[str, Any]
) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"a study needs a Problem with a mesh, not a {type(problem).__name__}")
    check_name("refine", str(refine), "kind of study", KINDS)
    for name in options:
        check_name("the call", name, "option", _SOLVE_OPTIONS)
    if not isinstance(levels, Integral) or not 1 <= int(levels) <= 100:
        raise InputError(f"levels must be a whole number from 1 to 100, not {levels!r}")
    if not (isinstance(fraction, Real) and 0 < float(fraction) <= 1):
        raise InputError(f"fraction must lie in (0, 1], not {fraction!r}")
    if target is not None and not (isinstance(target, Real) and float(target) > 0):
        raise InputError(f"target must be a positive number, not {target!r}")
    if target is not None and refine != "adaptive":
        raise InputError('a target needs refine = "adaptive"')
    species: list[Any] = list(problem.species.values()) if problem.species else [problem]
    nodal = any(
        not isinstance(terms.initial, Mapping) and np.ndim(terms.initial) for terms in species
    )
    if refine != "time" and nodal:
        raise InputError("nodal initial values fit only one mesh; give initial as a function")
    if refine == "adaptive":
        if problem.mesh is not problem._cells or problem.mass_form or problem.stiffness_form:
            raise InputError(
                "adaptive refinement needs a mesh and coefficients, not a Basis or forms"
            )
        adapt.check_adaptable(problem.mesh)


def _completed(
    span: Any, exact: Any, options: dict[str, Any]
) -> tuple[tuple[float, float], dict[str, Any]]:
    """The span, and the options of ``solve`` with what a study adds to them."""
    ends = real_array("span", span)
    if ends.shape != (2,):
        raise InputError(f"span must be a pair (start, end), not {span!r}")
    if exact is not None and not callable(exact):
        raise InputError("exact must be a function f(t, x)")
    options = {name: value for name, value in options.items() if value is not None}
    options.setdefault("steps", Adaptive())
    options["save_at"] = np.union1d(real_array("save_at", options.get("save_at", ends)), ends[1:])
    paper = options.get("paper_estimators")
    if isinstance(paper, PaperEstimators) and paper.exact is None:
        options["paper_estimators"] = replace(paper, exact=exact)
    return (float(ends[0]), float(ends[1])), options


def _identity(system: FemSystem, runner: Runner, settings: list[Any]) -> dict[str, Any]:
    """What tells this study from another, on any number of ranks: functions by their values."""
    comm, (start, end), options = system.backend.comm, runner.span, runner.options
    state = system.initial(start)
    pattern = 1 + np.sin(system.row_keys() % np.uint64(100_003))
    vectors = [state, system.mass @ pattern, system.stiffness @ pattern]
    for t in start + (end - start) * np.array([0.137, 0.381, 0.618, 0.877, 1.0]):
        vectors.append(system.load(t, None if system.linear else state))
        if runner.exact:
            vectors.append(system.restrict(t, system.sample(runner.exact, t)))
    numbers = [comm.dot(vector * pattern, vector) for vector in vectors]
    runner.quantities.begin(system, runner.span, 0)
    numbers += runner.quantities.integrate(np.abs(system.expand(start, state)) + 0.731, 0.0)[0]
    points = [x for point in runner.quantities.points.values() for x in point.tolist()]
    steps = {
        k: np.asarray(v).tolist() for k, v in vars(options["steps"]).items() if k != "max_steps"
    }
    settings += [runner.span, options["save_at"].tolist(), steps, options.get("method"), points]
    settings += [len(numbers), system.space.total, "paper_estimators" in options]
    return {"settings": hashlib.sha256(repr(settings).encode()).hexdigest(), "numbers": numbers}
