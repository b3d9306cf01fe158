"""Errors that have been made, sorted by how fast they fade."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..phi.flow import Error

#: Rates in units of 1/horizon. The first bin is for the slowest mode, whatever its rate.
_RATES = np.append(0.0, 2.0 ** np.arange(63))
#: An amount that counts as infinite, and still allows arithmetic.
UNBOUNDED = 1e300


@dataclass(frozen=True)
class Ledger:
    horizon: float
    amounts: np.ndarray = field(default_factory=lambda: np.zeros(len(_RATES)))

    @property
    def total(self) -> float:
        total = float(self.amounts.sum())
        return total if total < UNBOUNDED / 10 else np.inf

    def after(self, k: float, slowest: float) -> Ledger:
        """A time k later. ``slowest`` is the rate of the slowest mode, negative if that grows."""
        rates = np.maximum(_RATES / self.horizon, slowest)
        rates[0] = slowest
        if slowest >= 0:
            amounts = self.amounts * np.exp(-k * rates)
        else:
            with np.errstate(over="ignore"):
                amounts = self.amounts * np.exp(np.minimum(-k * rates, 700.0))
        return Ledger(self.horizon, np.minimum(amounts, UNBOUNDED))

    def plus(self, error: Error) -> Ledger:
        bins = _RATES.searchsorted(error.rates * self.horizon, side="right") - 1
        return Ledger(self.horizon, self.amounts + np.bincount(bins, error.amounts, len(_RATES)))
