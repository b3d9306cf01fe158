"""The semi-discrete system: all that an engine knows of a problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from ..core.comm import Comm
from ..core.errors import InputError
from ..linalg.backends import select_backend
from ..linalg.protocol import Backend, Matrix
from ..linalg.threads import one_thread
from .accounts import Accounts
from .balance import Balance
from .signals import Signals, load_signals


@dataclass(frozen=True)
class Preparation:
    """What a system found when it looked at its data over a span."""

    #: JSON values: how it has chosen to treat them. Empty if it treats all as the user said.
    choices: dict[str, Any] = field(default_factory=dict)
    #: Why the results may be wrong, whatever the time error.
    warnings: list[str] = field(default_factory=list)


class System(ABC):
    """``M w' + K w = load(t, w)`` for the free unknowns w. Every method is collective.

    A *state* w holds this rank's free rows. ``expand`` turns it into the *field* u that users
    see, with its Dirichlet values. w is the free part of u plus a known function of time, so
    the two have the same error.
    """

    backend: Backend
    mass: Matrix
    stiffness: Matrix
    #: 1ᵀM1 of each species, Dirichlet rows included.
    volumes: np.ndarray
    #: Empty if M, K and the load are the whole equation. Otherwise it says which coefficient
    #: varies; only ``balance`` then has all terms, and M serves as a norm.
    varying: str = ""
    #: The equation is linear in w, with fixed coefficients.
    linear: bool
    #: The load ignores t and w.
    constant: bool = False
    #: The data are known to ignore t, though they may depend on w.
    timeless: bool = False
    #: All Dirichlet values are known to be zero, so that RMS(u) is the RMS of w.
    homogeneous: bool = True
    #: The symmetric part of K is known to be positive semidefinite.
    semidefinite: bool = False
    #: μ in (B(v) − B(w), v − w) ≤ μ|v − w|², if the user gave it.
    one_sided_lipschitz: float | None = None
    #: Times at which the data are known to have a corner or a jump.
    breakpoints: Sequence[float] = ()
    #: The species' names; empty for a scalar problem, whose fields have no species axis.
    species: Sequence[str] = ()
    #: For each row of a state, the number of its species; None for a scalar problem.
    row_species: np.ndarray | None = None
    #: The ascending times at which a boundary changes its kind; see ``during``.
    changes: Sequence[float] = ()
    #: By name, the ``Switch``es that its data read.
    switches: Mapping[str, Any] = MappingProxyType({})

    @property
    def comm(self) -> Comm:
        return self.backend.comm

    @property
    def volume(self) -> float:
        """The denominator of the RMS norm."""
        return float(self.volumes.sum())

    def during(self, t: float) -> System:
        """The system that holds from t to the next of the ``changes``.

        All of them have the same fields, but their states may have other rows.
        """
        return self

    def forget(self) -> None:  # noqa: B027
        """Drop what is kept of the data, in every stage, as a switch has changed."""

    def prepare(self, times: Sequence[float], choices: dict[str, Any] | None = None) -> Preparation:
        """Get ready for a run whose data are typical at these ascending times.

        ``choices`` are those of the run that is being resumed, and must be followed.
        """
        return Preparation()

    def signature(self, span: tuple[float, float]) -> list[float]:
        """A sum that tells the ``varying`` coefficients from others, and the size of its terms."""
        return [0.0, 0.0]

    def signals(self, span: tuple[float, float]) -> Signals:
        """The data that depend on time, with u held at its initial value."""
        state = None if self.linear else self.initial(span[0])
        return load_signals(self.comm, self.row_keys(), state, lambda w: lambda t: self.load(t, w))

    @abstractmethod
    def initial(self, t: float) -> np.ndarray:
        """The state at the start time t."""

    @abstractmethod
    def load(self, t: float, state: np.ndarray | None) -> np.ndarray:
        """The assembled load, as a new array. ``state`` is None for a linear problem.

        Raises NotFiniteError, naming the function and the time, on NaN or infinity.
        """

    @abstractmethod
    def balance(self, span: tuple[float, float]) -> Balance:
        """The same equation for an implicit engine, which will call it only inside the span."""

    @abstractmethod
    def expand(self, t: float, state: np.ndarray) -> np.ndarray:
        """This rank's part of the field, shaped (nodes,) or (species, nodes)."""

    def expand_each(self, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The fields of several states, which are rows."""
        return np.array([self.expand(t, w) for t, w in zip(times.tolist(), states, strict=True)])

    @abstractmethod
    def restrict(self, t: float, field: np.ndarray) -> np.ndarray:
        """The inverse of ``expand``. The field's Dirichlet entries are ignored."""

    @abstractmethod
    def rms_by_species(self, t: float, state: np.ndarray) -> np.ndarray:
        """The RMS norm of each species of the field."""

    def rms(self, t: float, state: np.ndarray) -> float:
        """That of all species together."""
        return float(np.sqrt(self.rms_by_species(t, state) ** 2 @ self.volumes / self.volume))

    @abstractmethod
    def sample(self, function: Callable[..., Any], t: float) -> np.ndarray:
        """The field of a known solution: ``function(t, x)``, or ``function(t)`` with no mesh."""

    @abstractmethod
    def row_keys(self) -> np.ndarray:
        """A unique uint64 for each row of a state, the same on any number of ranks."""

    @abstractmethod
    def gather(self, fields: np.ndarray) -> np.ndarray:
        """Join the last axis on every rank, in the order that a serial run has."""

    def probe(self, points: Any) -> Callable[[np.ndarray], np.ndarray]:
        """A map from fields (..., nodes) to values (..., points), the same on every rank."""
        raise InputError("A MatrixProblem has no mesh to probe. Index solution.gather() instead.")

    def mean(self, region: str | None = None) -> Callable[[np.ndarray], np.ndarray]:
        """A map from fields (..., nodes) to their means by volume (...), on every rank."""
        raise InputError("A MatrixProblem has no volumes to take a mean over.")

    def nodes_in(self, region: str | None = None) -> np.ndarray | slice:
        """Picks, from the last axis of a field, this rank's nodes in a region or on a boundary."""
        if region is not None:
            raise InputError(f"A MatrixProblem has no region {region!r}, nor any other.")
        return slice(None)

    def accounts(self, span: tuple[float, float]) -> Accounts | None:
        """Where its heat goes over a span, which has no length in a steady state.

        None with no mesh.
        """
        return None

    def limit(
        self, species: int, side: int, initial: float, times: Sequence[float], passed: float
    ) -> float | None:
        """How far up (``side`` = 1) or down (−1) the data at these times let a species go.

        None unless that is known, and is short of ``passed``.
        """
        return None

    def overshoot_remedy(self) -> str:
        """Why a solution may pass its ``limit``, and what to do."""
        return ""

    def field_keys(self) -> np.ndarray:
        """As ``row_keys``, for each entry of a flattened field."""
        return self.row_keys()

    def coordinates(self) -> np.ndarray | None:
        """Where this rank's nodes lie, shaped (dim, nodes); None with no mesh."""
        return None


class Stored(ABC):
    """A result whose last field can be the initial state of another problem."""

    @abstractmethod
    def _last_field(self, comm: Comm) -> tuple[Any, np.ndarray]:
        """What has its ``species`` and its ``space``, and this rank's part of it on ``comm``."""


class Discretizable(ABC):
    """A ``Problem`` or a ``MatrixProblem``. The package reaches its system by ``discretize``."""

    #: The user's mpi4py communicator, or None for all ranks.
    comm: Any

    @abstractmethod
    def _assemble(self, backend: Backend) -> System:
        """Assemble, or return what an earlier call assembled for this back end. Collective."""


def discretize(problem: Discretizable, backend: str | None = None) -> System:
    """The problem's system, on the back end of that name. Collective."""
    if not isinstance(problem, Discretizable):
        raise InputError(
            f"problem must be a Problem or a MatrixProblem, not {type(problem).__name__}."
        )
    with one_thread():
        return problem._assemble(select_backend(backend, problem.comm))
