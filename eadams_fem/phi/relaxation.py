"""Looser solves for the later vectors of a Krylov space.

Under a constant load, a new vector weighs about as much in any solution as the error without it,
so its solve may be wrong by that much more. This is inexact Krylov iteration, after Simoncini and
Szyld, 2003. Each flow measures what the loose solves have really done to it.
"""

from __future__ import annotations

from .flow import Trial
from .forcing import Forcing, State
from .krylov import KrylovSpace

#: A larger residual could turn the sign of a stiff mode.
_LOOSEST = 1e-3
#: With this margin on the weights, a flow loses up to about a sixth of the tolerance.
_MARGIN = 2.0
#: If such solves cost one flow more than this share of the tolerance, they are made again.
_SHARE = 0.4


def bearable_residual(
    space: KrylovSpace,
    trial: Trial,
    state: State,
    forcing: Forcing,
    horizon: float,
    tolerance: float,
) -> float:
    """For the vector that the trial wants, in that flow and in all up to the horizon."""
    if not (space.shift and space.solver.iterates):
        return 0.0
    whole = Trial(space, state, forcing, horizon, 0.0)
    whole.wanted(tolerance, horizon, 1.0)
    return min(space.precision / _MARGIN / max(trial.shortfall, whole.shortfall), _LOOSEST)


def is_too_loose(trial: Trial, tolerance: float) -> bool:
    return trial.looseness > _SHARE * tolerance
