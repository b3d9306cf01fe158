"""One row of the verification page."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """``reference`` is text, as its digits matter. Ours must round to it, or lie ``within``."""

    quantity: str
    reference: str
    ours: float
    within: float | None = None

    @property
    def _decimals(self) -> int:
        return len(self.reference.partition("e")[0].partition(".")[2])

    @property
    def allowed(self) -> float:
        return 0.5 * 10.0**-self._decimals if self.within is None else self.within

    @property
    def agrees(self) -> bool:
        return abs(self.ours - float(self.reference)) <= self.allowed

    def row(self) -> str:
        style = "e" if "e" in self.reference else "f"
        ours = f"{self.ours:.{self._decimals + 1}{style}}"
        return f"| {self.quantity} | {self.reference} | {ours} | {self.allowed:.2g} |"
