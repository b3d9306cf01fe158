"""A ``Problem`` after assembly and elimination of its Dirichlet values."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
from scipy.sparse import csr_matrix

from ..core.errors import InputError
from ..linalg.protocol import Backend
from ..mesh.parts import named_points
from ..system.balance import Balance
from ..system.signals import Signals
from ..system.system import Preparation, System
from .accounts.books import Books
from .accounts.parts import Assembled
from .accounts.smoothed import MeshAccounts
from .assembly import Assembler
from .data import Datum
from .dirichlet import Dirichlet, Lift, read_only
from .equation import Equation
from .initial import initial_values
from .loads import Loads
from .materials.balance import MaterialBalance, MeshBalance
from .materials.flows import Flow
from .materials.signature import signature
from .materials.stores import Store
from .materials.terms import stores, varying_flows
from .operators import is_dominant, mass_matrix, reactions_dissipate, stiffness_matrix
from .parts import averaging, domain_of, nodes_of
from .peclet import PecletWatch, advection_warnings
from .point_sources import PointLoads
from .probe import make_probe
from .ranges import Limit, remedy
from .resolution import Resolution, Shortfall
from .rows import Rows
from .signals import is_timeless, point_signals
from .space import Space

if TYPE_CHECKING:
    from .problem import Problem

#: Sources are surveyed at a u this far through the initial range: at no round value, where a
#: factor such as u or 1 − u would hide them.
_TYPICAL_SHARE = 0.618
#: The range that is assumed for uniform initial values, as a share of their size or of 1.
_LEAST_RANGE = 0.01


class FemSystem(System):
    """With free values u_I and Dirichlet values g, the state is ``w = u_I + M_II⁻¹ M_ID g``.

    It obeys ``M_II w' + K_II w = b − K_ID g + K_II (w − u_I)``, which has no g'. Values that
    were given as numbers have no derivative, so they are left out of w. With coefficients that
    vary, w is u_I: the implicit engine takes differences of the whole storage, g included.

    Attributes:
        space: this rank's cells and nodes.
        equations: the coefficients, sources and boundary data of each species.
        custom_forms: whether a user's form stands in for capacity or diffusion.
        shortfalls: the data that the latest ``prepare`` found to enter with a notable error.
    """

    def __init__(
        self, problem: Problem, equations: list[Equation], space: Space, backend: Backend
    ) -> None:
        self.space, self.backend, self.equations = space, backend, equations
        self.changes = problem._changes
        self._stages: Callable[[float], FemSystem] | None = None
        self._family: Iterable[FemSystem] = ()
        self.switches, self.stabilize = problem.switches or {}, bool(problem.stabilize)
        self.species = tuple(problem.species or ())
        self.breakpoints = problem.breakpoints
        self.one_sided_lipschitz = self._given_slope = problem.one_sided_lipschitz
        self._automatic, self._lumped = problem.source_at == "auto", problem.lumped
        self.shortfalls: list[Shortfall] = []
        self._care = problem._care
        self.has_stiffness_form = problem.stiffness_form is not None
        self.custom_forms = problem.mass_form is not None or self.has_stiffness_form
        self._shape = (len(self.species), space.own) if self.species else (space.own,)
        self._fixed = fixed = Dirichlet(space, self.equations)
        self._rows = rows = Rows(space, fixed.mask)
        if rows.halo.total == 0:
            raise InputError(
                "every node has a Dirichlet value, so there is nothing to solve; refine the mesh"
            )
        self.row_species = rows.species() if self.species else None
        initial = np.array([initial_values(space, e, problem.bare_mesh) for e in equations])
        self._start = initial.ravel()[rows.places]
        self.point_loads = PointLoads(space, equations, named_points(problem.bare_mesh))

        assembler = Assembler(space, problem.lumped)
        with space.comm.agree("assembly"):
            self._loads = Loads(assembler, rows, self.equations, problem.source_at != "quadrature")
        self.varying = next((text for e in self.equations for text in e.varying()), "")
        if self.stabilize and not all(e.advection.zero for e in equations):
            self.varying = self.varying or "stabilize=True makes the mass matrix nonsymmetric"
        self._stores: list[Store] = []
        self._flows: list[Flow] = []
        held_mass, masses = self._assemble_mass(assembler, problem.mass_form)
        if all(r.zero for equation in self.equations for r in equation.reactions.values()):
            assembler = Assembler(space, problem.lumped)  # Drop the mass matrix that it keeps.
        held_stiffness = self._assemble_stiffness(assembler, problem.stiffness_form)
        drafts = [equation for stage in problem._drafts for equation in stage]
        self._books: Books | None = None
        self._accounts: dict[tuple[float, float], MeshAccounts] = {}
        self._planned = False
        self._assembled = Assembled(
            rows=rows,
            fixed=fixed,
            loads=self._loads,
            points=self.point_loads,
            flows=self._flows,
            stores=self._stores,
            held_mass=held_mass,
            held_stiffness=held_stiffness,
            masses=masses,
            given=space.halo.spread(initial).ravel()[fixed.entries],
            conditions=list(dict.fromkeys(name for e in drafts for name in e.conditions())),
            lumped=problem.lumped,
            stiffness_form=problem.stiffness_form,
        )
        self.linear, self.homogeneous = self._loads.linear and not self.varying, fixed.zero
        steady_loads = self._loads.constant and self.point_loads.constant
        self.constant = steady_loads and not (fixed.varying or self.varying)
        self.timeless = self.point_loads.constant and is_timeless(space, equations)
        judged = problem.stiffness_form is None and not self.stabilize
        carried = [e for e in self.equations if judged and not e.advection.zero]
        self._watched = [e for e in carried if e.advection.varies or e.diffusion.varies]
        self._advection_warnings = [
            text for e in carried if e not in self._watched for text in advection_warnings(space, e)
        ]
        self._lift = None
        if fixed.varying and not (problem.lumped or self.varying):
            self._lift = Lift(backend, self.mass, self._mass_border, rows, fixed)
        self._latest: tuple[float, np.ndarray, np.ndarray | None] | None = None

    def join(self, stages: Callable[[float], FemSystem], family: Iterable[FemSystem]) -> None:
        """``stages`` gives the system for a time, and ``family`` shows those made so far."""
        self._stages, self._family = stages, family

    def during(self, t: float) -> FemSystem:
        return self if self._stages is None else self._stages(t)

    def forget(self) -> None:
        for stage in (self, *self._family):
            stage._latest = None

    def prepare(self, times: Sequence[float], choices: dict[str, Any] | None = None) -> Preparation:
        loads, slope = self._loads, self._given_slope
        found = Resolution(
            self.space,
            self.equations,
            loads.integrands,
            self._typical_state(),
            times,
            choices,
            automatic=self._automatic,
            together=slope is not None,
            care=self._care,
        )
        with self.comm.agree("assembly"):
            loads.follow(found.plans)
        if found.plans or self._planned:
            self._books, self._planned = None, bool(found.plans)
        self.shortfalls, self.one_sided_lipschitz = found.shortfalls, slope
        if slope and self._lumped and any(loads.integrands[n].datum.takes_u for n in found.plans):
            # Quadrature gives the bound in the consistent mass, which is below the lumped one.
            self.one_sided_lipschitz = max(slope, 0.0)
        return Preparation(
            found.choices, [*self.space.warnings, *found.warnings, *self._advection_warnings]
        )

    def free_load(self, local: np.ndarray) -> np.ndarray:
        """Sum the ranks' loads, shaped (species, local nodes), into the rows of a state."""
        return self._rows.halo.collect(local.ravel()[self._rows.entries])

    def local_change(self, change: np.ndarray) -> np.ndarray:
        """A difference of two states at the local nodes, shaped (species, local nodes)."""
        field = np.zeros((len(self.equations), self.space.own))
        field.reshape(-1)[self._rows.places] = change
        return self.space.halo.spread(field)

    def _typical_state(self) -> np.ndarray:
        """A value of u, for each species if there are any."""
        species = self._rows.species()
        starts = [self._start[species == k] for k in range(len(self.equations))]
        low = self.comm.min(np.array([values.min(initial=np.inf) for values in starts]))
        high = self.comm.max(np.array([values.max(initial=-np.inf) for values in starts]))
        low, high = np.where(low <= high, [low, high], 0.0)
        width = np.where(high > low, high - low, _LEAST_RANGE * np.maximum(np.abs(low), 1))
        return (low + _TYPICAL_SHARE * width).reshape(self._shape[:-1])

    def _assemble_mass(self, assembler: Assembler, form: Any) -> tuple[csr_matrix, np.ndarray]:
        """Returns this rank's share of the held rows, and of the sums of all rows."""
        comm, rows, fixed = self.space.comm, self._rows, self._fixed.entries
        with comm.agree("mass_form" if form else "assembly"):
            mass = mass_matrix(assembler, self.equations, form)
            if self.varying:
                self._stores = list(stores(assembler, self.equations, mass if form else None))
                self._flows = list(varying_flows(assembler, self.equations, self.stabilize))
        if comm.any((rows.halo.collect(mass.diagonal()[rows.entries]) <= 0).any()):
            remedy = "use lumped=False" if assembler.lumped else "mass_form must be positive"
            raise InputError(f"the mass of a node is not positive; {remedy}")
        sums = (mass @ np.ones(mass.shape[1])).reshape(len(self.equations), self.space.size)
        self.volumes = comm.sum(sums.sum(axis=1))
        border = mass[:, fixed]
        self._mass_border, self._mass_corner = border[rows.entries], border[fixed]
        self.mass = self.backend.matrix(rows.assemble(mass))
        return mass[fixed], sums

    def _assemble_stiffness(self, assembler: Assembler, form: Any) -> csr_matrix:
        """Returns this rank's share of the held rows."""
        comm, rows, fixed = self.space.comm, self._rows, self._fixed
        with comm.agree("stiffness_form" if form else "assembly"):
            stiffness, unsigned = stiffness_matrix(assembler, self.equations, form)
            dissipates = not self.varying and reactions_dissipate(self.space, self.equations)
        self.semidefinite = not comm.any(not dissipates) and (
            unsigned is None or is_dominant(rows, unsigned)
        )
        border = stiffness[:, fixed.entries][rows.entries]
        self._loads.add_steady(-(border @ fixed.steady))
        self._border_rows = np.flatnonzero(np.diff(border.indptr))
        self._border = border[self._border_rows]
        self.stiffness = self.backend.matrix(rows.assemble(stiffness))
        return stiffness[fixed.entries]

    def _boundary(self, t: float) -> tuple[np.ndarray, np.ndarray | None]:
        """The Dirichlet values, and w − u_I unless that is zero."""
        if not self._fixed.varying:
            return self._fixed.steady, None
        if self._latest is None or self._latest[0] != t:
            values = self._fixed.values(t)
            self._latest = t, values, self._lift(values) if self._lift else None
        return self._latest[1:]

    def _state(self, t: float, free: np.ndarray) -> np.ndarray:
        lift = self._boundary(t)[1] if self._lift else None
        return free if lift is None else free + lift

    def initial(self, t: float) -> np.ndarray:
        self._latest = None
        if self._lift:
            self._lift.reset()
        return self._state(t, self._start.copy())

    def load(self, t: float, state: np.ndarray | None) -> np.ndarray:
        values, lift = self._boundary(t)
        u = None
        if not self._loads.linear and state is not None:
            u = self.space.halo.spread(self.expand(t, state))
        with self.space.comm.agree("the source"):
            local = self._loads(t, u)
        for species, _, nodes, deposit in self.point_loads.deposits(t):
            self._rows.add(local, species, nodes, deposit)
        if self._fixed.varying:
            local[self._border_rows] -= self._border @ (values - self._fixed.steady)
        load = self._rows.halo.collect(local)
        if lift is not None:
            load += self.stiffness @ lift
        return load

    def signals(self, span: tuple[float, float]) -> Signals:
        field = self._initial_field()
        return point_signals(self.space, self.equations, field, span) or super().signals(span)

    def signature(self, span: tuple[float, float]) -> list[float]:
        return signature(self.space, self.equations, self._initial_field(), span)

    def _initial_field(self) -> np.ndarray:
        """With zeros for the Dirichlet values that are functions."""
        field = np.zeros(self._shape)
        field.reshape(-1)[self._rows.places] = self._start
        field.reshape(-1)[self._fixed.places] = self._fixed.steady[self._fixed.owned]
        return field

    def balance(self, span: tuple[float, float]) -> Balance:
        sources = self._loads.supplies()
        if not self.varying:
            return MeshBalance(self, self._rows, sources).over(span)
        watch = PecletWatch(self.space, self._watched, span)
        terms = sources, self._flows, self._stores
        return MaterialBalance(self, self._rows, *terms, span[0], watch).over(span)

    def expand(self, t: float, state: np.ndarray) -> np.ndarray:
        values, lift = self._boundary(t)
        field = np.empty(self._shape)
        flat = field.reshape(-1)
        flat[self._rows.places] = state if lift is None else state - lift
        flat[self._fixed.places] = values[self._fixed.owned]
        return field

    def expand_each(self, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        if self._fixed.varying:
            return super().expand_each(times, states)
        fields = states
        if len(self._fixed.places):
            fields = np.tile(self._initial_field().ravel(), (len(states), 1))
            fields[:, self._rows.places] = states
        return fields.reshape(len(states), *self._shape)

    def restrict(self, t: float, field: np.ndarray) -> np.ndarray:
        return self._state(t, np.asarray(field, dtype=float).reshape(-1)[self._rows.places])

    def rms_by_species(self, t: float, state: np.ndarray) -> np.ndarray:
        values, lift = self._boundary(t)
        free = state if lift is None else state - lift
        weighted, count = self.mass @ free, len(self.equations)
        squares = np.zeros(count)
        if not self.homogeneous:
            weighted += 2 * self._rows.halo.collect(self._mass_border @ values)
            held = values * (self._mass_corner @ values)
            squares += np.bincount(self._fixed.species, held, count)
        if self.row_species is None:
            squares += free @ weighted
        else:
            squares += np.bincount(self.row_species, free * weighted, count)
        return np.sqrt(np.maximum(self.comm.sum(squares), 0.0) / self.volumes)

    def sample(self, function: Callable[..., Any], t: float) -> np.ndarray:
        """With species, the function returns one row for each."""
        kind: Any = {"kind": "vector", "dim": len(self.species)} if self.species else {}
        with self.space.comm.agree("the exact solution"):
            values = Datum("the exact solution", function, "tx", **kind)(self.coordinates(), t)
        return np.broadcast_to(values, self._shape).copy()

    def row_keys(self) -> np.ndarray:
        return self._rows.keys()

    def gather(self, fields: np.ndarray) -> np.ndarray:
        return self.space.gather(fields)

    def probe(self, points: Any) -> Callable[[np.ndarray], np.ndarray]:
        return make_probe(self.space, points)

    def mean(self, region: str | None = None) -> Callable[[np.ndarray], np.ndarray]:
        return averaging(self.space, region)

    def nodes_in(self, region: str | None = None) -> np.ndarray | slice:
        if region is None:
            return slice(None)
        space = self.space
        return np.flatnonzero(nodes_of(space, domain_of(space, region))[: space.own])

    def accounts(self, span: tuple[float, float]) -> MeshAccounts:
        if self._books is None:
            self._books, self._accounts = Books(self, self._assembled), {}
        if span not in self._accounts:
            self._accounts = {span: MeshAccounts(self, self._assembled, self._books, span)}
        return self._accounts[span]

    def limit(
        self, species: int, side: int, initial: float, times: Sequence[float], passed: float
    ) -> float | None:
        if self.custom_forms:
            return None
        limit = Limit(self.space, self.equations, self._loads, species, side)
        return limit.furthest(initial, times, passed)

    def overshoot_remedy(self) -> str:
        return remedy(self.space, self.equations, self._lumped, self.stabilize)

    def field_keys(self) -> np.ndarray:
        space, count = self.space, len(self.equations)
        keys = space.node_keys[: space.own] * count + np.arange(count)[:, None]
        return keys.ravel().astype(np.uint64)

    def coordinates(self) -> np.ndarray:
        return read_only(self.space.points)[:, : self.space.own]


def has_mesh(system: System) -> TypeGuard[FemSystem]:
    return isinstance(system, FemSystem)


def on_mesh(system: System, user: str) -> FemSystem:
    """The system, for a ``user`` that cannot do without its mesh."""
    if not has_mesh(system):
        raise InputError(f"{user} needs a Problem with a mesh, not a MatrixProblem")
    return system
