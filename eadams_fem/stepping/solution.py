"""What a run returns."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core.comm import Comm
from ..core.errors import InputError
from ..linalg.threads import one_thread
from ..system.accounts import Accounts, Channels
from ..system.system import Stored, System
from . import display
from .error_bars import ErrorBars
from .events import Crossings, replaying
from .flows import SavedFlows
from .record import Energy, Peak, Record, find_peak

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
class Solution(Stored, ErrorBars):
    """What ``solve`` and ``steady`` return: the fields at the saved times, and how good they are.

    ``error_estimate`` and ``error_bound`` concern the time steps alone: they are distances to the
    exact solution in time on the same mesh. They are RMS norms, unless ``Adaptive`` was given
    another. ``total_error`` and the methods that end in ``_error`` cover the mesh too.

    Attributes:
        t: the saved times.
        u: one row a saved time, Dirichlet values included; this rank's part under MPI.
        error_estimate: one figure a saved time; None if it was switched off.
        error_bound: the same; None also where its assumptions are not known to hold.
        tolerance: atol + rtol · the largest norm of u in an ``Adaptive`` run, otherwise None.
        step_times: the start of the span, and the end of each step.
        step_orders: the order of each step.
        stats: which engine ran, and the work that it did.
        warnings: the text of each warning that the run gave.
        paper: the paper's estimators, if they were asked for.
        events: for each event and each switch, by name, the times at which it came about.
        crossings: for the same names, the quantity's rate and the estimated error of each time.

    Examples:
        >>> solution = ea.solve(bar, (0, 0.1), save_at=[0.05, 0.1])
        >>> solution.mean().round(3).tolist(), solution.flow("left").round(2).tolist()
        ([0.388, 0.237], [-1.92, -1.17])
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
    crossings: dict[str, Crossings] = field(default_factory=dict, repr=False)
    _record: Record | None = field(default=None, repr=False)
    _saved_flows: SavedFlows | None = field(default=None, repr=False)
    _ending: Any = field(default=None, repr=False)

    @property
    def x(self) -> np.ndarray | None:
        """Where the entries of ``u`` lie, shaped (dim, nodes); None for a ``MatrixProblem``."""
        return self._system.coordinates()

    @property
    def species(self) -> tuple[str, ...]:
        """The names along the second axis of ``u``; empty for a scalar problem."""
        return tuple(self._system.species)

    def probe(self, points: ArrayLike) -> np.ndarray:
        """Values at points of shape (dim, n), shaped (times, n) or (times, species, n).

        Collective; the same on every rank.
        """
        return self._system.probe(points)(self.u)

    def mean(self, region: str | None = None) -> np.ndarray:
        """The mean by volume at each saved time, of a region or the whole body. Collective.

        The name of a boundary gives the mean over its area.
        """
        return self._system.mean(region)(self.u)

    def minimum(self, region: str | None = None) -> np.ndarray:
        """The least value at the nodes of a region or boundary, at each saved time. Collective."""
        values = self.u[..., self._system.nodes_in(region)]
        return self._system.comm.min(values.min(axis=-1, initial=np.inf))

    def maximum(self, region: str | None = None) -> np.ndarray:
        """The largest value, as for ``minimum``. Collective."""
        values = self.u[..., self._system.nodes_in(region)]
        return self._system.comm.max(values.max(axis=-1, initial=-np.inf))

    def flow(self, boundary: str) -> np.ndarray:
        """The heat per time that flows into the body through a boundary. Collective.

        It includes what advection carries. For a contact it is the heat that crosses it.

        Returns:
            One figure a saved time, with a second axis if there are species.
        """
        column = self._channels.of(boundary)
        for text in filter(None, [self._flow_doubts.get(boundary)]):
            warnings.warn(text, stacklevel=2)
        return self._flows[..., column].copy()

    def heat(self, boundary: str) -> np.ndarray:
        """The ``flow`` summed from the start to each saved time. It needs ``track=True``."""
        column = self._channels.of(boundary)
        for text in filter(None, [self._flow_doubts.get(boundary)]):
            warnings.warn(text, stacklevel=2)
        return self._by_species(self._tracked("Summed heat").heat)[..., column].copy()

    def energy(self) -> Energy:
        """The energy balance. A run in time needs ``track=True`` for it. Collective."""
        if self.stats.engine == "steady":
            return Energy.of(self._channels, self._flows)
        channels = self._channels
        return Energy.of(channels, self._by_species(self._tracked("The energy balance").heat))

    def peak(self, region: str | None = None) -> Peak:
        """The largest value of the whole run, with its time and place. Collective.

        It is found between the saved times too, for which a run needs ``track=True``.
        """
        steady = self.stats.engine == "steady"
        times = self.t[0] + 0 * self.u[0] if steady else self._tracked("The peak").peak_times
        return find_peak(self._system, self.peak_field(), times, region)

    def peak_field(self) -> np.ndarray:
        """The largest value that each node has had, shaped as a row of ``u``."""
        return self.u[0] if self.stats.engine == "steady" else self._tracked("The peak").peaks

    def gather(self) -> np.ndarray:
        """The whole of ``u`` on every rank, ordered as in a serial run. Collective."""
        return self._system.gather(self.u)

    def plot(
        self,
        t: float | Literal["peak"] | None = None,
        *,
        title: str = "",
        names: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> Figure:
        """Draw the field: curves in 1D, maps in 2D, the surface and slices in 3D. Collective.

        Args:
            t: a saved time, or "peak" for ``peak_field()``. By default several times are drawn.
            title: shown above the picture.
            names: what to call "u", or each species.
            units: those of "u" or each species, and of "time" and "length".

        Returns:
            A Matplotlib figure, on every rank. A notebook shows it.

        Examples:
            >>> solution = ea.solve(bar, (0, 0.1), save_at=[0, 0.05, 0.1])
            >>> solution.plot(units={"u": "°C", "time": "s"}).savefig("bar.png")
        """
        return display.figure_of(self._system, self, t, title, {"names": names, "units": units})

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def _last_field(self, comm: Comm) -> tuple[System, np.ndarray]:
        if not len(self.u):
            raise InputError("This solution has no saved field.")
        return self._system, self.u[-1]

    def _tracked(self, what: str) -> Record:
        if self.stats.engine == "steady":
            raise InputError(f"{what} has no meaning in a steady state. Use flow.")
        if self._record is None:
            raise InputError(f"{what} must be followed during the run: solve(..., track=True).")
        return self._record

    def _by_species(self, table: np.ndarray) -> np.ndarray:
        return table if self.species else table[:, 0]

    def _accounts(self, t: float) -> Accounts:
        span = (t, t) if self._saved_flows is None else self._saved_flows.span
        if (accounts := self._system.during(t).accounts(span)) is None:
            raise InputError("A MatrixProblem has no boundaries, and so no heat flows.")
        return accounts

    @cached_property
    def _channels(self) -> Channels:
        with one_thread(), replaying(self._system, self.crossings):
            return self._accounts(self.step_times[0]).channels

    def _moments(self) -> Iterator[tuple[Accounts, float, np.ndarray, tuple[float, float] | None]]:
        """For each row of u: the accounts that hold, its time, and the step that it lies in."""
        ends = self.step_times
        for t, row in zip(self.t[len(self.t) - len(self.u) :].tolist(), self.u, strict=True):
            if len(ends) == 1:
                yield self._accounts(t), t, row, None
                continue
            index = int(np.clip(np.searchsorted(ends, t), 1, len(ends) - 1))
            start, end = ends[index - 1 : index + 1].tolist()
            yield self._accounts((start + end) / 2), t, row, (start, end)

    @cached_property
    def _flows(self) -> np.ndarray:
        with one_thread(), replaying(self._system, self.crossings):
            saved = self._saved_flows or SavedFlows(self._system, (self.t[0], self.t[0]), "last")
            rows = [saved.at(t, row, step) for _, t, row, step in self._moments()]
        shape = len(rows), max(len(self.species), 1), self._channels.stored + 1
        return self._by_species(np.reshape(rows, shape))

    @cached_property
    def _flow_doubts(self) -> dict[str, str]:
        found: dict[str, str] = {}
        with one_thread(), replaying(self._system, self.crossings):
            for accounts, (t, row) in {a: (t, row) for a, t, row, _ in self._moments()}.items():
                found |= accounts.doubts(t, row)
        return found
