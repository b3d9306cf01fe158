"""How much K can amplify an error. It is found before the first step, and not from the solution:
a mode that the solution has hardly any of is not in its Krylov space, and may still take over.
"""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import NotFiniteError
from ..linalg.spectrum import balancing_weights, one_way_weights
from ..phi.forcing import Forcing, State
from ..phi.propagator import Propagator
from ..phi.shifted import ShiftedSolver
from ..system.system import System
from .gauge import Gauge

#: An amplification by less than this needs no care.
_MILD = 2.0
#: Beyond this exponent, rounding alone makes a bound larger than the solution.
_HOPELESS = 40.0
#: The trial vector is looked at so often in each span. It is followed for two, since a mode that
#: it has little of needs the first to come out.
_LOOKS = 8
#: Its relative accuracy in each span, which must keep the seeds that noise has of every mode.
_TRIAL_RTOL = 1e-4
#: The solves that Krylov may spend on it. After that it gets so many plain steps for each look,
#: with a θ that damps stiff modes but hardly any others.
_TRIAL_SOLVES, _STEPS_A_LOOK, _THETA = 300, 24, 0.55


@dataclass(frozen=True)
class Envelope:
    """|exp(−τA)| ≤ factor · exp(−τ · lowest)."""

    lowest: float
    factor: float = 1.0

    def over(self, time: float) -> float:
        """The most at any τ up to this time."""
        return min(self.factor * float(np.exp(np.clip(-time * self.lowest, 0.0, 300.0))), 1e130)


@dataclass(frozen=True)
class Growth:
    #: What is proved, and what the estimate goes by.
    worst: Envelope
    likely: Envelope
    #: Whether that is enough to matter.
    strong: bool


def find_growth(system: System, propagator: Propagator) -> Growth:
    """This also has the propagator allow for it. Collective."""
    pencil, horizon = propagator.pencil, propagator.horizon
    worst = likely = Envelope(propagator.lowest())
    if not pencil.symmetric and worst.over(horizon) > _MILD:
        balanced = _balanced(system, propagator) if system.linear else None
        if balanced is not None and balanced.over(horizon) < worst.over(horizon):
            worst = likely = balanced
        else:
            likely = _tried(propagator, worst)
        if likely is worst and balanced is None:
            worst = likely = _fed(system, propagator, worst)
    # Keeping a hopeless bound finite would only cost steps.
    hopeless = worst.lowest < 2 * likely.lowest - _HOPELESS / horizon
    propagator.allow_for(-likely.lowest, -(likely if hopeless else worst).lowest)
    return Growth(worst, likely, likely.over(horizon) > _MILD)


def loose_bound_cause(system: System, propagator: Propagator, growth: Growth, gauge: Gauge) -> str:
    """A sentence on what makes the bound large. Collective."""
    horizon, mu = propagator.horizon, system.one_sided_lipschitz
    rate = -growth.worst.lowest
    if not system.linear and mu and mu > abs(rate) and (mu + rate) * horizon > 1:
        return (
            f"With one_sided_lipschitz = {mu:.3g}, it must allow for errors that grow as "
            f"exp({mu - propagator.lowest():.3g} t), whether or not they do."
        )
    if growth.worst.over(horizon) > _MILD:
        allowance = f"it must allow for errors that grow as exp({rate:.3g} t)"
        if propagator.pencil.symmetric:
            return f"A negative reaction term lets some modes grow, so {allowance}."
        return (
            "The symmetric part of the operator is indefinite, as coupling between species or "
            f"advection can make it, so {allowance}, even if the solution does not."
        )
    if gauge.measure.maximum:
        return "In the maximum norm it must allow for all of the error lying at the lightest node."
    return "It adds up the defects of all steps, as if none of them cancelled."


def _balanced(system: System, propagator: Propagator) -> Envelope | None:
    """With weights D that make DK symmetric, A is self-adjoint in the norm of DM."""
    if system.row_species is None:
        return None
    weights = balancing_weights(propagator.pencil, system.row_species, len(system.species))
    return None if weights is None else _weighted(propagator, weights, system.row_species)


