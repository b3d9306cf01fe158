"""Numbers that change when a varying coefficient does, for telling stored runs apart."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.errors import EAdamsError
from ..data import Datum
from ..dirichlet import read_only
from ..equation import Equation
from ..space import Space

#: Nobody knows yet where u will go, so functions are tried this far from its initial values.
_OFFSETS = 0.731 * np.append(0.0, np.outer([1, -1], np.logspace(-3, 3.5, 14)))


def signature(
    space: Space, equations: Sequence[Equation], field: np.ndarray, span: tuple[float, float]
) -> list[float]:
    """A weighted sum, and that of its terms' sizes. The same on any number of ranks; collective."""
    comm, x = space.comm, read_only(space.points)[:, : space.own]
    shares = (1.5 + np.sin(space.node_keys[: space.own] % 100_003)) / space.total
    times = np.linspace(*span, len(_OFFSETS) + 2)[1:-1]
    terms: list[float] = []
    for equation in equations:
        pairs = equation.varying_robin.values()
        data = [d for c in equation.coefficients() for d in c.data.values() if d.takes_t]
        contacts = [datum for datum in equation.contact.values() if datum.takes_t]
        for datum in (*data, *(datum for pair in pairs for datum in pair), *contacts):
            if datum.curve is not None:
                terms += _compressed(np.append(datum.curve.u, datum.curve.values)).tolist()
                continue
            for t, offset in zip(times, _OFFSETS, strict=True):
                total = comm.sum(_sampled(datum, x, float(t), field + offset, shares))
                terms.append(total if np.isfinite(total) else 0.0)
    weights = 2 + np.sin(np.arange(len(terms)))
    return [float(weights @ terms), float(weights @ np.abs(terms))]


def _sampled(datum: Datum, x: np.ndarray, t: float, u: np.ndarray, shares: np.ndarray) -> float:
    """NaN if it has no value somewhere."""
    try:
        with np.errstate(all="ignore"):
            values = datum(x, t) if datum.function is None else datum.unchecked(x, t, u)
    except EAdamsError:
        return np.nan
    entries = (_compressed(values) * shares).sum(axis=-1)
    return float(entries.ravel() @ np.sqrt(np.arange(1, entries.size + 1)))


def _compressed(values: np.ndarray) -> np.ndarray:
    """Logarithms of the sizes, so that no value drowns the others; but 0 for 0."""
    return np.log(np.abs(values) + (values == 0)) + np.sign(values)
