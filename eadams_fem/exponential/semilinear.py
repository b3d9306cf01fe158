"""The companion for a load that depends on u.

W has its own samples, at both ends and inside each step, so W − U grows or fades as the true
error does. They correct U's samples by a parabola. That is a one-step method for the small
difference alone, which stays stable where a multistep method of W's order would not.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..phi.flow import Flow, slow_error
from ..phi.forcing import Forcing, State, lagrange, length, stack
from .companion import Companion, Plan, Segment
from .interval import GAUSS_POINTS, GAUSS_WEIGHTS, Interval, Sample, Sampler
from .ledger import Ledger
from .linear import TEST_POINT
from .transport import TransportedDrift

#: Above this k·Lipschitz the stages are worth a second sweep.
_STIFF = 0.4
#: For a quadrature of |defect|, which has corners.
_SAFETY = 1.5
#: The drift knows a Krylov error only roughly. This share of it is also added in an unrelated
#: direction, so that errors cannot cancel by chance in a mode that the source amplifies.
_DOUBT = 0.7
#: A stage's error returns only through the source, so its φ-product may be this much looser.
_STAGE_SLACK = 10


class SemilinearCompanion(Companion):
    #: The drift has the source's Jacobian only now and then, and may line up with W − U.
    _DRIFT_SAFETY = 2.0
    _drift: TransportedDrift

    def __init__(self, sampler: Sampler, state: State) -> None:
        super().__init__(sampler, state)
        self._drift = TransportedDrift(sampler)
        self._mu = sampler.system.one_sided_lipschitz
        self.bounded = self._mu is not None

    def plan(self, interval: Interval, negligible: float, give_up: float) -> Plan:
        samples, start = interval.samples, self.point.state
        base = interval.through(samples[-interval.order - 1 :])
        if interval.starting:
            base = interval.through(samples)
            self._samples = [self._sampler(samples[0].t, start)]
        first = self._samples[0].value - base.at(0.0)

        times = interval.start + TEST_POINT * interval.k, interval.sample_time
        thetas = np.array([0.0, *((t - interval.start) / interval.k for t in times)])
        gaps, stages = [first], []
        for stage in range(4 if interval.stiffness > _STIFF else 2):
            index = 1 + stage % 2
            theta = float(thetas[index])
            forcing = (base + _polynomial(thetas, gaps)).part(0.0, theta)
            state = self._propagator.flow(
                start, forcing, theta * interval.k, slack=_STAGE_SLACK
            ).state
            stages.append(self._sampler(times[index - 1], state))
            gaps[index : index + 1] = [stages[-1].value - base.at(theta)]
        forcing = base + _polynomial(thetas, gaps)

        # What the gap gains inside the step, beyond a straight line, is U's own defect.
        own = (forcing - interval.forcing).at(float(thetas[1]))
        own -= _polynomial(thetas[::2], gaps[::2]).at(float(thetas[1]))
        local = 2 / 3 * interval.k * float(self._propagator.effects(own)[0])
        defect = self._defect(interval, forcing) if self.bounded and local <= give_up else 0.0
        piece = Segment(interval.start, interval.end, forcing, slow_error(defect))
        return Plan([piece], stages[-1:], local)

    def _defect(self, interval: Interval, forcing: Forcing) -> float:
        """∫ |B(t, W) − P| dt over the step, in the plain norm that the Lipschitz condition has."""
        total, k = 0.0, interval.k
        for theta, weight in zip(GAUSS_POINTS, GAUSS_WEIGHTS, strict=True):
            state = self._propagator.flow(self.point.state, forcing.part(0, theta), theta * k).state
            sample: Sample = self._sampler(interval.start + theta * k, state)
            defect = sample.value - forcing.at(theta)
            loads = stack(defect.terms, self._propagator.space.loads.size)
            total += weight * (length(defect.weights[:, 0] @ loads) + sample.load.missed)
        return _SAFETY * k * total

    def _move_drift(self, interval: Interval) -> None:
        self._drift.move(interval, self.point.unplaced.total)
        self.point = replace(self.point, unplaced=Ledger(self._propagator.horizon))

    def _charge(self, piece: Segment, k: float, flow: Flow) -> tuple[Ledger, Ledger]:
        doubt = slow_error(_DOUBT * length(flow.residual))
        worst, unplaced = piece.first.worst, piece.first.unplaced.plus(flow.rest + doubt)
        if self._mu is None:
            return worst, unplaced
        sharp = self._mu * self._propagator.horizon > 0.5
        rate = self._propagator.lowest(sharp) - self._mu
        # The source can move an error into any mode, so all of it counts as slow.
        made = slow_error((flow.truncation + flow.rest + piece.defect).total)
        return worst.after(k, rate).plus(made * np.exp(np.clip(-k * rate, 0.0, 300.0))), unplaced


def _polynomial(thetas: np.ndarray, values: list[Forcing]) -> Forcing:
    """The polynomial that takes these constants at the first of these θ."""
    rows = lagrange(thetas[: len(values)])
    parts = [value.times(*row) for value, row in zip(values, rows, strict=True)]
    return sum(parts[1:], parts[0])
