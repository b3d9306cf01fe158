"""Heat and reaction-diffusion problems on a mesh."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from itertools import product
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
import skfem

from ..core.checks import by_name, check_name, real_array
from ..core.errors import InputError
from ..linalg.protocol import Backend
from ..linalg.threads import one_thread
from ..mesh.box import BoxMesh
from ..mesh.reading.file_data import file_data
from ..mesh.size import cell_shape
from ..system.switch import Switch
from ..system.system import Discretizable, Stored
from .coordinates import check_coordinates
from .elements import check_basis, check_lumping
from .equation import Equation, Terms
from .space import Space
from .stages import changes_of, plain, stage_key
from .system import FemSystem
from .types import Material

if TYPE_CHECKING:
    from mpi4py import MPI


@dataclass(frozen=True, kw_only=True, eq=False)
class Species(Terms):
    """One field of a coupled ``Problem``, such as the temperature or a concentration.

    It takes the terms and the boundary conditions of a ``Problem``, from ``capacity`` to
    ``point_sources``. Its functions get u with shape (species, points), in the order of the
    problem's dict.

    Args:
        coupling: by the name of another species v, a coefficient c that adds ``c·v`` on the left of
            this one's equation, as ``reaction`` does for the species itself.

    Examples:
        >>> parent = ea.Species(initial=1.0, reaction=2.0)
        >>> daughter = ea.Species(coupling={"parent": -2.0})
        >>> decay = ea.Problem(ea.BoxMesh([4]), species={"parent": parent, "daughter": daughter})
        >>> ea.solve(decay, (0, 1)).mean()[-1].round(3).tolist()
        [0.135, 0.865]
    """

    coupling: Mapping[str, Material] | None = None


@dataclass(frozen=True, eq=False)
class Problem(Terms, Discretizable):
    """A heat or reaction-diffusion equation on a mesh, with its boundary and initial data.

        capacity·u_t + advection·∇u − ∇·(diffusion ∇u) + reaction·u = source

    A *coefficient* is a constant, a ``Curve``, ``f(x)``, ``f(t, x)`` or ``f(t, x, u)``. Functions
    get x with shape (dim, points), and must treat each point by itself. The terms from
    ``capacity`` to ``initial`` may also be dicts by region. Each boundary condition is a dict by
    boundary name, whose entries may be wrapped in ``During``. Other boundaries are insulated.

    A problem is assembled once, by its first solve. ``dataclasses.replace`` makes a changed copy.

    Args:
        mesh: the same on every rank.
        capacity: a coefficient: the density times the specific heat.
        diffusion: a coefficient: the conductivity. It may be a tensor.
        advection: a coefficient that is a vector: the velocity times the capacity.
        reaction: a coefficient: the loss per unit of u.
        latent_heat: the heat that melting takes up.
        source: the heat per volume and time: a number, ``f(t, x)``, ``f(t, x, u)`` or a ``Power``.
        initial: a number, ``f(x)``, an array of nodal values, or a ``Solution`` or ``Result`` on
            any mesh, whose last field is taken.
        dirichlet: the value of u: a number or ``f(t, x)``.
        neumann: the flux into the body: a number, ``f(t, x)``, ``f(t, x, u)`` or a ``Power``.
        robin: ``(h, ambient)``, for an inflow of ``h·(ambient − u)``. h is a coefficient, and the
            ambient value is a number or ``f(t, x)``.
        radiation: the exchange with surroundings at a given temperature.
        contact: a coefficient: the conductance across facets inside the body, or between bodies.
        point_sources: by name, ``(point, power)``, each a constant or ``f(t)``. The point may be
            the name of one in the mesh file.
        degree: of the elements: 1 or 2. A ``Basis`` brings its own element and quadrature.
        lumped: whether to lump the mass, reaction and Robin matrices by rows.
        refine: how often to split every cell, after the mesh is distributed.
        source_at: where sources are evaluated. "auto" takes the nodes, but integrates a source or
            flux that jumps in space.
        coordinates: with "axisymmetric", or "spherical" in 1D, x[0] is the radius.
        stabilize: whether to upwind the advection along its streamlines (SUPG).
        switches: by name, each ``Switch`` that a function of the problem calls.
        species: several coupled fields, each with its own terms, in place of the terms above.
        mass_form: a form of your own in place of the capacity.
        stiffness_form: one in place of the diffusion.
        one_sided_lipschitz: a number μ with ``∂source/∂u ≤ μ·capacity`` everywhere, while no flux
            into the body grows with u. It is taken on trust, and gives a nonlinear problem an
            ``error_bound``.
        breakpoints: times at which the data have a jump or a corner.
        comm: an mpi4py communicator; by default all ranks.

    Raises:
        InputError: if an argument cannot be used. Names are compared with the mesh's by the first
            solve.

    Examples:
        >>> wall = ea.Problem(
        ...     ea.BoxMesh([10], upper=0.2),
        ...     diffusion=0.8,
        ...     dirichlet={"left": 20},
        ...     robin={"right": (4, 0)},
        ... )
        >>> ea.steady(wall).flow("left").round(6).tolist()
        [40.0]
    """

    mesh: skfem.Mesh | skfem.Basis | BoxMesh
    _: KW_ONLY
    degree: int = 1
    lumped: bool = False
    refine: int = 0
    source_at: Literal["auto", "nodes", "quadrature"] = "auto"
    coordinates: Literal["cartesian", "axisymmetric", "spherical"] = "cartesian"
    stabilize: bool = False
    switches: Mapping[str, Switch] | None = None
    species: Mapping[str, Species] | None = None
    mass_form: skfem.BilinearForm | None = None
    stiffness_form: skfem.BilinearForm | None = None
    one_sided_lipschitz: float | None = None
    breakpoints: Sequence[float] = ()
    comm: MPI.Comm | None = None
    _element: Any = field(init=False, repr=False)
    #: A space that was made beforehand, in place of the one that the settings describe.
    _space: Space | None = field(init=False, repr=False, default=None)
    #: Multiplies the points by which data that jump are integrated.
    _care: int = field(init=False, repr=False, default=1)
    _changes: tuple[float, ...] = field(init=False, repr=False)
    #: For each stage, with stand-ins for what depends on the mesh.
    _drafts: list[list[Equation]] = field(init=False, repr=False)
    _systems: list[FemSystem] = field(init=False, repr=False, default_factory=list)

    def __post_init__(self) -> None:
        self._check_settings()
        check_coordinates(self.coordinates, self.bare_mesh)
        shape = cell_shape(self.bare_mesh)
        if not isinstance(self.mesh, skfem.AbstractBasis):
            element = shape.elements[self.degree - 1]()
        else:
            check_basis(self.mesh, self.refine)
            element = cast(Any, self.mesh).elem
            if self.degree == 2 and not isinstance(element, shape.elements[1]):
                raise InputError("a Basis brings its own element; leave out degree")
        if self.lumped:
            check_lumping(shape, element)
        times = real_array("breakpoints", self.breakpoints).ravel()
        if not np.isfinite(times).all():
            raise InputError("breakpoints must be finite times")
        object.__setattr__(self, "breakpoints", tuple(np.unique(times).tolist()))
        object.__setattr__(self, "_element", element)
        self._check_terms()
        object.__setattr__(self, "_changes", changes_of(self._terms))
        stages = {stage_key(self._terms, t): t for t in (-np.inf, *self._changes)}
        object.__setattr__(self, "_drafts", [self._equations(t) for t in stages.values()])

    @property
    def bare_mesh(self) -> Any:
        """The ``Mesh`` or ``BoxMesh``, also where a ``Basis`` was given."""
        return self.mesh.mesh if isinstance(self.mesh, skfem.AbstractBasis) else self.mesh

    def _check_settings(self) -> None:
        if not isinstance(self.bare_mesh, skfem.Mesh | BoxMesh):
            raise InputError(
                "mesh must be a scikit-fem Mesh or Basis, or a BoxMesh, not a "
                f"{type(self.mesh).__name__}; read a file with read_mesh"
            )
        if not isinstance(self.degree, Integral) or self.degree not in (1, 2):
            raise InputError(f"degree must be 1 or 2, not {self.degree!r}; for more pass a Basis")
        if not isinstance(self.refine, Integral) or self.refine < 0:
            raise InputError(f"refine must be a whole number from 0 up, not {self.refine!r}")
        object.__setattr__(self, "refine", int(self.refine))
        for name in ("lumped", "stabilize"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}")
        switches = by_name("switches", self.switches, "{'heater': Switch(…)}")
        object.__setattr__(self, "switches", switches or None)
        check_name("source_at", str(self.source_at), "place", ("auto", "nodes", "quadrature"))
        bound = self.one_sided_lipschitz
        if bound is not None and not (isinstance(bound, Real) and np.isfinite(bound)):
            raise InputError(f"one_sided_lipschitz must be a finite number, not {bound!r}")

    @property
    def _terms(self) -> list[Terms]:
        return [self] if self.species is None else list(self.species.values())

    def _check_terms(self) -> None:
        given = [term.name for term in fields(Terms) if not self._is_default(term.name)]
        for name, replaced in (("mass_form", "capacity"), ("stiffness_form", "diffusion")):
            form = getattr(self, name)
            if form is not None and not isinstance(form, skfem.BilinearForm):
                raise InputError(f"{name} must be a skfem.BilinearForm")
            if form is not None and (replaced in given or self.species is not None):
                other = replaced if self.species is None else "species"
                raise InputError(f"{name} cannot be combined with {other}; give one of them")
            if form is not None and self.stabilize:
                raise InputError(
                    f"stabilize needs the {replaced} itself, and cannot go with {name}"
                )
        if self.species is None:
            return
        if isinstance(self.initial, Stored):
            given.remove("initial")
        if given:
            raise InputError(f"with species, give {' and '.join(given)} to each Species")
        entries = dict(self.species) if isinstance(self.species, Mapping) else {}
        if not entries or not all(
            isinstance(name, str) and isinstance(terms, Species) for name, terms in entries.items()
        ):
            raise InputError("species must be a dict such as {'u': Species(…), 'v': Species(…)}")
        object.__setattr__(self, "species", entries)

    def _equations(self, t: float, space: Space | None = None) -> list[Equation]:
        """Those that hold just after t. Collective if there is a space."""
        dim = cell_shape(self.bare_mesh).dim
        if self.species is None:
            return [Equation(plain(self, t, space), dim)]
        equations = []
        for index, (name, terms) in enumerate(self.species.items()):
            if isinstance(self.initial, Stored):
                terms = replace(terms, initial=self.initial)
            equations.append(Equation(plain(terms, t, space, name), dim, list(self.species), index))
        for equation, other in product(equations, repeat=2):
            for name in other.contact.keys() - equation.contact.keys():
                raise InputError(
                    f"the species{equation.of[3:]} has no contact on {name!r}, as another has. "
                    "Give it one: 0 blocks it there, and a large conductance lets it through freely"
                )
        # Beside a weight of 1, a fixed capacity of 1e6 would hide the other species from the norm.
        for unit in [e.weight for e in equations if e.capacity.varies][:1]:
            for equation in equations:
                equation.weight = unit
        return equations

    def _is_default(self, name: str) -> bool:
        value, default = getattr(self, name), getattr(Terms, name)
        return value is default or (isinstance(value, Real) and value == default)

    def _assemble(self, backend: Backend) -> FemSystem:
        for system in self._systems:
            if system.backend is backend:
                return system
        basis: Any = self.mesh
        quadrature = None if self.bare_mesh is basis else (basis.X, basis.W)
        options: dict[str, Any] = {"coordinates": self.coordinates}
        options["contacts"] = list(self._drafts[0][0].contact)
        space = self._space or Space(
            backend.comm, self.bare_mesh, self._element, self.refine, quadrature, **options
        )
        if self.lumped:
            space.check_lumping()
        if file_data(self.bare_mesh).axisymmetric and self.coordinates == "cartesian":
            space.warnings.append(
                "The mesh file has axisymmetric elements, but the problem is solved as a plane "
                'one. Set coordinates="axisymmetric".'
            )
        for equations in self._drafts:
            for equation in equations:
                equation.check(space)
        stages: dict[Any, FemSystem] = {}

        def during(t: float) -> FemSystem:
            if (key := stage_key(self._terms, t)) not in stages:
                with one_thread():
                    stages[key] = FemSystem(self, self._equations(t, space), space, backend)
                if self._changes:  # Only then, as a cycle delays the freeing of the matrices.
                    stages[key].join(during, stages.values())
            return stages[key]

        self._systems.append(during(-np.inf))
        if not self._changes:
            del during  # It refers to itself.
        return self._systems[-1]
