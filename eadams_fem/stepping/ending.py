"""Where a finished run has ended, so that another can go on from there."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..system.switch import Switchboard
from ..system.system import System
from .engine import Errors, Output
from .measure import Measure
from .settings import Settings
from .solution import Solution
from .stages import Stages
from .sweep import Sweep
from .timeline import resolution
from .transfer import Transfer


@dataclass(frozen=True)
class Ending:
    """Attributes:
    system, measure: of the last stage.
    sizes: the solution's largest, by group.
    switches: whether each was on.
    stop: the level of the event that stopped the run, if one did, and the band of error round it.
    """

    t: float
    system: System
    measure: Measure
    output: Output
    sizes: np.ndarray
    switches: dict[str, bool]
    stop: tuple[float, float] | None

    @classmethod
    def of_pass(cls, sweep: Sweep, stages: Stages) -> Ending:
        """Of one that has finished. Collective."""
        last, sentry = sweep.last(), sweep.scan and sweep.scan.stopped_by
        lag = 0.0 if sweep.scan is None else float(np.max(sweep.scan.lag))
        unplaced = last.output.unplaced + lag * float(np.sqrt(stages.outer.volume))
        return cls(
            sweep.t,
            stages.system(last.stage),
            stages.measure(last.stage),
            replace(last.output, errors=sweep.reported(last.output.errors), unplaced=unplaced),
            np.array(sweep.trace.peaks),
            {name: history.on for name, history in stages.board.histories.items()},
            (sentry.level, 2 * max(sentry.band, sentry.found[-1].error)) if sentry else None,
        )

    @classmethod
    def of(cls, solution: Any, settings: Settings) -> Ending:
        """That of the solution which a run with these settings is to continue."""
        if not isinstance(solution, Solution) or solution._ending is None:
            raise InputError(
                "after must be the Solution of a run in time that has finished. To start from "
                "any other field, give it as the problem's initial data."
            )
        ending: Ending = solution._ending
        if abs(settings.span[0] - ending.t) > resolution(settings.span):
            raise InputError(
                f"The run to be continued ended at t = {ending.t!r}, so the span must start "
                f"there, not at {settings.span[0]!r}."
            )
        if settings.estimate_error and ending.output.errors.estimates is None:
            raise InputError(
                "The run to be continued has no error estimate to carry on. Solve it with one, "
                "or pass estimate_error=False here too."
            )
        return ending

    def field(self) -> np.ndarray:
        """Collective."""
        with Switchboard(self.system).held(self.switches):
            return self.system.expand(self.t, self.output.state)

    def inherited(self, system: System, measure: Measure, t: float) -> Output:
        """The last output, for the first stage of the next run. Collective."""
        with Switchboard(self.system).held(self.switches):
            transfer = Transfer.out_of(self.system, t, self.output)
        here, there = system.coordinates(), self.system.coordinates()
        same = transfer.field.shape == system.expand(t, system.initial(t)).shape
        same &= tuple(system.species) == tuple(self.system.species)
        same &= here is there or np.array_equal(np.asarray(here), np.asarray(there))
        if system.comm.any(not same):
            raise InputError(
                "The run to be continued had another mesh, degree or species, so its error cannot "
                "be carried on. Give its Solution as the problem's initial data instead."
            )
        output = transfer.into(system, t)
        if output.errors.estimates is None or self._shares(measure):
            return output
        estimates = output.unplaced / np.sqrt(measure.volumes) + (np.inf if output.lost else 0.0)
        if output.deviation is not None:
            estimates += measure.errors(output.deviation)
        return replace(output, errors=Errors(estimates), remainder=None)

    def sizes_in(self, measure: Measure) -> np.ndarray:
        """Zero if they were taken in another norm."""
        return self.sizes if self._shares(measure) else np.zeros(len(measure.atol))

    def _shares(self, measure: Measure) -> bool:
        return (measure.maximum, measure.separate) == (self.measure.maximum, self.measure.separate)
