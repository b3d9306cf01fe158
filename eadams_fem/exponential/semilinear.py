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
from .growth import Growth
from .interval import GAUSS_POINTS, GAUSS_WEIGHTS, Interval, Sampler
from .ledger import Ledger
from .linear import TEST_POINT
from .starting import collocation
from .transport import TransportedDrift
from .watch import Watch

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
#: The load may be rough if this share of U's defect, as the earlier samples foretell it, comes on
#: top. Across a jump it is 0.9 at least; for a smooth load it vanishes with the step.
_SURPRISING = 0.7
#: Across a jump, W's mean defect is about this share of that surprise.
_SURPRISE_LEFT = 0.5
#: Defects that add up to so many negligible ones over the span are not charged.
_HARMLESS = 2
#: W's own steps: their order, their error as a share of U's, and the range of their growth.
_SUBSTEP_ORDER, _SUBSTEP_SHARE, _SUBSTEP_FACTORS = 4, 0.003, (0.2, 2.0)
#: The basis cannot be cut back inside a step, so they and their solves must be few. Short steps
#: from rough data could take thousands.
_MAX_SUBSTEPS, _SUBSTEP_SOLVES = 60, 100


class SemilinearCompanion(Companion):
    #: The drift has the source's Jacobian only now and then, and may line up with W − U.
    _DRIFT_SAFETY = 2.0
    _drift: TransportedDrift

    def __init__(self, sampler: Sampler, state: State, growth: Growth, watch: Watch) -> None:
        super().__init__(sampler, state, growth)
        self._watch = watch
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
        with self._propagator.rationed(_SUBSTEP_SOLVES):
            while finer := self._subdivide(interval, max(_SUBSTEP_SHARE * error, negligible)):
                plan, found = finer[0], max(before, self._gauge.distance(finer[1], interval.last))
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
            return 2 / 3 * interval.k * float(self._gauge.effects(defect)[0])

        # What the gap gains inside the step, beyond a straight line, is U's own defect.
        middle = float(thetas[1])
        surprise = gaps[1] - _polynomial(thetas[::2], gaps[::2]).at(middle)
        foreseen = (base - interval.forcing).at(middle)
        local = effect(foreseen + surprise)
        piece = Segment(interval.start, interval.end, forcing, slow_error(0.0))
        if local > give_up:
            return Plan([piece], stages[-1:], local)
        # W's own defect, as a constant load with the same effect.
        own, seen = None, [middle]
        if effect(surprise) > _SURPRISING * effect(foreseen):
            own = surprise.times(_SURPRISE_LEFT)
        if self.bounded or (own is not None and effect(surprise) > negligible):
            defect, own = self._defect(interval, start, forcing)
            piece.defect, seen = slow_error(defect), [middle, *GAUSS_POINTS]
        small = max(_RESOLVED * local, negligible)
        if (missed := self._watch.missed(interval, start, forcing, seen, small)) is not None:
            local += self._felt(interval, missed)
            piece.defect += slow_error(_SAFETY * interval.k * self._load_size(missed))
            if own is None or effect(missed) > effect(own):
                own = missed
        felt = 0.0 if own is None else self._felt(interval, own)
        piece.resolved = felt <= small
        harmless = _HARMLESS * interval.k / self._propagator.horizon * negligible
        if own is not None and felt > max(_RESOLVED * local, harmless) and local <= give_up:
            self._charge_defect(interval, piece, own)
        return Plan([piece], stages[-1:], local)

    def _charge_defect(self, interval: Interval, piece: Segment, defect: Forcing) -> None:
        """Push W away from U by as much as it may be wrong, as it is across a jump.

        The doubt then fades or grows with W − U, as the true error does. Later errors may cancel
        it there, so it is also kept apart as a floor.
        """
        propagator = self._propagator
        end = propagator.glimpse(self.point.state, piece.forcing, interval.k)
        ends = stack([end, interval.last], propagator.space.basis.size)
        sign = np.copysign(1.0, propagator.responses(defect)[0] @ (ends[0] - ends[1]))
        piece.forcing += defect.times(sign)
        piece.defect += slow_error(_SAFETY * interval.k * self._load_size(defect))
        piece.doubt = interval.k * self._gauge.pushes(defect)

    def _felt(self, interval: Interval, constant: Forcing) -> float:
        return interval.k * float(self._gauge.effects(constant)[0])

    def _load_size(self, constant: Forcing) -> float:
        loads = stack(constant.terms, self._propagator.space.loads.size)
        return length(constant.weights[:, 0] @ loads)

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
                if error <= limit:
                    seen = part.thetas(part.samples[1:-1]).tolist()
                    missed = self._watch.missed(part, state, part.forcing, seen, limit)
                    error = error if missed is None else self._felt(part, missed)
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

    def _defect(self, interval: Interval, start: State, forcing: Forcing) -> tuple[float, Forcing]:
        """∫ |B(t, W) − P| dt, and a constant load that moves W as far as that defect can."""
        total, k, defects = 0.0, interval.k, []
        for theta, weight in zip(GAUSS_POINTS, GAUSS_WEIGHTS, strict=True):
            state = self._propagator.flow(start, forcing.part(0, theta), theta * k).state
            sample = self._sampler(interval.start + theta * k, state)
            defects.append(sample.value - forcing.at(theta))
            total += weight * (self._load_size(defects[-1]) + sample.load.missed)
        felt = np.array([self._felt(interval, defect) for defect in defects])
        share = GAUSS_WEIGHTS @ felt / felt.max() if felt.any() else 0.0
        return _SAFETY * k * total, defects[int(np.argmax(felt))].times(share)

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
        made *= np.exp(np.clip(-k * rate, 0.0, 300.0))
        return self._worst(piece, k, rate, made), unplaced


def _polynomial(thetas: np.ndarray, values: list[Forcing]) -> Forcing:
    """The polynomial that takes these constants at the first of these θ."""
    rows = lagrange(thetas[: len(values)])
    parts = [value.times(*row) for value, row in zip(values, rows, strict=True)]
    return sum(parts[1:], parts[0])
