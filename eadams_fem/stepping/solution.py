"""What a run returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..system.system import Stored, System


@dataclass(frozen=True, kw_only=True)
class Stats:
    """``steps`` and ``rejected`` count the last pass; the other counts are of all passes."""

    #: "exponential" or "implicit": the one that made the last pass, and why it did.
    engine: str
    engine_reason: str
    steps: int
    rejected: int
    #: 1, unless the run was repeated to meet its tolerance.
    passes: int
    load_evaluations: int
    #: Calls of the data before the first step, to find pulses and jumps.
    survey_evaluations: int
    newton_iterations: int
    linear_solves: int
    #: Factorisations, or set-ups of a preconditioner.
    factorizations: int
    phi_substeps: int
    #: The φ methods and the linear solvers that were used, in order.
    phi: str
    linear_solver: str
    backend: str
    ranks: int
    unknowns: int


@dataclass(frozen=True)
class PaperReport:
    """The paper's estimators for one run, in the paper's norms.

    Attributes:
        t: the end of each step.
        terms: for each name, one value a step. Their squares add up to the total's square,
            except for ``err``, the H-norm of the error at ``t``.
        sigma: the σ in K + σM, which the norms use if K is singular.
    """

    t: np.ndarray
    terms: dict[str, np.ndarray]
    sigma: float
    _error_weight: float

    def totals(self) -> dict[str, float]:
        """The columns of the paper's tables. ``lower`` is an indicator, not a bound."""
        totals = {name: float(np.linalg.norm(values)) for name, values in self.terms.items()}
        if totals.pop("err", None) is not None:
            totals |= {
                "err_T": self.terms["err"][-1].item(),
                "err_max": self.terms["err"].max().item(),
            }
            error = float(np.sqrt(totals["err_T"] ** 2 + self._error_weight * totals["err_1"] ** 2))
            totals["ei_L"] = totals["lower"] / error if error else np.inf
            totals["ei_U"] = totals["upper"] / error if error else np.inf
        return totals


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution(Stored):
    """Errors are against the exact solution in time on the same mesh.

    They are RMS norms, unless ``Adaptive`` was given another.

    Attributes:
        t: the saved times.
        u: one row a saved time, Dirichlet values included; this rank's part under MPI.
        error_estimate: one figure a saved time; None if it was switched off.
        error_bound: the same; None also where its assumptions are not known to hold.
        tolerance: atol + rtol · the largest norm of u in an ``Adaptive`` run, otherwise None.
        step_times: the start of the span, and the end of each step.
        step_orders: the order of each step.
        warnings: the text of each warning that the run gave.
        paper: the paper's estimators, if they were asked for.
        events: for each event and each switch, by name, the times at which it came about.
        crossings: for the same names, the quantity's rate and the estimated error of each time.
    """

    t: np.ndarray
    u: np.ndarray = field(repr=False)
    error_estimate: np.ndarray | None
    error_bound: np.ndarray | None
    tolerance: float | None
    step_times: np.ndarray = field(repr=False)
    step_orders: np.ndarray = field(repr=False)
    stats: Stats
    warnings: tuple[str, ...]
    paper: PaperReport | None = field(repr=False)
    _system: System = field(repr=False)
    events: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    crossings: dict[str, Any] = field(default_factory=dict, repr=False)
    _ending: Any = field(default=None, repr=False)

    @property
    def x(self) -> np.ndarray | None:
        """Where the entries of ``u`` lie, shaped (dim, nodes); None for a ``MatrixProblem``."""
        return self._system.coordinates()

    @property
    def species(self) -> tuple[str, ...]:
        """The names along the second axis of ``u``; empty for a scalar problem."""
        return tuple(self._system.species)

    def probe(self, points: Any) -> np.ndarray:
        """Values at points of shape (dim, n), shaped (times, n) or (times, species, n).

        Collective; the same on every rank.
        """
        return self._system.probe(points)(self.u)

    def mean(self, region: str | None = None) -> np.ndarray:
        """The mean by volume at each saved time, of a region or the whole body. Collective."""
        return self._system.mean(region)(self.u)

    def gather(self) -> np.ndarray:
        """The whole of ``u`` on every rank, ordered as in a serial run. Collective."""
        return self._system.gather(self.u)

    def _last_field(self) -> tuple[System, np.ndarray]:
        if not len(self.u):
            raise InputError("This solution has no saved field.")
        return self._system, self.u[-1]
