"""Observed orders, Richardson extrapolation and the grid convergence index."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

#: Roache's safety factors: for levels that are shown to be asymptotic, and for others.
_SAFETY, _CAUTIOUS = 1.25, 3.0
#: Two orders agree if they differ by at most this part.
_AGREEMENT = 0.1


@dataclass(frozen=True)
class Extrapolation:
    """What the last levels say of one quantity. None stands for what they cannot say.

    Attributes:
        value: on the finest level.
        order: observed on the last three levels.
        extrapolated: Richardson's estimate of the limit.
        gci: the grid convergence index, in the quantity's units: the limit should lie within
            ``value ± gci``.
        asymptotic: whether the order is the expected one, or the same on the last four levels.
        verdict: the same in words, with the cause if it is not.
    """

    value: float
    order: float | None = None
    extrapolated: float | None = None
    gci: float | None = None
    asymptotic: bool = False
    verdict: str = "needs three levels"


def observed_orders(sizes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The slope from each level's predecessor in a log-log plot; NaN where there is none."""
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(errors)) / np.diff(np.log(sizes))
    return np.append(np.nan, np.where(np.isfinite(slopes), slopes, np.nan))[: len(errors)]


def extrapolate(
    values: Sequence[float], expected: float | None, noise: float, cause: str = "time error"
) -> Extrapolation:
    """For levels that each halve the size. ``noise`` is the error that halving leaves as it is."""
    value, gaps = float(values[-1]), np.flatnonzero(np.isnan(values))
    values = values[gaps[-1] + 1 :] if len(gaps) else values
    if len(values) < 3:
        return Extrapolation(
            value, verdict="needs three levels" + " with a value" * bool(len(gaps))
        )
    changes = np.diff(values).tolist()
    before, last = changes[-2:]
    noise += 1e-13 * float(np.abs(values).max())
    largest = max(abs(before), abs(last))
    if largest <= 2 * noise:
        verdict = f"unchanged, to within the {cause} and rounding"
        return Extrapolation(value, gci=largest + noise, verdict=verdict)
    if before * last <= 0:
        verdict = "not asymptotic: it oscillates"
        return Extrapolation(value, gci=_CAUTIOUS * largest + noise, verdict=verdict)
    order = math.log2(before / last)
    if order <= 0:
        return Extrapolation(value, order, verdict="not asymptotic: the changes grow")

    earlier = None
    if len(changes) > 2 and changes[-3] * before > 0:
        earlier = math.log2(changes[-3] / before)
    references = [other for other in (expected, earlier) if other is not None]
    asymptotic = any(abs(order - other) <= _AGREEMENT * other for other in references)
    verdict = "asymptotic" if asymptotic else "not asymptotic: the order has not settled"
    if abs(last) < 10 * noise:
        asymptotic, verdict = False, f"not asymptotic: the {cause} is too close to the changes"
    # An order above the expected one may be luck, so the index does not count on it.
    trusted = min(order, expected or order)
    gci = (_SAFETY if asymptotic else _CAUTIOUS) * abs(last) / (2**trusted - 1) + noise
    return Extrapolation(value, order, value + last / (2**order - 1), gci, asymptotic, verdict)
