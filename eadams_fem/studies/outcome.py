"""The result of a study."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import skfem

from ..core.errors import InputError
from .extrapolation import Extrapolation, extrapolate, observed_orders


@dataclass(frozen=True)
class Level:
    """One finished run.

    Attributes:
        figures: sizes, errors and estimates by name; docs/studies.md lists them.
        quantities: probes, integrals, means and flows at the end time, and events' times.
        time_errors: the estimated time error of each quantity; if steady, the solver's error.
        space_error: the summary of the spatial indicator; empty if there is none.
    """

    figures: dict[str, Any]
    quantities: dict[str, float]
    time_errors: dict[str, float]
    space_error: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class JudgedLevel(Level):
    """A level of ``solve_to_accuracy``.

    Attributes:
        bars, accuracies: by quantity, its largest error bar, and what was asked for.
        doubts: why the bars are not to be trusted, by kind.
        obstacle: why no finer mesh could meet the accuracy, if this level shows that.
        reduction: the factor by which the mesh's error must still fall.
        singular: whether the total error has found a singularity.
        of_field: whether it is the field's accuracy that demands that.
    """

    bars: dict[str, float]
    accuracies: dict[str, float]
    doubts: dict[str, str]
    obstacle: str | None
    reduction: float
    singular: bool
    of_field: bool

    @property
    def met(self) -> bool:
        return self.figures["excess"] <= 1 and not (self.doubts or self.obstacle)

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Less is better. Bars that are in doubt cannot be compared, so they all tie."""
        excess = np.inf if self.doubts else self.figures["excess"]
        return not self.met, "failed" in self.doubts, excess


@dataclass
class Study:
    """The levels of a study. ``print`` shows its tables.

    Attributes:
        refine: the kind of study; "accuracy" if it comes from ``solve_to_accuracy``.
        title: for plots and summaries.
        levels: one for each finished run, with its ``figures`` and its ``quantities``.
        expected_order: what theory gives the quantities for a smooth solution, if it is known.
        halving: whether each level halves the size, as extrapolation needs.
        mesh: the last mesh of an adaptive study.
        steady: whether it is of the steady state.
        carried: whether every level starts from one earlier solution.
        chosen: from ``solve_to_accuracy``, the index of the level that it gave.
        message: from the same, why the accuracy was missed, if it was.

    Examples:
        >>> found = ea.study(bar, (0, 0.1), levels=2, means=[None])
        >>> found.column("nodes").tolist()
        [51.0, 101.0]
        >>> print(found.orders("indicator")[-1].round(1), found.quantities["mean"].round(3))
        1.0 [0.237 0.237]
    """

    refine: str
    title: str
    expected_order: int | None
    halving: bool
    levels: list[Level] = field(default_factory=list)
    mesh: skfem.Mesh | None = None
    steady: bool = False
    carried: bool = False
    chosen: int = -1
    message: str | None = None

    @property
    def size(self) -> str:
        """The figure against which orders are taken."""
        return {"time": "k", "adaptive": "nodes", "accuracy": "nodes"}.get(self.refine, "h")

    def has(self, name: str) -> bool:
        """Whether any level has the figure of this name."""
        return any(level.figures.get(name) is not None for level in self.levels)

    def column(self, name: str) -> np.ndarray:
        """One figure on every level; NaN where it is not known."""
        if not self.has(name):
            known = filter(self.has, self.levels[-1].figures if self.levels else ())
            raise InputError(f"the study has no figure {name!r}; it has {', '.join(known)}")
        return np.array([level.figures.get(name) for level in self.levels], dtype=float)

    def orders(self, name: str) -> np.ndarray:
        """The observed order p of a figure: it goes as hᵖ, as kᵖ, or as nodes⁻ᵖ if adaptive."""
        sizes = self.column(self.size)
        return observed_orders(1 / sizes if self.size == "nodes" else sizes, self.column(name))

    @property
    def quantities(self) -> dict[str, np.ndarray]:
        """Each quantity on every level; NaN where an event did not come about."""
        names = self.levels[0].quantities if self.levels else ()
        return {
            name: np.array([level.quantities[name] for level in self.levels], float)
            for name in names
        }

    @property
    def extrapolations(self) -> dict[str, Extrapolation]:
        """By quantity; empty unless each level halves the size."""
        result = {}
        for name, values in self.quantities.items() if self.halving else ():
            noise = max(level.time_errors[name] for level in self.levels[-2:])
            noise *= self.refine == "space"
            cause = "solver's error" if self.steady else "time error"
            result[name] = extrapolate(values.tolist(), self.expected_order, noise, cause)
        return result

    @property
    def notes(self) -> list[str]:
        """What a reader must know before trusting the tables."""
        if not self.levels:
            return []
        last, notes = self.levels[-1], []
        time = last.figures["time_rms"]
        whole = last.figures.get("rms", last.figures.get("space_rms"))
        if self.refine in ("space", "adaptive") and time is None and not self.steady:
            notes.append("The time error was not estimated, and may pollute the orders.")
        elif time is not None and whole is not None:
            if self.refine in ("space", "adaptive") and time > 0.1 * whole:
                notes.append(
                    "The time error is not small beside the spatial error, so the orders are "
                    "polluted. Use adaptive or shorter steps, unless the elements are exact."
                )
            if self.refine == "time" and self.has("rms") and whole > 2 * time:
                notes.append(
                    "The spatial error hides the time error in the true errors. Refine the mesh, "
                    "or read the order from the time error estimate."
                )
        if self.message:
            notes.append(self.message)
        if self.carried:
            notes.append(
                "Every level starts from the same earlier solution, so the study does not see the "
                "error of that one. Compute it on a finer mesh to find out."
            )
        if doubtful := [n for n, e in self.extrapolations.items() if e.verdict.startswith("not")]:
            notes.append(
                f"Not in the asymptotic range: {', '.join(doubtful)}. Add levels before trusting "
                "the extrapolation; a probe converges evenly only at a node of the first mesh."
            )
        # A study in space has made its own time error small, so the advice would be no news.
        if last.space_error and self.refine in ("time", "both"):
            notes.append(last.space_error["advice"].replace("The", "On the last level, the", 1))
        return notes

    def table(self, style: str = "text") -> str:
        """The tables as ``"text"``, ``"csv"``, ``"markdown"`` or ``"latex"``."""
        from .tables import render

        return render(self, style)

    def __str__(self) -> str:
        return self.table()
