"""How a problem's inflow depends on u, as far as its terms show without being evaluated."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real

from .data import Datum
from .equation import Equation, Terms
from .properties import Radiation
from .stages import plain


def inflow_is_linear(equations: list[Equation]) -> bool:
    """The capacity and the data's dependence on time do not matter to a steady state."""
    return not any(
        datum.takes_u
        for equation in equations
        for datum in (
            *equation.diffusion.data.values(),
            *equation.neumann.values(),
            *_rest(equation),
        )
    )


def is_passive(equation: Equation, terms: Terms, t: float) -> bool:
    """Whether one field only conducts, radiates and decays: it then has one stable steady state.

    That follows from the comparison principle, for a conductivity that depends on u in any way.
    """
    terms = plain(terms, t)
    grey = [
        name
        for name, radiation in (terms.radiation or {}).items()
        if isinstance(radiation, Radiation)
        and isinstance(radiation.emissivity, Real)
        and not callable((terms.neumann or {}).get(name))
    ]
    fluxes = [flux for name, flux in equation.neumann.items() if name not in grey]
    rates = [rate.constant for r in equation.reactions.values() for rate in r.data.values()]
    return (
        equation.advection.zero
        and all(rate is not None and rate.min() >= 0 for rate in rates)
        and not any(datum.takes_u for datum in (*fluxes, *_rest(equation)))
    )


def _rest(equation: Equation) -> Iterator[Datum]:
    """The data of the inflow that may take u, other than diffusion and fluxes."""
    for regional in (equation.source, equation.advection, *equation.reactions.values()):
        yield from regional.data.values()
    yield from (transfer for transfer, _ in equation.varying_robin.values())
    yield from equation.contact.values()
