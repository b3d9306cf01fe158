"""Why there is no steady state to return, in words, with the remedy. All are collective."""

from __future__ import annotations

import numpy as np

from ...core.errors import NotFiniteError, SolveError
from .equation import Equation

_FOLLOW = "follow it in time with solve"
#: Rows that drift at less than this share of the fastest belong to another body.
_APART = 1e-6
#: A net heating below this share of all that enters and leaves may be an error of sampling.
_NEARLY_BALANCED = 0.02
#: A loss too weak for the steps to feel shows once the drift has gone on for so many more.
_FAR = 1e4


def drift(
    equation: Equation, state: np.ndarray, change: np.ndarray, inflow: np.ndarray
) -> SolveError:
    system = equation.system
    species, sign, place, _ = equation.peak(change, state)
    speeds = sign * change
    speed = equation.largest(speeds * (equation.species == species))
    # Species that turn into each other drift together, each at a pace of its own.
    paces = [equation.largest(speeds * (equation.species == s)) for s in range(equation.count)]
    moving = (speeds > _APART * np.array(paces)[equation.species]) & (speeds > _APART * speed)
    nets = equation.totals(inflow * moving)
    load = system.load(equation.t, None if system.linear else state)
    net, gross = float(nets.sum()), float(equation.totals(np.abs(load) * moving).sum())
    if equation.scalar and _is_weakly_cooled(
        equation, state + _FAR * sign * speed * moving, moving, net
    ):
        return unresolved(equation, state, change)
    if system.species:
        names = " and ".join(repr(n) for n, v in zip(system.species, nets, strict=True) if v)
        cause = f"the net {'gain' if net > 0 else 'loss'} of {names} is {abs(net):.4g}"
    else:
        cause = f"the net {'heating' if net > 0 else 'cooling'} is {abs(net):.4g}"
    text = (
        f"There is no steady state: {cause} in a body that is insulated, so u "
        f"{'rises' if sign > 0 else 'falls'} without end {place}. Give that body a Dirichlet, "
        f"Robin or radiating boundary, balance its sources and fluxes, or {_FOLLOW}."
    )
    if abs(net) < _NEARLY_BALANCED * gross:
        text += (
            f" The net is only {abs(net) / gross:.1g} of the {gross:.4g} that enter and leave. If "
            "they are meant to balance, sampling them on the mesh has spoilt that: use "
            'source_at="quadrature", or subtract the net over the volume from the source.'
        )
    return SolveError(text)


def unresolved(equation: Equation, state: np.ndarray, change: np.ndarray) -> SolveError:
    _, _, place, value = equation.peak(change, state)
    return SolveError(
        f"The steady state cannot be resolved: {place}, where u = {value:.4g}, the cooling is so "
        "weak beside the conduction between nodes, or a fast reaction, that rounding hides it. "
        "Use larger cells there, or make the fast process slower: it is in balance in any case."
    )


def _is_weakly_cooled(equation: Equation, far: np.ndarray, moving: np.ndarray, net: float) -> bool:
    """Whether the net heating has fallen in a state far along the drift."""
    try:
        return float(equation.totals(equation.inflow(far) * moving).sum()) * net < 0.99 * net**2
    except NotFiniteError:
        return False


def runaway(equation: Equation, state: np.ndarray, change: np.ndarray) -> SolveError:
    _, _, place, value = equation.peak(change, state)
    return SolveError(
        "There is no steady state within reach of the initial values: thermal runaway. The "
        f"source grows with u faster than the losses do, and u has run to {value:.4g} {place}. "
        f"Weaken the source, improve the cooling or start cooler; or {_FOLLOW}."
    )


def blocked(failure: Exception) -> SolveError:
    return SolveError(
        f"No steady state was found: on the way to one, {str(failure).rstrip('.')}. Give the "
        "function a value there, or start from other initial values."
    )


def unstable(equation: Equation, rate: complex) -> SolveError:
    how = f"grows as exp({rate.real:.3g} t)"
    if abs(rate.imag) > 0.01 * abs(rate.real):
        how += f", and oscillates with a period of {2 * np.pi / abs(rate.imag):.3g}"
    if equation.nature.linear:
        return SolveError(
            "There is no stable steady state: a reaction or a boundary feeds u faster than it is "
            f"lost, so a disturbance {how} (runaway). Weaken that term, improve the cooling, or "
            f"{_FOLLOW}."
        )
    return SolveError(
        f"The initial values lead to an unstable steady state: a disturbance of it {how}. Start "
        f"from values nearer to the state that you want; or, as there may be none, {_FOLLOW}."
    )


def restless(equation: Equation, state: np.ndarray, change: np.ndarray, steps: int) -> SolveError:
    _, sign, place, value = equation.peak(change, state)
    return SolveError(
        f"No steady state was found in {steps} steps of pseudo-time: u still "
        f"{'rises' if sign > 0 else 'falls'} {place}, where it is {value:.4g}. It may oscillate "
        f"or move on for ever. Start nearer to a steady state, or {_FOLLOW}."
    )
