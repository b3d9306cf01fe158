"""The companion for a load that depends on u.

W has its own samples, at both ends and inside each step, so W − U grows or fades as the true
error does. They correct U's samples by a parabola. That is a one-step method for the small
difference alone, which stays stable where a multistep method of W's order would not.
"""

from __future__ import annotations

import numpy as np

from ..phi.flow import Error
from ..phi.forcing import Forcing, Load, State, lagrange, length, stack
from .companion import Companion, Piece, Plan, Point
from .interval import GAUSS_POINTS, GAUSS_WEIGHTS, Interval, Sample, Sampler
from .ledger import Ledger
from .linear import TEST_POINT

#: Above this k·Lipschitz the stages are worth a second sweep.
_STIFF = 0.4
#: For a quadrature of |defect|, which has corners.
_SAFETY = 1.5


class SemilinearCompanion(Companion):
    def __init__(self, sampler: Sampler, state: State) -> None:
        super().__init__(sampler, state)
        self._mu = sampler.system.one_sided_lipschitz
        self.bounded = self._mu is not None
        self._growth = self._slowest = 0.0

    def plan(self, interval: Interval, negligible: float, give_up: float) -> Plan:
        samples, start = interval.samples, self.point.state
        base = interval.through(samples[-interval.order - 1 :])
        if interval.starting:
            base = interval.through(samples)
            self._samples = [self._sampler(samples[0].t, start)]
        first = self._samples[0].value - base.at(0.0)
        self._observe(start, interval.first, first)

        times = interval.start + TEST_POINT * interval.k, interval.sample_time
        thetas = np.array([0.0, *((t - interval.start) / interval.k for t in times)])
        gaps, stages = [first], []
        for stage in range(4 if interval.stiffness > _STIFF else 2):
            index = 1 + stage % 2
            theta = float(thetas[index])
            forcing = (base + _polynomial(thetas, gaps)).part(0.0, theta)
            state = self._propagator.flow(start, forcing, theta * interval.k, slack=10).state
            stages.append(self._sampler(times[index - 1], state))
            gaps[index : index + 1] = [stages[-1].value - base.at(theta)]
        forcing = base + _polynomial(thetas, gaps)

        # What the gap gains inside the step, beyond a straight line, is U's own defect.
        own = (forcing - interval.forcing).at(float(thetas[1]))
        own -= _polynomial(thetas[::2], gaps[::2]).at(float(thetas[1]))
        local = 2 / 3 * interval.k * float(self._propagator.effects(own)[0])
        defect = self._defect(interval, forcing) if self.bounded and local <= give_up else 0.0
        piece = Piece(interval.start, interval.end, forcing, _slow(defect))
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

    def _observe(self, companion: State, solution: State, gap: Forcing) -> None:
        """Krylov errors are common to U and W, so let them grow as W − U is seen to."""
        space = self._propagator.space
        modes = space.frame[:, : space.known] @ space.projected.modes.conj()
        pair = stack([companion, solution], space.basis.size)
        difference = (pair[0] - pair[1]) @ modes
        missed = sum(term.missed for term in gap.terms if isinstance(term, Load))
        noise = missed * self._propagator.horizon + 1e-13 * solution.norm()
        size = float(np.hypot(length(np.abs(difference)), noise))
        if size == 0:
            return
        direction = difference.conj() / size
        pushed = space.projected.unshift(space.image(gap) @ modes)[0]
        self._growth = float((direction @ pushed).real) / size
        damping = float((direction @ space.projected.times(difference)).real) / size
        # W − U may lie in stiff modes while other errors do not.
        self._slowest = min(damping - self._growth, max(self._propagator.slowest - self._growth, 0))
        self._slowest = min(self._slowest, self._propagator.slowest)

    def _worst_rate(self) -> float:
        assert self._mu is not None
        sharp = self._mu * self._propagator.horizon > 0.5
        return self._propagator.lowest(sharp) - self._mu

    def _carry(self, point: Point, k: float) -> tuple[Ledger, Ledger]:
        likely = point.likely.after(k, self._slowest, max(self._growth, 0.0))
        return likely, point.worst.after(k, self._worst_rate()) if self.bounded else point.worst

    def _charge(self, worst: Ledger, error: Error, piece: Piece, k: float) -> Ledger:
        if not self.bounded:
            return worst
        # The source can move an error into any mode, so all of it counts as slow.
        growth = np.exp(np.clip(-k * self._worst_rate(), 0.0, 300.0))
        return worst.plus(_slow(growth * (error.total + piece.defect.total)))


def _polynomial(thetas: np.ndarray, values: list[Forcing]) -> Forcing:
    """The polynomial that takes these constants at the first of these θ."""
    rows = lagrange(thetas[: len(values)])
    parts = [value.times(*row) for value, row in zip(values, rows, strict=True)]
    return sum(parts[1:], parts[0])


def _slow(amount: float) -> Error:
    return Error(np.zeros(1), np.array([amount]))
