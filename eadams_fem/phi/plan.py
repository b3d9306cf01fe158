"""How the φ-products of a run are to be made."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, get_args

from ..core.errors import InputError
from ..core.thresholds import thresholds
from ..linalg.pencil import Pencil

PhiMethod = Literal["auto", "shift-invert", "polynomial", "pade"]

#: With a diagonal M and k·λmax up to this, products with K beat solves.
POLYNOMIAL_REACH = 16.0
#: The size at which the basis is cut back.
ROOMY = 104
#: The same for a large system whose load keeps finding new directions: beyond it, a pass over
#: the basis costs more than the solves that it saves.
_CRAMPED = 36
#: The most unknowns that may be made dense on request; the work goes as their cube.
_DENSE_ON_REQUEST = 3000
#: Dense matrices lose epsilon times T·λmax in the slow modes; shift-and-invert does not.
_DENSE_REACH = 1e4


@dataclass(frozen=True)
class KrylovPlan:
    """What a ``Propagator`` is told, and does not decide for itself."""

    #: The method to begin with; never "auto".
    method: PhiMethod
    #: The first γ. It also sets what counts as stiff, whatever the method.
    shift: float
    #: Whether a polynomial space may turn to shift-and-invert, and a stalled one go dense.
    may_shift: bool
    may_go_dense: bool
    #: The size at which the basis is cut back if the load keeps finding new directions.
    busy_size: int
    #: N errors are budgeted as N^coherence times one. The bound must assume 1; less is cheaper.
    coherence: float
    #: Whether to ask at once for the fastest solves, at the price of a slower set-up.
    lasting: bool
    #: Whether the load is constant, so that each vector weighs less than those before it.
    relaxing: bool
    #: Whether a space that serves many flows is to grow into the whole one.
    may_saturate: bool


def is_large(pencil: Pencil) -> bool:
    return pencil.size > thresholds().large


def plan_krylov(
    pencil: Pencil,
    method: PhiMethod,
    *,
    step: float,
    horizon: float,
    shift: float,
    coherence: float = 1.0,
    lasting: bool = False,
    relaxing: bool = False,
) -> KrylovPlan:
    """Turn the user's ``phi`` into a plan for steps of about ``step`` over ``horizon``."""
    if method not in get_args(PhiMethod):
        choices = ", ".join(map(repr, get_args(PhiMethod)))
        raise InputError(f"Unknown φ method {method!r}. The choices are {choices}.")
    if method == "pade" and pencil.size > _DENSE_ON_REQUEST:
        raise InputError(
            f"'pade' needs dense matrices, and is limited to {_DENSE_ON_REQUEST} unknowns; "
            f"this system has {pencil.size}. Use 'auto'."
        )
    free, sizes = method == "auto", thresholds()
    if free and pencil.size <= sizes.dense_at_once and horizon * pencil.largest <= _DENSE_REACH:
        method = "pade"
    elif free:
        mild = pencil.lumped and step * pencil.largest <= POLYNOMIAL_REACH
        method = "polynomial" if mild else "shift-invert"
    small = free and pencil.size <= sizes.dense_on_stall
    return KrylovPlan(
        method=method,
        shift=shift,
        may_shift=free,
        may_go_dense=small,
        busy_size=_CRAMPED if is_large(pencil) else ROOMY,
        coherence=coherence,
        lasting=lasting,
        relaxing=relaxing and pencil.symmetric,
        may_saturate=small and pencil.symmetric and not is_large(pencil),
    )
