"""When a study ends, and where an adaptive one refines. The loop itself knows neither."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .levels import Trial
from .outcome import Study

#: A spatial error below this share of the solution is rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Goal:
    """This one asks only for so many levels. Every method is collective."""

    #: The most levels.
    levels: int

    def is_met(self, study: Study) -> bool:
        """Asked before each level, also of a resumed study, so it must go by stored figures."""
        return False

    def complaint(self, study: Study) -> str | None:
        """What to raise if the levels have run out first; None if that is no failure."""
        return None

    def obstacle(self, study: Study) -> str | None:
        """What to raise at once, because more levels would be in vain."""
        return None

    def weights(self, trial: Trial) -> np.ndarray:
        """Each cell's error, in the order of a serial run. The largest squares are refined."""
        assert trial.indicator is not None
        return trial.indicator.gather()


@dataclass(frozen=True)
class RelativeIndicator(Goal):
    """The spatial indicator must fall to ``target`` times the solution's energy norm."""

    target: float

    def is_met(self, study: Study) -> bool:
        if not study.levels:
            return False
        figures = study.levels[-1].figures
        relative, error, largest = (figures[n] for n in ("relative", "space_rms", "largest"))
        # A solution that is uniform in space has no energy to compare with.
        return (relative is not None and relative <= self.target) or error <= _ROUNDING * largest

    def complaint(self, study: Study) -> str:
        relative = study.levels[-1].figures["relative"] or np.inf
        return (
            f"the relative indicator is {relative:.3g} after {len(study.levels)} levels, and the "
            f"target is {self.target:g}; allow more levels"
        )
