"""Between the M-norm, in which the engine works, and the norm of the tolerance."""

from __future__ import annotations

import numpy as np

from ...phi.forcing import Forcing
from ...phi.piecewise import PiecewiseTrial, row_lengths
from ...phi.propagator import Propagator
from ...stepping.engine import Brief
from ...system.outlook import loads_ahead, spread_times
from ..drift import HUGE
from ..gauge import Gauge

#: The loads from which the solution's size is guessed.
_LOOKS = 24
#: A species with a tolerance of its own may be far smaller than the whole.
_SPECIES_SHARE = 1e-3
#: The most entries of the states that are made at once.
_BLOCK_ENTRIES = 2_000_000


class Sizes:
    """Figures have an entry for each group of the measure. Every method is collective.

    Attributes:
        reached: the solution's largest size so far, or in an earlier pass.
    """

    def __init__(self, brief: Brief, propagator: Propagator) -> None:
        self._brief, self._propagator = brief, propagator
        measure, self.gauge = brief.measure, Gauge(brief.measure, propagator)
        start = measure.sizes(brief.start, brief.initial)
        self.reached = start if brief.sizes is None else brief.sizes
        self._guess = 0.0

    @property
    def assumed(self) -> np.ndarray:
        return np.maximum(self.reached, self._guess)

    @property
    def norm(self) -> float:
        """About the solution's largest M-norm."""
        return float(np.hypot.reduce(self.assumed * np.sqrt(self._brief.measure.volumes)))

    @property
    def tolerance(self) -> float:
        """The M-norm of an error that is sure to meet the tolerance."""
        return float(np.min(self._brief.measure.tolerances(self.assumed) / self.gauge.reach))

    def guess(self, time: float) -> None:
        """A solution that starts from nothing would allow no error: see what the load makes of it.

        A guess that is too high is found out at the end of the pass.
        """
        brief, propagator = self._brief, self._propagator
        if brief.sizes is not None:
            return
        pulses = brief.timeline.peaks
        times = spread_times(*brief.span, _LOOKS) + [pulse.t for pulse in pulses]
        time = min([time, *(pulse.duration for pulse in pulses)])
        brief.work.load_evaluations += len(times)
        peak, strongest = 0.0, None
        for load in loads_ahead(brief.system, times, None):
            with np.errstate(over="ignore"):
                size = propagator.pencil.load_norm(load)
            if peak < size < HUGE:
                peak, strongest = size, load
        if strongest is not None:
            push = propagator.effects(Forcing.constant(propagator.add_load(strongest)))[0]
            share = _SPECIES_SHARE if brief.measure.separate else 1.0
            self._guess = share * time * float(push) / np.sqrt(brief.system.volume)

    def reach(self, trial: PiecewiseTrial) -> np.ndarray:
        """Take in a step, and return the largest sizes at its knots.

        Only the knots at which the state or the load peaks are measured in earnest.
        """
        measure, pieces = self._brief.measure, trial.pieces
        chosen = {len(pieces.knots) - 1, int(np.argmax(trial.sizes))}
        if not measure.plain:
            chosen.update(self._peak_knots(trial.coordinates))
        if not self._brief.system.homogeneous:
            chosen.add(int(np.argmax(row_lengths(pieces.coefficients[:, 0]))))
        combine = self._propagator.space.basis.combine
        sizes = [
            measure.sizes(float(pieces.knots[index]), combine(trial.coordinates[index]))
            for index in sorted(chosen)
        ]
        peaks = np.max(sizes, axis=0)
        self.reached = np.maximum(self.reached, peaks)
        return peaks

    def _peak_knots(self, coordinates: np.ndarray) -> list[int]:
        """For each group, the knot at which the state is largest."""
        system, measure = self._brief.system, self._brief.measure
        pencil, basis = self._propagator.pencil, self._propagator.space.basis
        groups: list[np.ndarray | slice] = [slice(None)]
        if measure.separate:
            groups = [np.flatnonzero(system.row_species == n) for n in range(len(system.species))]
        block = 1 + _BLOCK_ENTRIES * pencil.comm.size // pencil.size
        sizes = np.zeros((len(groups), len(coordinates)))
        for first in range(0, len(coordinates), block):
            # The rows are the basis but for a tiny correction, which cannot move a peak far.
            states = np.abs(coordinates[first : first + block] @ basis.rows)
            for size, rows in zip(sizes[:, first : first + block], groups, strict=True):
                if measure.maximum:
                    size[:] = states[:, rows].max(axis=1, initial=0.0)
                else:
                    size[:] = states[:, rows] ** 2 @ pencil.diagonal[rows]
        whole = pencil.comm.max(sizes) if measure.maximum else pencil.comm.sum(sizes)
        return np.argmax(whole, axis=1).tolist()
