"""The arguments of a study, checked and completed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import check_name, check_number, real_array
from ..core.errors import InputError
from ..engines import Method
from ..exponential.paper import PaperEstimators
from ..fem.problem import Problem
from ..io.checkpoints import Checkpoints
from ..mesh import adapt
from ..phi.plan import PhiMethod
from ..stepping.events import Event
from ..stepping.monitor import Monitor
from ..stepping.steps import Adaptive, Steps

KINDS = ("space", "time", "both", "adaptive")
_SOLVE_OPTIONS = (
    *("method", "steps", "save_at", "breakpoints", "backend", "estimate_error"),
    *("phi", "progress", "paper_estimators", "events"),
)
_STEADY_OPTIONS = ("t", "rtol", "atol", "backend", "progress")


class SharedOptions(TypedDict, total=False):
    """Keywords of ``solve`` and of ``steady``, which every level gets."""

    method: Method | None
    steps: Steps | None
    save_at: ArrayLike | None
    breakpoints: ArrayLike
    estimate_error: bool
    phi: PhiMethod
    events: Mapping[str, Event] | None
    t: float
    rtol: float
    atol: float | Mapping[str, float]
    backend: str | None
    progress: bool


class StudyOptions(SharedOptions, total=False):
    paper_estimators: PaperEstimators | None


class AccuracyOptions(SharedOptions, total=False):
    monitors: Sequence[Monitor]
    keep: Literal["all", "last"]
    checkpoints: Checkpoints | None
    track: bool
    total_error: bool | Literal["auto"]


def check_study(
    problem: Any,
    span: Any,
    refine: Any,
    levels: Any,
    target: Any,
    fraction: Any,
    options: Mapping[str, Any],
) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"a study needs a Problem with a mesh, not a {type(problem).__name__}")
    check_name("refine", str(refine), "kind of study", KINDS)
    if span is None and refine in ("time", "both"):
        raise InputError(
            f"a study with no span is of the steady state, and has no steps to refine; give a span "
            f'for refine = "{refine}", or use "space" or "adaptive"'
        )
    for name in options:
        if span is None and name in _SOLVE_OPTIONS and name not in _STEADY_OPTIONS:
            raise InputError(f"{name} is for a run in time; give a span, or leave it out")
        check_name("the call", name, "option", _STEADY_OPTIONS if span is None else _SOLVE_OPTIONS)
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
        if problem.mesh is not problem.bare_mesh or problem.mass_form or problem.stiffness_form:
            raise InputError(
                "adaptive refinement needs a mesh and coefficients, not a Basis or forms"
            )
        adapt.check_adaptable(problem.mesh)


def completed(
    span: Any, exact: Any, options: Mapping[str, Any]
) -> tuple[tuple[float, float], dict[str, Any]]:
    """The span, and the options of ``solve`` with what a study adds to them.

    For a steady study they are ``(t, t)``, and those of ``steady``.
    """
    if exact is not None and not callable(exact):
        raise InputError("exact must be a function f(t, x)")
    options = {name: value for name, value in options.items() if value is not None}
    if span is None:
        check_number("t", t := options.pop("t", 0.0))
        return (float(t), float(t)), options
    ends = real_array("span", span)
    if ends.shape != (2,) or ends[0] == ends[1]:
        raise InputError(
            f"span must be a pair (start, end), or None for the steady state, not {span!r}"
        )
    options.setdefault("steps", Adaptive())
    options["save_at"] = np.union1d(real_array("save_at", options.get("save_at", ends)), ends[1:])
    paper = options.get("paper_estimators")
    if isinstance(paper, PaperEstimators) and paper.exact is None:
        options["paper_estimators"] = replace(paper, exact=exact)
    return (float(ends[0]), float(ends[1])), options
