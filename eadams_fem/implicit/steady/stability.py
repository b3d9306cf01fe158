"""Whether a small disturbance of a steady state would grow.

It obeys ``C v' + A v = 0``. Arnoldi's method on ``(σC + A)⁻¹C`` finds the modes whose rates are
within a factor of about ten of σ, so σ climbs to the fastest growth that A could have.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .equation import Equation
from .linear import Linearisation

#: The factor from one σ to the next.
_RUNG = 100.0
#: Arnoldi's method takes so many vectors, and up to so many while a mode seems to grow.
_FEWEST, _MOST = 20, 60
#: The accuracy of its solves. Ritz values below _FAINT of the largest may be their noise.
_RTOL, _FAINT = 1e-7, 1e-4
#: A growth counts above these shares of σ, of the mode's own rate, and, beside a conserved
#: quantity, of the difference quotients in A.
_OF_POLE, _OF_MODE, _OF_QUOTIENTS = 1e-3, 1e-6, 1e-7
#: It is confirmed once it is known to this share.
_CONFIRMED = 0.02


@dataclass(frozen=True)
class Growth:
    """A disturbance that goes as ``exp(rate · t)``."""

    rate: complex
    confirmed: bool


def find_growth(equation: Equation, linear: Linearisation, state: np.ndarray) -> Growth | None:
    """``linear`` must be aimed at the steady state, and may change its rate. Collective."""
    if linear.dissipative or equation.nature.passive:
        return None
    bounded, tangent = linear.is_surely_stable(), linear.tangent
    if bounded and linear.rate == 0:
        return None
    margin = 0.0
    if linear.rate and tangent.gain is not None:
        quotients = np.abs(tangent.gain.diagonal() / tangent.diagonals[0])
        margin = _OF_QUOTIENTS * equation.largest(quotients)
    fastest = 0.0 if bounded else _fastest_growth(equation, linear, state)
    suspect, pole = None, linear.rate
    while True:
        growth, slowest = _arnoldi(equation, linear, state, margin)
        if growth and growth.confirmed:
            return growth
        suspect, pole = suspect or growth, _RUNG * (pole or slowest)
        if not 0 < pole < fastest * np.sqrt(_RUNG):
            return suspect
        linear.aim(state, pole, tangent)


def _fastest_growth(equation: Equation, linear: Linearisation, state: np.ndarray) -> float:
    """Gershgorin's bound. On a mesh it is that of the reactions, since conduction adds none."""
    tangent = linear.tangent
    storing, losing = tangent.diagonals
    if equation.system.coordinates() is None:
        gains = np.asarray(abs(tangent.rows(0.0)).sum(axis=1)).ravel() - np.abs(losing) - losing
        return equation.largest(gains / storing)
    floors, gains = equation.floors(state), np.zeros_like(state)
    for species, floor in enumerate(floors):
        own = equation.species == species
        loss = tangent.apply(0.0, floor * own)
        gains += np.where(own, -loss, np.abs(loss))
    return equation.largest(gains / (storing * floors[equation.species]))


def _arnoldi(
    equation: Equation, linear: Linearisation, state: np.ndarray, margin: float
) -> tuple[Growth | None, float]:
    """A mode near the rate of ``linear`` that grows, and the size of the least rate found."""
    comm, pole, storage = equation.comm, linear.rate, linear.tangent.storage
    weights = equation.weights(equation.floors(state))
    vector = (equation.noise - 0.8) * equation.weights(np.ones(equation.count))
    basis = [vector / np.sqrt(comm.dot(vector, vector))]
    hessenberg = np.zeros((_MOST + 1, _MOST))
    for count in range(1, _MOST + 1):
        vector = weights * linear.inspect(storage @ (basis[-1] / weights), _RTOL)
        before = np.sqrt(comm.dot(vector, vector))
        for _ in range(2):
            shares = comm.sum(np.array([known @ vector for known in basis]))
            for share, known in zip(shares, basis, strict=True):
                vector -= share * known
            hessenberg[:count, count - 1] += shares
        rest = hessenberg[count, count - 1] = np.sqrt(comm.dot(vector, vector))
        exhausted = not rest > 1e-10 * before
        if exhausted or count % _FEWEST == 0:
            values, vectors = comm.broadcast(np.linalg.eig(hessenberg[:count, :count]))
            clear = np.abs(values) > _FAINT * np.abs(values).max()
            values, residuals = values[clear], rest * np.abs(vectors[-1, clear])
            rates = pole - 1 / values
            grows = rates.real > _OF_POLE * pole + _OF_MODE * np.abs(rates) + margin
            confirmed = grows & (residuals <= _CONFIRMED * np.abs(values) ** 2 * rates.real)
            if exhausted or confirmed.any() or not grows.any():
                break
        basis.append(vector / rest)
    found = rates[confirmed if confirmed.any() else grows]
    growth = Growth(complex(max(found, key=np.real)), confirmed.any()) if len(found) else None
    return growth, float(np.abs(rates).min())
