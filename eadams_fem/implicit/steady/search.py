"""From the initial values to the steady state that the transient would reach."""

from __future__ import annotations

from contextlib import closing, suppress
from dataclasses import dataclass, field

import numpy as np

from ...core.errors import NotFiniteError, SolveError
from ...linalg.pencil import EPS
from ...stepping.measure import excess
from . import reasons
from .equation import Equation
from .linear import Linearisation
from .march import March
from .newton import Newton, Root
from .stability import Growth, find_growth

#: The most steps in pseudo-time, rejected ones included.
_MOST_STEPS = 1000
#: Between tries of Newton's method lie at least so many steps, and twice the set-ups of the last.
_PATIENCE = 3
#: After an unstable state, so many steps are kept to this share of the time of its growth.
#: That lets a disturbance grow from rounding to full size.
_CAREFUL_STEPS, _CAREFUL_SHARE = 200, 0.2
#: Conserved quantities are restored by steps with this share of the slowest rate of decay, or of
#: the fastest if nothing decayed. Longer ones would amplify rounding.
_OF_SLOWEST, _OF_FASTEST, _MOST_SETTLING = 0.02, 1e-6, 40
#: They are lengthened, within a limit, while each leaves this share of the change before it.
_SLUGGISH, _LEAST_OF_FASTEST = 0.3, 1e-11
#: If that moves the state by this share, the family of states is not one of conserved quantities.
_PATH_DEPENDENT = 0.01


@dataclass
class Found:
    """A steady state.

    Attributes:
        errors: the estimated RMS error of each species.
        conserving: whether it is one of a family, picked by what the initial values conserve.
    """

    state: np.ndarray
    errors: np.ndarray
    conserving: bool = False
    warnings: list[str] = field(default_factory=list)


class Search:
    """Every method is collective.

    Attributes:
        steps, rejected: those in pseudo-time.
    """

    def __init__(self, equation: Equation) -> None:
        self._equation, self._linear = equation, Linearisation(equation)
        self._newton = Newton(equation, self._linear)
        self._growth: Growth | None = None
        self.steps = self.rejected = 0

    def run(self) -> Found:
        """Raises SolveError, with the reason, if there is no stable steady state to be found."""
        equation = self._equation
        # Trial states may overflow, and are then turned down.
        with closing(self._linear), np.errstate(all="ignore"):
            found = self._stable(self._isolated(equation.start, guarded=True))
            if found is None and self._growth is None:
                found = self._follow(careful=False)
            if found is None and not equation.nature.linear:
                found = self._follow(careful=True)
            if found is None:
                assert self._growth is not None
                raise reasons.unstable(equation, self._growth.rate)
        return found

    def _follow(self, careful: bool) -> Found | None:
        """None if it comes to an unstable state. Long steps would damp the growth away from one."""
        equation, work = self._equation, self._equation.work
        march, due = March(equation, self._linear), _PATIENCE
        try:
            while march.steps + march.rejected < _MOST_STEPS:
                held = careful and march.steps < _CAREFUL_STEPS
                growth = self._growth
                march.least_rate = abs(growth.rate) / _CAREFUL_SHARE if held and growth else 0.0
                march.advance()
                if march.resting:
                    found = self._isolated(march.state, guarded=False) or self._settled(march)
                    return self._stable(found)
                if march.steps >= due and not equation.nature.linear:
                    before = work.factorizations
                    candidate = self._isolated(march.state, guarded=True)
                    if candidate and ((stable := self._stable(candidate)) or not held):
                        return stable
                    due = march.steps + max(_PATIENCE, 2 * (work.factorizations - before))
        except SolveError:
            # A conductivity that has turned negative is the deeper cause.
            equation.balance.verify(equation.t, march.state)
            raise
        finally:
            self.steps += march.steps
            self.rejected += march.rejected
        candidate = self._isolated(march.state, guarded=False)
        if last := self._stable(candidate):
            last.warnings.append(
                "The steady state is stable, but the way to it could not be followed in "
                f"{_MOST_STEPS} steps. If there are others, the transient may reach one of those."
            )
            return last
        if self._growth is not None:
            raise reasons.unstable(equation, self._growth.rate)
        raise march.verdict()

    def _isolated(self, state: np.ndarray, guarded: bool) -> Found | None:
        with suppress(NotFiniteError):
            if root := self._newton.steady(state, guarded):
                return Found(root.state, root.errors + self._rounding(root))
        return None

    def _settled(self, march: March) -> Found:
        """The member of a family of steady states that conserves what the transient would.

        Backward Euler conserves it all. So one long step is taken from the initial storage, and
        more from where each ends, until they change nothing.
        """
        equation, state = self._equation, march.state
        rate = _OF_SLOWEST * march.slowest
        rate = rate if np.isfinite(rate) else _OF_FASTEST * march.first_rate
        target, lost = equation.storage(equation.start), np.zeros(equation.count)
        before = np.inf
        for number in range(_MOST_SETTLING):
            root = self._newton.step(state, rate, target)
            if root is None:
                raise SolveError(
                    "The problem has a family of steady states, and Newton's method did not find "
                    "the one that conserves the initial heat. Follow the transient with solve."
                )
            changes, state = equation.errors(root.state - state), root.state
            target, lost = equation.storage(state), lost + root.errors + self._rounding(root)
            now = excess(changes, np.maximum(equation.aims(state), 10 * root.errors))
            ratio, before = min(now / before, 0.99) if before else 0.0, now
            if number and now <= 1:
                break
            # With latent heat or a slow reaction, the decay here may be slower than on the way.
            if ratio > _SLUGGISH and rate > _LEAST_OF_FASTEST * march.first_rate:
                rate, before = rate * _OF_SLOWEST, np.inf
        # Twice the geometric series, which covers a decay as 1/t too.
        found = Found(state, lost + 2 * changes / (1 - ratio), conserving=True)
        moved = excess(equation.errors(state - march.state), _PATH_DEPENDENT * equation.seen)
        if moved > 1 and not (equation.system.varying or equation.system.linear):
            raise SolveError(
                "The problem has a continuum of steady states, and no conserved quantity tells "
                "which the initial values lead to. Follow the transient with solve."
            )
        return found

    def _rounding(self, root: Root) -> np.ndarray:
        """The error that no residual shows, because it was made in assembly."""
        equation, doubt = self._equation, self._equation.balance.doubt
        errors = EPS * equation.sizes(root.state)
        if doubt is not None:
            errors += equation.errors(self._linear.slow_part(doubt * np.abs(root.state)))
        return errors

    def _stable(self, found: Found | None) -> Found | None:
        if found is None:
            return None
        growth = find_growth(self._equation, self._linear, found.state)
        if growth and growth.confirmed:
            self._growth = growth
            return None
        if growth:
            found.warnings.append(
                "The steady state may be unstable: a disturbance seems to grow as "
                f"exp({growth.rate.real:.2g} t). Check it with solve, starting from this state."
            )
        return found
