"""One level of a study: its steps, its run and its figures."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..accuracy.indicator import SpatialIndicator
from ..core.errors import InputError
from ..exponential.methods import EAdams2
from ..fem.problem import Problem
from ..fem.system import on_mesh
from ..solve import solve
from ..steady import steady
from ..stepping.monitor import Monitor
from ..stepping.solution import Solution
from ..stepping.steps import Adaptive, Algorithm1, Grid, Uniform
from ..system.system import discretize
from .measures import TrueErrors
from .outcome import Level, Study
from .quantities import Quantities

#: The most runs of one level in the search for a tolerance that is tight enough.
_ATTEMPTS = 4
#: The time error's allowed share of the spatial one, which then leaves observed orders alone.
_TIME_SHARE = 1e-2
#: Less without an exact solution: a probe's change can be far below the RMS error.
_TIME_SHARE_FOR_PROBES = 1e-3
#: A new tolerance aims this far below what is needed, so that one more run is enough.
_SAFETY = 0.7
#: A run is repeated only if its tolerance falls to this share; less change is not worth a run.
_WORTH_REPEATING = 0.7
#: The tightest relative tolerances for low orders in time, which would take too many steps.
_LOW_ORDER_FLOORS: dict[int | None, float] = {1: 1e-4, 2: 1e-7}
#: The tightest for higher orders, which would meet rounding.
_FLOOR = 1e-9
#: Refining in time divides the tolerance by this, so that levels clearly differ in their steps.
_TIME_GAIN = 10.0


@dataclass(frozen=True)
class Trial:
    """The run of a level. Only the ``level`` is kept, and stored."""

    problem: Problem
    level: Level
    solution: Solution
    indicator: SpatialIndicator | None


@dataclass(frozen=True)
class Runner:
    """Runs the levels of one study.

    ``options`` are keywords of ``solve``; or of ``steady``, if the span has no length.
    """

    refine: str
    span: tuple[float, float]
    exact: Callable[..., Any] | None
    quantities: Quantities
    options: dict[str, Any]

    @property
    def steady(self) -> bool:
        return self.span[0] == self.span[1]

    @property
    def time_order(self) -> int | None:
        method = self.options.get("method")
        return 2 if isinstance(method, EAdams2) else getattr(method, "order", None)

    @property
    def finest_rtol(self) -> float:
        return _LOW_ORDER_FLOORS.get(self.time_order, _FLOOR)

    def new_study(self, title: str, degree: int) -> Study:
        """One with no levels yet, which knows what to expect of them."""
        refine, fixed = self.refine, isinstance(self.options.get("steps"), Uniform | Grid)
        in_space = None if refine == "time" else degree + 1
        in_time = self.time_order if refine != "space" and fixed else None
        expected = min(filter(None, (in_space, in_time)), default=None)
        halving = refine != "adaptive" and (fixed or refine != "time")
        return Study(refine, title, expected, halving, steady=self.steady)

    def run(self, problem: Problem, earlier: list[Level]) -> Trial:
        steps = self.options.get("steps")
        if self.refine in ("time", "both"):
            # Refining both, the time error falls as fast as the spatial one.
            gain = _TIME_GAIN if self.refine == "time" else 2.0 ** (problem.degree + 1)
            return self._solve(problem, _finer(steps, len(earlier), gain))
        if not isinstance(steps, Adaptive):
            return self._solve(problem, steps)

        by_probes = self.refine == "space" and self.exact is None
        share = _TIME_SHARE_FOR_PROBES if by_probes else _TIME_SHARE
        factor = 1.0
        if earlier:
            gain = 2.0 if self.refine == "adaptive" else 2.0 ** (problem.degree + 1)
            factor = self._tightened(earlier[-1], share / gain)
        for _ in range(_ATTEMPTS):
            trial = self._solve(problem, steps.scaled(factor))
            level = trial.level
            time, previous = level.figures["time_rms"], factor
            factor = self._tightened(level, share)
            if (
                time is None
                or time <= share * _spatial(level)
                or factor > _WORTH_REPEATING * previous
            ):
                break
        return trial

    def _tightened(self, level: Level, share: float) -> float:
        """The factor on the user's tolerance that puts it below ``share`` of the spatial error."""
        tolerance = level.figures["tolerance"]
        if not tolerance:
            return 1.0
        floor = self.finest_rtol * level.figures["largest"]
        wanted = max(_SAFETY * share * _spatial(level), floor)
        return min(1.0, level.figures["tightening"] * wanted / tolerance)

    def _solve(self, problem: Problem, steps: Any, *more: Monitor) -> Trial:
        opaque = problem.mass_form is not None or problem.stiffness_form is not None
        indicator = None if opaque else SpatialIndicator()
        errors = TrueErrors(self.exact) if self.exact else None
        monitors: list[Monitor] = [m for m in (self.quantities, indicator, errors) if m]
        monitors += [*more, *self.options.get("monitors", [])]
        options = {**self.options, "monitors": monitors}
        if self.steady:
            solution = steady(problem, t=self.span[0], **options)
        else:
            solution = solve(problem, self.span, **{"keep": "last", **options, "steps": steps})
        duration = float(solution.step_times[-1]) - self.span[0]

        space = on_mesh(discretize(problem, options.get("backend")), "a study").space
        cell = self.quantities.measure / space.total_cells
        cell *= math.factorial(space.dim) if space.cells.shape.simplex else 1
        figures: dict[str, Any] = {
            "cells": space.total_cells,
            "nodes": space.total,
            "steps": solution.stats.steps,
            "h": cell ** (1 / space.dim),
            "k": duration / solution.stats.steps if duration else None,
            "tolerance": solution.tolerance,
            "largest": self.quantities.scale,
            **(errors.norms() if errors else {}),
        }
        if isinstance(steps, Adaptive):
            given = self.options["steps"]
            figures["tightening"] = _looseness(steps) / _looseness(given)
        estimates = solution.error_estimate
        figures["time_rms"] = None
        if estimates is not None:
            figures["solver_rms" if self.steady else "time_rms"] = float(np.max(estimates))
        summary = indicator.summary()["space_error"] if indicator else {}
        if summary:
            figures.update(
                indicator=summary["indicator"],
                relative=summary["relative"],
                space_rms=summary["rms"],
            )
        if self.refine == "time":
            figures["time_effectivity"] = _ratio(figures["time_rms"], figures.get("rms"))
        elif summary:
            figures["effectivity"] = _ratio(summary["indicator"], figures.get("energy"))
        if solution.paper is not None:
            figures.update(solution.paper.totals())
        level = Level(figures, self.quantities.values, self.quantities.time_errors, summary)
        return Trial(problem, level, solution, indicator)


