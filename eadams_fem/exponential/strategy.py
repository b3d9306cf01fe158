"""The one place that decides how the exponential engine spends its solves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..linalg.pencil import Pencil
from ..phi.plan import KrylovPlan, PhiMethod, is_large, plan_krylov
from ..stepping.engine import Brief
from ..stepping.steps import Adaptive
from ..system.outlook import loads_ahead, spread_times
from ..system.switch import all_on
from .linear import FEWEST_PIECES

#: γ over the step size. With a source that depends on u, the drift takes steps of about γ.
_SHIFT_LINEAR, _SHIFT_SEMILINEAR = 0.45, 1.25
#: The same with a constant load, whose steps are all of the largest size.
_SHIFT_CONSTANT = 0.25
#: γ is at most this share of the span: a longer one cannot tell the slow modes apart.
_LONGEST_SHIFT = 0.1
#: Where the same vectors serve all steps, γ should suit the span rather than the step: it is
#: this share of the span, but at most this multiple of what the step would have.
_SPAN_SHIFT, _SPAN_SHIFT_GAIN = 1 / 90, 6
#: The loads that are compared to tell whether they keep a few shapes.
_SHAPE_SAMPLES = 7
#: Below the first ``_apartness`` they do. Above the second they will need hundreds of solves.
_FEW_SHAPES, _MOVING = 1e-13, 0.1
#: The errors of φ-products have no known sign, so they blur the time of a crossing. That matters
#: where they are the only errors, and most where hundreds of switchings add them up.
_EVENT_MARGIN, _SWITCH_MARGIN = 30.0, 300.0


@dataclass(frozen=True)
class Budget:
    """What the φ-products may get wrong under ``Adaptive``."""

    #: They may add this share to the time error,
    share: float = 0.5
    #: which counts as at least this share of the tolerance.
    floor: float = 0.03
    #: A defect of the companion below this share of the local tolerance needs no closer look.
    negligible: float = 0.05
    #: See ``KrylovPlan``.
    coherence: float = 1.0


#: For the worst case, so that the bound stays within the tolerance.
_SHARP = Budget()
#: Solves are cheap in a small system, and a source that depends on u may amplify their errors.
_CAREFUL = Budget(share=0.03)
#: For the errors that are likely, which the estimate measures anyway. A moving source then
#: takes a third of the solves, and the bound is less sharp.
_THRIFTY = Budget(floor=0.12, negligible=0.25, coherence=0.25)
#: The source can amplify them, which the estimate follows only roughly.
_THRIFTY_SEMILINEAR = Budget(negligible=0.25, coherence=0.6)


@dataclass(frozen=True)
class Strategy:
    budget: Budget
    krylov: KrylovPlan
    #: The φ-products get this much less than their budget.
    margin: float = 1.0


def choose_strategy(brief: Brief, pencil: Pencil, phi: PhiMethod, step: float) -> Strategy:
    """For a pass whose steps are at most about ``step`` long. Collective."""
    system, horizon = brief.system, brief.timeline.length
    to_tolerance = isinstance(brief.settings.steps, Adaptive)
    shift = min(_shift(brief, step), _LONGEST_SHIFT * horizon)
    lasting = False
    if to_tolerance and is_large(pencil) and not system.constant:
        budget = _THRIFTY if system.linear else _THRIFTY_SEMILINEAR
        apartness = _apartness(brief) if system.linear else 1.0
        lasting = apartness > _MOVING
        if apartness <= _FEW_SHAPES:
            shift = max(shift, min(_SPAN_SHIFT_GAIN * shift, _SPAN_SHIFT * horizon))
    else:
        budget = _SHARP if system.linear else _CAREFUL
    krylov = plan_krylov(
        pencil,
        phi,
        step=step,
        horizon=horizon,
        shift=shift,
        coherence=budget.coherence,
        lasting=lasting,
        relaxing=system.constant and brief.caution.solves == 1,
    )
    timed = _EVENT_MARGIN if brief.settings.events and system.constant else 1.0
    margin = _SWITCH_MARGIN if system.switches else timed
    return Strategy(budget, krylov, margin if to_tolerance else 1.0)


def _shift(brief: Brief, step: float) -> float:
    system, steps = brief.system, brief.settings.steps
    ratio = _SHIFT_LINEAR if system.linear else _SHIFT_SEMILINEAR
    if not isinstance(steps, Adaptive):
        return ratio * step
    if system.constant:
        return _SHIFT_CONSTANT * step
    shift = ratio * min(step, brief.timeline.length / FEWEST_PIECES)
    # Steps of order 5 shrink as the sixth root of the tolerance, and γ follows them.
    shrinkage = max(1.0, 0.75 * max(steps.rtol, 1e-8) ** (-1 / 6))
    return shift / shrinkage if system.linear else shift


def _apartness(brief: Brief) -> float:
    """0 for a linear load of a few fixed shapes, and 1 for one that is never like what it was."""
    comm, times = brief.system.comm, spread_times(*brief.span, _SHAPE_SAMPLES)
    with all_on(brief.system):
        loads = np.array(list(loads_ahead(brief.system, times, None)))
    brief.work.load_evaluations += len(times)
    if len(loads) < len(times):
        return _MOVING
    loads /= comm.max(float(np.abs(loads).max(initial=0.0))) or 1.0
    squares = np.linalg.eigvalsh(comm.sum(loads @ loads.T))
    return float(squares[1] / (squares[-1] or 1.0))
