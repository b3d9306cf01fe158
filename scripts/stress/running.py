"""Running a trial through the public interface."""

from __future__ import annotations

import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import eadams_fem as ea
from eadams_fem.core.thresholds import moved_thresholds

from .draw import Settings
from .trial import Trial

#: With these, a problem of any size takes the paths of a large one.
_LARGE = dict.fromkeys(
    ["large", "dense_at_once", "dense_on_stall", "exact_newton", "direct_scipy"], 0
)
#: The atol of a species, over rtol times its typical size.
_ATOL_SHARE = 0.01
#: Within this share of the span from a jump, either side's Dirichlet value is right.
AT_A_JUMP = 1e-9


@dataclass
class Result:
    t: np.ndarray
    #: Shaped (times, species, nodes).
    u: np.ndarray
    estimate: np.ndarray
    bound: np.ndarray | None
    step_times: np.ndarray
    #: The one that the run states, if it does.
    tolerance: float | None
    warnings: list[str]


def species_atol(trial: Trial, settings: Settings) -> dict[str, float]:
    share = _ATOL_SHARE * settings.rtol
    return {name: share * size for name, size in trial.species.items() if settings.by_species}


def run(trial: Trial, settings: Settings) -> Result:
    steps = ea.Adaptive(settings.rtol, species_atol(trial, settings) or 0, norm=settings.norm)
    options = {"steps": steps, "method": ea.BDF() if settings.bdf else None}
    paths = moved_thresholds(**_LARGE) if settings.as_large else nullcontext()
    with warnings.catch_warnings(record=True) as caught, paths:
        warnings.simplefilter("always")
        if settings.iterate and not isinstance(trial.problem, dict):
            result = _iterated(trial, options)
        else:
            times = np.union1d(np.linspace(0, trial.end, settings.saved), trial.saved)
            result = _solved(trial, options | {"save_at": times})
    result.warnings = [str(warning.message) for warning in caught]
    result.u = result.u.reshape(len(result.t), len(trial.species) or 1, -1)
    return result


def _solved(trial: Trial, options: dict[str, Any]) -> Result:
    if isinstance(trial.problem, dict):
        with TemporaryDirectory() as folder:
            for name, text in trial.problem.items():
                Path(folder, name).write_text(text, encoding="utf-8")
            s = ea.load_case(Path(folder, "case.toml")).solve(**options)
    else:
        s = ea.solve(trial.problem, (0, trial.end), breakpoints=trial.breakpoints, **options)
    return Result(s.t, s.gather(), s.error_estimate, s.error_bound, s.step_times, s.tolerance, [])


def _iterated(trial: Trial, options: dict[str, Any]) -> Result:
    # With no saved times to lie across a very short pulse, a user must name it.
    breakpoints = np.union1d(trial.breakpoints, trial.saved)
    rows, step_times, marks = [], [], np.r_[trial.marks, np.inf]
    for step in ea.iterate(trial.problem, (0, trial.end), breakpoints=breakpoints, **options):
        step_times.append(step.t)
        if step.t == trial.end or np.abs(marks - step.t).min() > AT_A_JUMP * trial.end:
            rows.append((step.t, step.u.copy(), step.error_estimate, step.error_bound))
    t, u, estimate, bound = map(np.array, zip(*rows, strict=True))
    return Result(
        t, u, estimate, None if bound[0] is None else bound, np.array(step_times), None, []
    )
