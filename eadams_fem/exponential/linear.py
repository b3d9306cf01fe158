"""The companion for a load that does not depend on u.

W integrates an interpolant of the load on a finer grid. Each new sample first tests the
interpolant of the samples round it, and only then joins them. Where the test fails, the piece
is halved, so a pulse or a jump inside a step is resolved rather than assumed away.
"""

from __future__ import annotations

from bisect import insort
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, ulp

import numpy as np

from ..phi.flow import Flow
from ..phi.forcing import Forcing, State, divided_differences
from .companion import Companion, Plan, Segment
from .drift import FadingDrift
from .growth import Growth
from .interval import Interval, Sample, Sampler
from .ledger import Ledger

#: Where a piece is tested. Off the middle, so that no regular signal hides between the samples.
TEST_POINT = 0.4701853

#: No piece is longer than the span over this.
FEWEST_PIECES = 40

#: The samples that test a new one: enough for W to be two orders better than any method.
_NEIGHBOURS = 8
#: So many halvings place a jump to a billionth of the step.
_MAX_SPLITS = 30
#: W's defect needs no closer look once it is this share of U's.
_RESOLVED = 0.01
#: The mean defect on a piece is about 2/3 of the one at the test point, even before that point
#: joins the interpolant; across a jump it can be 4/3.
_SAFETY = 1.5


@dataclass(eq=False)
class _Tested:
    piece: Segment
    middle: Sample
    remainder: float
    #: What U's own defect does on this piece.
    local_error: float


class LinearCompanion(Companion):
    _drift: FadingDrift

    def __init__(self, sampler: Sampler, state: State, growth: Growth) -> None:
        super().__init__(sampler, state, growth)
        self._drift = FadingDrift(sampler)

    def plan(self, interval: Interval, negligible: float, give_up: float) -> Plan:
        new = [sample for sample in interval.samples if sample.t > interval.start]
        samples = list(interval.samples) if interval.starting else self._samples + new
        divided = interval.starting and not self._sampler.system.constant
        inner = interval.samples[1:-1] if divided else []
        ends = self._divide(
            [interval.start, *(sample.t for sample in inner), interval.end], samples
        )
        tested = [self._test(interval, samples, *pair) for pair in pairwise(ends)]
        for splits in range(_MAX_SPLITS + 1):
            local = sum(part.local_error for part in tested)
            resolved = sum(part.remainder for part in tested) <= max(negligible, _RESOLVED * local)
            worst = max(tested, key=lambda part: part.remainder)
            start, end = worst.piece.start, worst.piece.end
            indivisible = end - start < 256 * ulp(max(abs(start), abs(end)))
            if resolved or local > give_up or indivisible or splits == _MAX_SPLITS:
                break
            index = tested.index(worst)
            tested[index : index + 1] = [
                self._test(interval, samples, *pair)
                for pair in pairwise([start, worst.middle.t, end])
            ]
        for part in tested:
            part.piece.resolved = resolved
        return Plan([part.piece for part in tested], samples[1 - _NEIGHBOURS :], local)

    def _divide(self, ends: list[float], samples: list[Sample]) -> list[float]:
        """However long the steps, the load is looked at often enough to find a pulse."""
        if self._sampler.system.constant:
            return ends
        added = []
        for start, end in pairwise(ends):
            parts = ceil((end - start) * FEWEST_PIECES / self._propagator.horizon - 1e-6)
            added += [start + part * (end - start) / parts for part in range(1, parts)]
        for t in added:
            insort(samples, self._sampler(t), key=lambda sample: sample.t)
        return sorted(ends + added)

    def _test(self, interval: Interval, samples: list[Sample], start: float, end: float) -> _Tested:
        k = end - start
        middle = self._sampler(start + TEST_POINT * k)
        # The piece's own ends come first, as the nearest samples on either side.
        near = [middle, *sorted(samples, key=lambda s: abs(s.t - start - k / 2))[:_NEIGHBOURS]]
        insort(samples, middle, key=lambda sample: sample.t)
        thetas = (np.array([sample.t for sample in near]) - start) / k
        loads = [sample.load for sample in near]

        # Column j: the sample, less the interpolant of its j + 2 nearest neighbours.
        defects = divided_differences(thetas)[:, 2:]
        defects = defects / defects[0]
        sizes = self._gauge.effects(Forcing(loads, defects)).tolist()
        # One interpolant can agree with the sample by chance, so two in a row must.
        pairs = [max(pair) for pair in pairwise(sizes)] or sizes
        first = pairs.index(min(pairs))
        larger = sizes.index(pairs[first], first)
        defect = Forcing(loads, _SAFETY * defects[:, larger : larger + 1])

        used = min(first + 4, len(near))
        forcing = Forcing.through(thetas[:used], loads[:used])
        piece = Segment(start, end, forcing, self._propagator.defect_error(defect, k))
        own = middle.value - interval.forcing.at((middle.t - interval.start) / interval.k)
        local = 2 / 3 * k * float(self._gauge.effects(own)[0])
        return _Tested(piece, middle, _SAFETY * k * pairs[first], local)

    def _charge(self, piece: Segment, k: float, flow: Flow) -> tuple[Ledger, Ledger]:
        proved, likely = self._growth.worst, self._growth.likely
        made = (flow.truncation + flow.rest) * proved.factor + piece.defect * proved.over(k)
        worst = self._worst(piece, k, proved.lowest, made)
        unplaced = flow.rest
        if self._growth.strong:
            # Which part of a Krylov error lies in the growing modes is not known.
            unplaced = (unplaced + flow.truncation) * likely.factor
        if not piece.resolved:
            unplaced += piece.defect * likely.over(k)
        return worst, piece.first.unplaced.after(k, self._slowest()).plus(unplaced)

    def _collect(self, flow: Flow) -> None:
        if not self._growth.strong:
            self._drift.add(flow)

    def _move_drift(self, interval: Interval) -> None:
        self._drift.move(interval, self._slowest())

    def _slowest(self) -> float:
        """The rate at which errors are likely to fade; negative if they grow."""
        lowest = self._growth.likely.lowest
        return lowest if self._growth.strong or lowest < 0 else self._propagator.slowest