def _ratio(estimate: float | None, error: float | None) -> float | None:
    return estimate / error if estimate is not None and error else None


def _spatial(level: Level) -> float:
    """The RMS error in space: the true one if known, else the estimate, else none to speak of."""
    return level.figures.get("rms", level.figures.get("space_rms")) or 0.0


def _looseness(steps: Adaptive) -> float:
    """A figure that is in proportion to both tolerances."""
    return steps.rtol + (
        sum(steps.atol.values()) if isinstance(steps.atol, Mapping) else steps.atol
    )


def _finer(steps: Any, number: int, gain: float) -> Any:
    """Halve fixed steps, or divide a tolerance by ``gain``, ``number`` times."""
    if isinstance(steps, Uniform):
        return Uniform(steps.n * 2**number)
    if isinstance(steps, Grid):
        times = np.asarray(steps.times, dtype=float)
        places = np.arange((len(times) - 1) * 2**number + 1) / 2**number
        return Grid(np.interp(places, np.arange(len(times)), times))
    if isinstance(steps, Algorithm1):
        # Its tolerance limits a square.
        return replace(steps, tol=steps.tol / gain ** (2 * number))
    if isinstance(steps, Adaptive):
        return steps.scaled(gain**-number)
    raise InputError(f"steps must be Adaptive, Uniform, Grid or Algorithm1, not {steps!r}")
