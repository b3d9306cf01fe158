"""The a posteriori estimators of Hu and Wang for E-Adams2, term by term and step by step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import check_number
from ..core.errors import InputError
from ..phi.forcing import Forcing, State, stack
from ..phi.shifted import ShiftedSolver
from ..stepping.solution import PaperReport, Solution
from .interval import GAUSS_POINTS, GAUSS_WEIGHTS, Interval, Sampler
from .norms import Norms
from .true_error import TrueError

_TERMS = ("E_U", "E_U_H", "E_Rf", "E_R", "E_f")
#: Û − U is θ(θ − 1)/2 times a fixed vector.
_BUBBLE = (GAUSS_POINTS * (GAUSS_POINTS - 1) / 2) ** 2


@dataclass(frozen=True, kw_only=True)
class PaperEstimators:
    """Asks ``solve`` for the paper's estimators, which it returns as ``solution.paper``.

    Args:
        exact: for the true errors and the effectivity indices: ``f(t, x)``, ``f(t)`` for a
            ``MatrixProblem``, or a reference ``Solution`` of the same problem.
        epsilon: ε₁ > 3/2 of the linear theorem.
        theta: θ < (1 − λ)/5 of the semilinear theorem.
        lam: λ in (B(v) − B(w), v − w) ≤ λ‖v − w‖² + μ|v − w|².
        mu: μ in the same; by default the problem's ``one_sided_lipschitz``.
        lipschitz: L in ‖B(v) − B(w)‖⋆ ≤ L‖v − w‖.

    Examples:
        >>> asked = ea.PaperEstimators()
        >>> paper = ea.solve(bar, (0, 0.1), steps=ea.Uniform(20), paper_estimators=asked).paper
        >>> paper.totals()["lower"] < paper.totals()["upper"]
        True
    """

    exact: Callable[..., ArrayLike] | Solution | None = None
    epsilon: float = 1.75
    theta: float = 1 / 6
    lam: float = 0.0
    mu: float | None = None
    lipschitz: float | None = None

    def __post_init__(self) -> None:
        check_number("epsilon", self.epsilon, above=1.5)
        check_number("lam", self.lam, below=1)
        check_number("theta", self.theta, above=0, below=(1 - self.lam) / 5)
        if self.mu is not None:
            check_number("mu", self.mu)
        if self.lipschitz is not None:
            check_number("lipschitz", self.lipschitz, least=0)


class PaperAccount:
    """Computes each step's share of the estimators. Every method is collective."""

    def __init__(
        self, settings: PaperEstimators, sampler: Sampler, span: tuple[float, float], singular: bool
    ) -> None:
        system, propagator = sampler.system, sampler.propagator
        self._sampler, self._propagator, self._end = sampler, propagator, span[1]
        if not propagator.pencil.symmetric:
            raise InputError(
                "The paper's estimators and Algorithm 1 need a symmetric K, and this one is not. "
                "Use Adaptive and solution.error_estimate, which cover advection."
            )
        mu = system.one_sided_lipschitz if settings.mu is None else settings.mu
        lipschitz = settings.lipschitz
        if system.linear:
            mu = lipschitz = 0.0
        elif mu is None or lipschitz is None:
            raise InputError(
                "The source depends on u, so the paper's theorem needs its constants: pass "
                "paper_estimators=PaperEstimators(mu=..., lipschitz=...)."
            )
        self._norms = Norms(propagator, singular)
        if sigma := self._norms.sigma:
            # σu moves into the source, and ‖σv‖⋆ ≤ σ‖v‖ / least eigenvalue of A + σ.
            mu, lipschitz = mu + sigma, lipschitz + sigma * propagator.horizon
        self._mu = max(mu, 0.0)
        if system.linear and not sigma:
            epsilon = settings.epsilon
            self._lower = (2 * epsilon - 3) / (4 * epsilon - 3)
            self._upper = np.array([1, 0, *[2 * epsilon] * 3])
            self._error_weight = 2 - 3 / (2 * epsilon)
        else:
            theta, left = settings.theta, 1 - settings.lam - 5 * settings.theta
            self._lower = left / 4
            self._upper = np.array([1 + lipschitz**2 / (4 * theta), 2 * self._mu, *[1 / theta] * 3])
            self._error_weight = 2 * left
        if 3 * self._mu * propagator.horizon > 600:
            raise InputError(
                f"The paper's weight exp(3μT) overflows for μ = {self._mu:.3g}. "
                "Shorten the span, or use Adaptive and solution.error_estimate."
            )
        self._true = None
        if settings.exact is not None:
            self._true = TrueError(settings.exact, system, propagator, self._norms, span)
        self._times: list[float] = []
        self._squares: dict[str, list[float]] = {}

    def squares(self, interval: Interval) -> dict[str, float]:
        """The step's share of the square of each term, and of the two estimators."""
        integrands = self._first_step(interval) if interval.starting else self._step(interval)
        squares = integrands @ self._weights(interval)
        return dict(zip(_TERMS, squares.tolist(), strict=True)) | {
            "lower": float(self._lower * squares[0]),
            "upper": float(self._upper @ squares),
        }

    def accept(self, interval: Interval, squares: dict[str, float]) -> None:
        if self._true is not None:
            squares = squares | self._true.squares(interval, self._weights(interval))
        self._times.append(interval.end)
        for name, square in squares.items():
            self._squares.setdefault(name, []).append(square)

    def report(self) -> PaperReport:
        terms = {name: np.sqrt(values) for name, values in self._squares.items()}
        return PaperReport(np.array(self._times), terms, self._norms.sigma, self._error_weight)

    def state(self) -> dict[str, Any]:
        return {"times": self._times, "squares": self._squares}

    def restore(self, state: dict[str, Any]) -> None:
        self._times, self._squares = state["times"], state["squares"]

    def close(self) -> None:
        self._norms.close()

    def _weights(self, interval: Interval) -> np.ndarray:
        times = interval.start + GAUSS_POINTS * interval.k
        return interval.k * GAUSS_WEIGHTS * np.exp(3 * self._mu * (self._end - times))

    def _mix(
        self, interval: Interval, first: float, last: float, plus: State | None = None
    ) -> State:
        states = [interval.first, interval.last, *([plus] if plus else [])]
        space = self._propagator.space
        return space.track(
            np.array([first, last, 1])[: len(states)] @ stack(states, space.basis.size)
        )

    def _step(self, interval: Interval) -> np.ndarray:
        """Each term's integrand at the Gauss points. A flow from zero is k Σ j! φ_{j+1} c_j."""
        k, norms = interval.k, self._norms
        zero = self._propagator.space.track(np.zeros(0))

        def product(forcing: Forcing) -> State:
            return self._propagator.flow(zero, forcing, k).state

        # The method's own polynomial is Bⁿ⁻¹ + θ r d.
        change = interval.forcing.at(1.0) - interval.forcing.at(0.0)
        gap = product(change)
        integrands = np.empty((len(_TERMS), len(GAUSS_POINTS)))
        integrands[0], integrands[1] = _BUBBLE * norms.energy(gap), _BUBBLE * gap.norm() ** 2
        integrands[4] = norms.dual(product(change.times(0.5, -1.0))) / k**2
        slope = Forcing.constant(self._mix(interval, -1 / k, 1 / k))
        for index, theta in enumerate(GAUSS_POINTS):
            line = self._mix(interval, 1 - theta, theta)
            source = self._sampler(interval.start + theta * k, line).value
            integrands[2, index] = norms.dual(product(source - interval.forcing.at(theta))) / k**2
            # (I − φ1)R = A v, where v = kφ2 R = kφ2 (U' − B) + (I − φ1) U.
            forcing = (slope - source).times(0.0, 1.0) + Forcing.constant(line).times(-1 / k)
            image = self._mix(interval, 1 - theta, theta, plus=product(forcing))
            integrands[3, index] = norms.dual_of_image(image)
        return integrands

    def _first_step(self, interval: Interval) -> np.ndarray:
        """The reconstruction of Akrivis, Makridakis and Nochetto for the trapezoidal rule."""
        space, pencil = self._propagator.space, self._propagator.pencil
        k, sampler = interval.k, self._sampler
        first = sampler.vector(interval.samples[0].t, interval.first)
        change = sampler.vector(interval.sample_time, interval.last) - first
        rise = space.vector(self._mix(interval, -1.0, 1.0))
        mass = ShiftedSolver(pencil, 0.0, self._propagator.work)
        gap = k * mass.approximate(change - pencil.stiffness @ rise, 1e-10)
        mass.close()
        integrands = np.zeros((len(_TERMS), len(GAUSS_POINTS)))
        integrands[0] = _BUBBLE * self._norms.energy_product(gap, gap)
        integrands[1] = _BUBBLE * pencil.norm(gap) ** 2
        for index, theta in enumerate(GAUSS_POINTS):
            source = sampler.vector(
                interval.start + theta * k, self._mix(interval, 1 - theta, theta)
            )
            integrands[2, index] = self._norms.dual_of_load(source - first - theta * change)
        return integrands
