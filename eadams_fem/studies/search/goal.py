"""When the search ends, and how much it asks of the next mesh."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from ..goals import Goal
from ..levels import Trial
from ..outcome import JudgedLevel, Study
from .blame import blame
from .forecast import Demand
from .runner import DISTRUST, JudgedTrial

#: The next mesh is made for this share of the accuracy, so that a slight miss needs no more.
_AIM = 0.75
#: A level has made progress if its excess is below this share of the last that did.
_PROGRESS = 0.7
#: With no progress while the cells grew this much more numerous, all of them are split. With none
#: while they also grew this much narrower, the search is given up.
_STALLED, _HOPELESS = 4.0, 16.0
#: The search ends after this many levels in a row with an infinite bar, or with none at all.
_INFINITE_LEVELS, _FAILED_LEVELS = 4, 2


def judged(study: Study) -> list[JudgedLevel]:
    return cast(list[JudgedLevel], study.levels)


@dataclass(frozen=True)
class AccuracyGoal(Goal):
    """Every error bar must be within its accuracy, on a level whose bars can be trusted."""

    dim: int
    degree: int

    def is_met(self, study: Study) -> bool:
        return bool(study.levels) and judged(study)[-1].met

    def complaint(self, study: Study) -> str:
        return f"{len(study.levels)} levels were not enough."

    def obstacle(self, study: Study) -> str | None:
        levels = judged(study)
        if not levels or levels[-1].obstacle:
            return levels[-1].obstacle if levels else None
        last = levels[-1]
        if sum("failed" in level.doubts for level in levels[-_FAILED_LEVELS:]) == _FAILED_LEVELS:
            return f"the error could not be estimated. {last.doubts['failed']}"
        recent = levels[-_INFINITE_LEVELS:]
        for label in last.bars if len(recent) == _INFINITE_LEVELS else ():
            if all(level.bars[label] == np.inf for level in recent) and not last.doubts:
                return (
                    f"{label!r} has had no finite error bar on {len(recent)} levels. It may be "
                    "taken at a point source, or belong to an event that barely comes about."
                )
        if self._idle_growth(levels) >= _HOPELESS**self.dim:
            return (
                "the error no longer falls as the mesh is refined. It may come from the solution "
                "that the run starts from, or from rounding; or the quantity may be infinite."
            )
        return None

    def weights(self, trial: Trial) -> np.ndarray:
        assert isinstance(trial, JudgedTrial) and trial.indicator is not None
        return np.sqrt(blame(trial.judge, trial.solution, trial.indicator))

    def demand(self, study: Study) -> Demand:
        levels = judged(study)
        last = levels[-1]
        # These orders are the best that can be had, so a forecast errs on the small side.
        order = self.degree + 1 if last.of_field else 2 * self.degree
        trusted = last.reduction < np.inf and not any(kind in DISTRUST for kind in last.doubts)
        reduction = float(np.clip(last.reduction, 1, 1e30)) / _AIM
        if not trusted:
            reduction = max(reduction if last.reduction < np.inf else 0.0, 2.0**order)
        # Cells that miss data or a crossing look harmless, so no weight would lead to them.
        blind = all(
            "unresolved" in level.doubts or "failed" in level.doubts for level in levels[-2:]
        )
        everywhere = blind or self._idle_growth(levels) >= _STALLED
        return Demand(
            reduction, order, trusted, everywhere, last.singular, last.figures["unknowns"]
        )

    def _idle_growth(self, levels: list[JudgedLevel]) -> float:
        """The cells of the last level, over those of the last that made progress."""
        mark = levels[0]
        for level in levels[1:]:
            sooner, later = mark.figures["excess"], level.figures["excess"]
            if later <= _PROGRESS * sooner or (mark.doubts and later > 1):
                mark = level
        idle = levels[-1].figures["cells"] / mark.figures["cells"]
        # While the bars cannot be trusted, their failing to fall proves nothing.
        return min(idle, _STALLED) if levels[-1].doubts else idle