def _fed(system: System, propagator: Propagator, worst: Envelope) -> Envelope:
    """Where one species feeds another strongly, as with other units, even the trial overflows."""
    rows, horizon = system.row_species, propagator.horizon
    if rows is None:
        return worst
    weights = one_way_weights(propagator.pencil, rows, len(system.species), horizon)
    found = worst if weights is None else _weighted(propagator, weights, rows)
    return found if found.over(horizon) < worst.over(horizon) else worst


def _weighted(propagator: Propagator, weights: np.ndarray, row_species: np.ndarray) -> Envelope:
    """What holds in the norm with these weights for the species, seen in the plain norm."""
    lowest = propagator.lowest_mode(weights[row_species])[0]
    return Envelope(lowest, float(np.sqrt(weights.max() / weights.min())))


def _tried(propagator: Propagator, worst: Envelope) -> Envelope:
    """The symmetric part may allow far more growth than there is, so watch a vector grow."""
    k = propagator.horizon / _LOOKS
    try:
        logarithms = _trial_norms(propagator, k)
    except NotFiniteError:
        return worst
    gains = np.array([(logarithms[n:] - logarithms[:-n]).max() for n in range(1, _LOOKS + 1)])
    times, half = k * np.arange(1, _LOOKS + 1), _LOOKS // 2
    rate = np.clip((gains[-1] - gains[half - 1]) / times[half - 1], 0.0, -worst.lowest)
    factor = np.exp(np.clip((gains - rate * times).max(), 0.0, 300.0))
    return Envelope(-float(rate), float(factor))


def _trial_norms(propagator: Propagator, k: float) -> np.ndarray:
    """The logarithms of its norm at multiples of k."""
    pencil = propagator.pencil
    noise, mode = pencil.noise(), propagator.fastest_mode()
    sign = np.copysign(1.0, pencil.comm.dot(noise, pencil.mass @ mode))
    vector = noise / pencil.norm(noise) + sign * mode / pencil.norm(mode)
    vector /= pencil.norm(vector)
    gains = _exact_gains(propagator, vector, k)
    if len(gains) < 2 * _LOOKS:
        gains = _stepped_gains(propagator, vector, k)
    return np.append(0.0, np.cumsum(np.log(gains)))


def _exact_gains(propagator: Propagator, vector: np.ndarray, k: float) -> list[float]:
    """Over each k, for as long as the ration lasts. Noise in a strong flow exhausts it."""
    plan, gains = replace(propagator.plan, coherence=1.0, lasting=False), []
    trial = Propagator(propagator.pencil, plan, propagator.horizon, propagator.work, 0.0)
    with closing(trial), trial.rationed(_TRIAL_SOLVES):
        trial.set_tolerance(_TRIAL_RTOL, _TRIAL_RTOL)
        state = trial.space.add_state(vector)
        for _ in range(2 * _LOOKS):
            state = trial.flow(state, Forcing.constant(State(np.zeros(0))), k).state
            # Below its accuracy the norm says nothing.
            gains.append(max(state.norm(), _TRIAL_RTOL))
            state.coordinates = state.coordinates / gains[-1]
            trial.tidy([state])
    return gains


def _stepped_gains(propagator: Propagator, vector: np.ndarray, k: float) -> list[float]:
    """The same by the θ-method, whose cost is fixed."""
    pencil, gains = propagator.pencil, []
    with closing(ShiftedSolver(pencil, _THETA * k / _STEPS_A_LOOK, propagator.work)) as solver:
        for _ in range(2 * _LOOKS):
            for _ in range(_STEPS_A_LOOK):
                inner = solver.approximate(pencil.mass @ vector, _TRIAL_RTOL / _STEPS_A_LOOK)
                vector = vector + (inner - vector) / _THETA
            gains.append(max(pencil.norm(vector), _TRIAL_RTOL))
            vector /= gains[-1]
    return gains
