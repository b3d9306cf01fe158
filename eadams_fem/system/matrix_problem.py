"""A problem that another code has assembled."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_matrix

from ..core.checks import by_name, check_number, finite_vector
from ..core.errors import InputError, NotFiniteError
from ..core.signatures import argument_count, ignores_time
from ..linalg.inputs import Matrices, communicator
from ..linalg.protocol import Backend
from .balance import Balance, Linear
from .differences import Differences
from .row_matrix import Pattern, RowMatrix
from .semilinear import SemilinearBalance
from .signals import Signals, load_signals
from .switch import Switch, checked_switches
from .system import Discretizable, System

if TYPE_CHECKING:
    from mpi4py import MPI
    from numpy.typing import ArrayLike
    from petsc4py import PETSc

    from ..linalg.inputs import GivenMatrix


class MatrixProblem(Discretizable):
    """``M u' + K u = load(t, u)``, with Dirichlet unknowns already eliminated.

    Args:
        mass: M, symmetric positive definite. With distributed ``PETSc.Mat``s, ``initial``, ``u``
            and the load are each rank's own rows. With SciPy or NumPy matrices they are whole
            vectors on every rank, which is simple but does not scale.
        stiffness: K, of the same kind. It may be singular or nonsymmetric.
        initial: a vector, or a number.
        load: the assembled right-hand side: ``f(t, u)``, ``f(t)`` for a linear problem, a
            constant vector, or None. It is called on all ranks together.
        one_sided_lipschitz: μ with (load(t, v) − load(t, w))ᵀ(v − w) ≤ μ (v − w)ᵀM(v − w).
            It gives a semilinear problem an ``error_bound``.
        jacobian: ``f(t, u)``, the derivative of the load in u, as a matrix laid out like ``mass``.
            Only ``BDF`` uses it, and takes differences if there is none.
        jacobian_pattern: a matrix whose nonzero entries show where that derivative has any; by
            default those of M and K. Others are searched for if they turn up.
        switches: by name, each ``Switch`` that the load reads.
        comm: an mpi4py communicator; by default that of the matrices, or all ranks.

    Examples:
        >>> lumps = ea.MatrixProblem(mass=np.eye(2), stiffness=[[1, -1], [-1, 1]], initial=[3, 1])
        >>> ea.solve(lumps, (0, 20)).u[-1].round(4).tolist()
        [2.0, 2.0]
    """

    def __init__(
        self,
        *,
        mass: GivenMatrix,
        stiffness: GivenMatrix,
        initial: ArrayLike | PETSc.Vec,
        load: ArrayLike | Callable[..., ArrayLike] | None = None,
        one_sided_lipschitz: float | None = None,
        comm: MPI.Comm | None = None,
        jacobian: Callable[[float, np.ndarray], GivenMatrix] | None = None,
        jacobian_pattern: GivenMatrix | None = None,
        switches: Mapping[str, Switch] | None = None,
    ) -> None:
        self._switches = checked_switches(by_name("switches", switches, "{'heater': Switch(…)}"))
        if one_sided_lipschitz is not None:
            check_number("one_sided_lipschitz", one_sided_lipschitz)
        self._linear = not callable(load) or argument_count("load", load, "tu") == 1
        if jacobian is not None and not (
            callable(jacobian) and argument_count("jacobian", jacobian, "tu") == 2
        ):
            raise InputError("jacobian must be a function f(t, u) that returns a matrix.")
        if self._linear and not (jacobian is None and jacobian_pattern is None):
            raise InputError("The load does not depend on u, so it has no jacobian. Leave it out.")
        self._jacobian, self._pattern = jacobian, jacobian_pattern
        self._mass, self._stiffness, self._initial = mass, stiffness, initial
        self._load: Any = load
        self._one_sided_lipschitz = one_sided_lipschitz
        self.comm = communicator(mass, comm)

    def _assemble(self, backend: Backend) -> System:
        return _MatrixSystem(self, backend)


class _MatrixSystem(System):
    def __init__(self, problem: MatrixProblem, backend: Backend) -> None:
        self.backend, self._load = backend, problem._load
        self._matrices = matrices = Matrices(backend, problem._mass, problem._stiffness)
        self.mass, self.stiffness = matrices.mass, matrices.stiffness
        self.volumes = np.array([matrices.volume])
        self.linear, self.constant = problem._linear, not callable(problem._load)
        self.timeless = self.constant or ignores_time(problem._load)
        self._jacobian, self._pattern = problem._jacobian, None
        self.one_sided_lipschitz, self.switches = problem._one_sided_lipschitz, problem._switches
        with self.comm.agree("Reading the data"):
            self._initial = finite_vector("initial", matrices.own_part("initial", problem._initial))
            if problem._pattern is not None:
                self._pattern = matrices.own_rows("jacobian_pattern", problem._pattern)
            if self.constant:
                load = matrices.own_part("load", 0.0 if self._load is None else self._load)
                self._load = finite_vector("load", load)

    def initial(self, t: float) -> np.ndarray:
        return self._initial.copy()

    def load(self, t: float, state: np.ndarray | None) -> np.ndarray:
        if self.constant:
            return self._load.copy()
        arguments = () if state is None else (self._matrices.as_given(state),)
        return self._call("the load", self._load, t, *arguments)

    def signals(self, span: tuple[float, float]) -> Signals:
        """Without the checks of ``load``, which would cost more than a small load does."""

        matrices = self._matrices
        rows = matrices.own if matrices.whole else slice(None)

        def own(load: Any) -> np.ndarray:
            plain = isinstance(load, np.ndarray) and load.shape == (matrices.length,)
            return load[rows] if plain else matrices.own_part("the load", load)

        def load_with(state: np.ndarray | None) -> Callable[[float], np.ndarray]:
            if state is None:
                return lambda t: own(self._load(t))
            held = matrices.as_given(state)
            return lambda t: own(self._load(t, held.copy()))

        state = None if self.linear else self._initial
        return load_signals(self.comm, self.row_keys(), state, load_with)

    def balance(self, span: tuple[float, float]) -> Balance:
        return _MatrixBalance(self, self._matrices, self._jacobian, self._pattern).over(span)

    def expand(self, t: float, state: np.ndarray) -> np.ndarray:
        return state

    def restrict(self, t: float, field: np.ndarray) -> np.ndarray:
        return field

    def rms_by_species(self, t: float, state: np.ndarray) -> np.ndarray:
        return np.sqrt(self.comm.dot(state, self.mass @ state) / self.volumes)

    def sample(self, function: Callable[..., Any], t: float) -> np.ndarray:
        return self._call("the exact solution", function, t)

    def row_keys(self) -> np.ndarray:
        return np.arange(self._matrices.own.start, self._matrices.own.stop, dtype=np.uint64)

    def gather(self, fields: np.ndarray) -> np.ndarray:
        return self._matrices.gather(fields)

    def mean(self, region: str | None = None) -> Callable[[np.ndarray], np.ndarray]:
        """The mass matrix gives the weights."""
        self.nodes_in(region)
        weights = self.mass @ np.ones(len(self._initial)) / self.volume
        return lambda fields: self.comm.sum(np.asarray(fields @ weights))

    def _call(self, name: str, function: Callable[..., Any], t: float, *more: Any) -> np.ndarray:
        with self.comm.agree(f"{name} at t = {t:.10g}"):
            with np.errstate(all="ignore"):
                values = self._matrices.own_part(name, function(t, *more))
            if not np.isfinite(values).all():
                raise NotFiniteError(f"{name} gave NaN or infinity at t = {t:.10g}")
        return values


class _MatrixBalance(SemilinearBalance):
    def __init__(
        self, system: System, matrices: Matrices, jacobian: Any, pattern: csr_matrix | None
    ) -> None:
        super().__init__(system)
        self._matrices, self._jacobian, self._pattern = matrices, jacobian, pattern

    @cached_property
    def _differences(self) -> Differences:
        system, pattern = self._system, self._pattern
        if pattern is None:
            pattern = abs(system.mass.rows()) + abs(system.stiffness.rows())
        return Differences(system.comm, pattern)

    def place(self, row: int) -> str:
        return f"in row {self._matrices.own.start + row}"

    def _gain(self, t: float, state: np.ndarray, floors: np.ndarray) -> Linear | None:
        if self._system.linear:
            return None
        if self._jacobian is None:
            return self._differences(partial(self._system.load, t), state, floors[0])
        comm, given = self._system.comm, self._matrices.as_given(state)
        with comm.agree(f"the jacobian at t = {t:.10g}"), np.errstate(all="ignore"):
            rows = self._matrices.own_rows("the jacobian", self._jacobian(t, given))
        return RowMatrix(Pattern(comm, rows), rows.data)
