"""The companion for a load that depends on u.

W has its own samples, at both ends and inside each step, so W − U grows or fades as the true
error does. They correct U's samples by a parabola. That is a one-step method for the small
difference alone, which stays stable where a multistep method of W's order would not.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.errors import NotFiniteError
from ..phi.flow import Flow, slow_error
from ..phi.forcing import Forcing, State, lagrange, length, stack
from ..stepping.tolerance import next_time
from .companion import Companion, Plan, Segment
from .interval import GAUSS_POINTS, GAUSS_WEIGHTS, Interval, Sampler
from .ledger import Ledger
from .linear import TEST_POINT
from .starting import collocation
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
#: W is good enough to judge U if its own defect is below this share of U's.
_RESOLVED = 0.25
#: W's own steps: their order, their error as a share of U's, and the range of their growth.
_SUBSTEP_ORDER, _SUBSTEP_SHARE, _SUBSTEP_FACTORS = 4, 0.003, (0.2, 2.0)
#: The basis cannot be cut back inside a step, so they must be few.
_MAX_SUBSTEPS = 60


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
        if interval.starting:
            self._samples = [self._sampler(interval.samples[0].t, self.point.state)]
        plan = self._correct(interval, negligible, give_up)
        if plan.pieces[0].resolved or np.isfinite(give_up):
            return plan
        # Nothing shortens a given step for W's sake, so W must take shorter ones of its own.
        # They are fitted to U's error, which is known only once they have been taken.
        before = self.distance(interval.first)
        error = before + plan.local_error
        while finer := self._subdivide(interval, max(_SUBSTEP_SHARE * error, negligible)):
            plan, found = finer[0], max(before, finer[1].distance(interval.last))
            if found > error / 4 or _SUBSTEP_SHARE * error <= negligible:
                break
            error = max(found, error * _SUBSTEP_SHARE)
        return plan

    def _correct(self, interval: Interval, negligible: float, give_up: float) -> Plan:
        """Cross the step in one piece."""
        samples, start = interval.samples, self.point.state
        base = interval.through(samples if interval.starting else samples[-interval.order - 1 :])
        times = interval.start + TEST_POINT * interval.k, interval.sample_time
        thetas = np.array([0.0, *((t - interval.start) / interval.k for t in times)])
        gaps, stages = [self._samples[0].value - base.at(0.0)], []
        for stage in range(4 if interval.stiffness > _STIFF else 2):
            index = 1 + stage % 2
            theta = float(thetas[index])
            forcing = (base + _polynomial(thetas, gaps)).part(0.0, theta)
            state = self._propagator.flow(start, forcing, theta * interval.k, _STAGE_SLACK).state
            stages.append(self._sampler(times[index - 1], state))
            gaps[index : index + 1] = [stages[-1].value - base.at(theta)]
        forcing = base + _polynomial(thetas, gaps)

        def effect(defect: Forcing) -> float:
            return 2 / 3 * interval.k * float(self._propagator.effects(defect)[0])

        # What the gap gains inside the step, beyond a straight line, is U's own defect.
        middle = float(thetas[1])
        surprise = gaps[1] - _polynomial(thetas[::2], gaps[::2]).at(middle)
        foreseen = (base - interval.forcing).at(middle)
        local = effect(foreseen + surprise)
        doubtful = effect(surprise) > max(effect(foreseen), negligible)
        defect, resolved = 0.0, True
        if local <= give_up and (self.bounded or doubtful):
            defect, felt = self._defect(interval, start, forcing)
            resolved = felt <= max(_RESOLVED * local, negligible)
        piece = Segment(interval.start, interval.end, forcing, slow_error(defect), resolved)
        return Plan([piece], stages[-1:], local)

    def _subdivide(self, step: Interval, limit: float) -> tuple[Plan, State] | None:
        """A plan in pieces with errors below ``limit``, and W at its end; None if too many."""
        t, state, sample = step.start, self.point.state, self._samples[0]
        k, pieces = TEST_POINT * step.k, []
        for _ in range(_MAX_SUBSTEPS):
            end = next_time(t, step.end, k, step.k)
            part = Interval(t, end, state, [sample], min(end, step.sample_time), starting=True)
            try:
                collocation(part, self._sampler, _SUBSTEP_ORDER, limit)
                error = part.errors[_SUBSTEP_ORDER]
            except NotFiniteError:
                error = np.inf
            room = (limit / 2 / error) ** (1 / _SUBSTEP_ORDER) if error else np.inf
            k = part.k * float(np.clip(room, *_SUBSTEP_FACTORS))
            if not error <= limit:
                continue
            if part.stiffness > 1:
                k = min(k, part.k / part.stiffness)
            defect = self._defect(part, state, part.forcing)[0] if self.bounded else 0.0
            pieces.append(Segment(t, end, part.forcing, slow_error(defect)))
            t, state, sample = end, part.last, part.samples[-1]
            if t == step.end:
                return Plan(pieces, [sample], 0.0), state
        return None

    def _defect(self, interval: Interval, start: State, forcing: Forcing) -> tuple[float, float]:
        """∫ |B(t, W) − P| dt: in the plain norm of the Lipschitz condition, and as W feels it."""
        total, felt, k = 0.0, 0.0, interval.k
        for theta, weight in zip(GAUSS_POINTS, GAUSS_WEIGHTS, strict=True):
            state = self._propagator.flow(start, forcing.part(0, theta), theta * k).state
            sample = self._sampler(interval.start + theta * k, state)
            defect = sample.value - forcing.at(theta)
            loads = stack(defect.terms, self._propagator.space.loads.size)
            total += weight * (length(defect.weights[:, 0] @ loads) + sample.load.missed)
            felt += weight * float(self._propagator.effects(defect)[0])
        return _SAFETY * k * total, k * felt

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
