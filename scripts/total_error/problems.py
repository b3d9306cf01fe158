"""Problems whose answers are known in closed form, each on a ladder of meshes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import skfem
from numpy import cos, exp, pi, sin
from scipy.optimize import brentq
from scipy.special import erf, erfc, j0, j1, jn_zeros

import eadams_fem as ea


@dataclass(frozen=True)
class Known:
    """``exact(t, x)`` solves the problem. No ``times`` make it a steady one."""

    problem: ea.Problem
    exact: Callable[[float, np.ndarray], Any]
    times: tuple[float, ...] = ()
    #: By boundary, the exact inflow as a function of t.
    flows: dict[str, Callable[[float], float]] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    #: Whether the solution is singular, so that only a factor of two is expected.
    singular: bool = False


def box(n: int, dim: int = 2, cell: str = "simplex", **options: Any) -> ea.BoxMesh:
    return ea.BoxMesh((n,) * dim, cell=cell, **options)


def shaken(n: int, kind: Any = skfem.MeshTri, dim: int = 2) -> Any:
    """A mesh of the unit box whose inner points are moved at random, so that no errors cancel."""
    mesh = kind.init_tensor(*[np.linspace(0, 1, n + 1)] * dim)
    shifts = np.random.default_rng(n).uniform(-0.22, 0.22, mesh.p.shape) / n
    return kind(mesh.p + shifts * ((mesh.p > 0) & (mesh.p < 1)), mesh.t)


def halves(mesh: Any) -> Any:
    return mesh.with_subdomains({"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})


def decay(mesh: Any, dim: int, **settings: Any) -> Known:
    """One mode, held on the left and insulated elsewhere, over a slower one."""
    options = settings.pop("options", {})
    fast = pi**2 * (2.25 + dim - 1)

    def exact(t, x):
        across = np.prod(cos(pi * x[1:]), axis=0)
        slow = sin(pi * x[0] / 2) * exp(-(pi**2) * t / 4)
        return slow + sin(1.5 * pi * x[0]) * across * exp(-fast * t)

    def flow(t):
        return -pi / 2 * exp(-(pi**2) * t / 4) - (dim == 1) * 1.5 * pi * exp(-fast * t)

    problem = ea.Problem(mesh, initial=lambda x: exact(0, x), dirichlet={"left": 0}, **settings)
    return Known(problem, exact, (0, 0.02, 0.05, 0.1), {"left": flow}, options)


def front(n: int, dim: int = 1, **settings: Any) -> Known:
    """Nagumo's travelling front."""
    options, k, a = settings.pop("options", {}), 1e-3, 0.25

    def exact(t, x):
        return 1 / (1 + exp((x[0] - 0.3 - np.sqrt(2 * k) * (0.5 - a) * t) / np.sqrt(2 * k)))

    problem = ea.Problem(
        ea.BoxMesh((n, 3)[:dim], upper=(1, 0.1)[:dim]),
        diffusion=k,
        source=lambda t, x, u: u * (1 - u) * (u - a),
        initial=lambda x: exact(0, x),
        dirichlet={"left": exact, "right": exact},
        **settings,
    )
    return Known(problem, exact, (0, 10, 20, 35), options=options)


def kernel(mesh: Any, **settings: Any) -> Known:
    """The heat kernel."""

    def exact(t, x):
        age = 0.004 + t
        return (0.004 / age) ** (len(x) / 2) * exp(-((x - 0.47) ** 2).sum(axis=0) / (4 * age))

    problem = ea.Problem(
        mesh, initial=lambda x: exact(0, x), dirichlet={"boundary": exact}, **settings
    )
    return Known(problem, exact, (0, 0.002, 0.01, 0.03))


def materials(n: int, steady: bool = False, **settings: Any) -> Known:
    """Conductivities 1 and 10, capacities 1 and 3, and a source made for the answer."""
    mesh = halves(skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2))
    rate = 0.0 if steady else 1.0

    def shape(t, x):
        return sin(3 * (x[0] - 0.5)) * (2 + cos(pi * x[1])) * exp(-rate * t)

    def exact(t, x):
        return shape(t, x) / np.where(x[0] < 0.5, 1, 10)

    def source(storage):
        def heat(t, x):
            across = pi**2 * sin(3 * (x[0] - 0.5)) * cos(pi * x[1]) * exp(-rate * t)
            return (9 - rate * storage) * shape(t, x) + across

        return heat

    problem = ea.Problem(
        mesh,
        diffusion={"a": 1, "b": 10},
        capacity={"a": 1, "b": 3},
        source={"a": source(1), "b": source(0.3)},
        initial=lambda x: exact(0, x),
        dirichlet={"left": exact, "right": exact},
        **settings,
    )
    flows = {"left": lambda t: -6 * cos(1.5) * exp(-rate * t)}
    return Known(problem, exact, () if steady else (0, 0.1, 1), flows)


def patch(n: int, dim: int = 1, **settings: Any) -> Known:
    """A source whose edges lie inside cells."""
    a, b, k = 0.31, 0.57, pi * np.arange(1, 120)[:, None]
    shares = 20 * (cos(k * a) - cos(k * b)) / k**3

    def exact(t, x):
        slope = 5 * ((1 - a) ** 2 - (1 - b) ** 2)
        late = slope * x[0] - 5 * (np.maximum(x[0] - a, 0) ** 2 - np.maximum(x[0] - b, 0) ** 2)
        return (t > 0) * (late - (shares * exp(-(k**2) * t) * sin(k * x[0])).sum(axis=0))

    def flow(t):
        return float((shares * k * exp(-(k**2) * t)).sum() - 5 * ((1 - a) ** 2 - (1 - b) ** 2))

    problem = ea.Problem(
        box(n, dim),
        source=lambda t, x: 10.0 * ((x[0] > a) & (x[0] < b)),
        dirichlet={"left": 0, "right": 0},
        **settings,
    )
    return Known(problem, exact, (0, 0.02, 0.3), {"left": flow})


def block(n: int, **settings: Any) -> Known:
    """Initial data that jump inside a cell."""
    k = pi * np.arange(1, 60)[:, None]

    def exact(t, x):
        return 0.37 + (2 * sin(0.37 * k) / k * exp(-(k**2) * t) * cos(k * x[0])).sum(axis=0)

    problem = ea.Problem(box(n, 1), initial=lambda x: 1.0 * (x[0] < 0.37), **settings)
    return Known(problem, exact, (0, 0.005, 0.05))


def shock(n: int, dim: int = 1, **settings: Any) -> Known:
    """A boundary value that clashes with the initial data."""
    k = pi * (np.arange(60)[:, None] + 0.5)

    def exact(t, x):
        return 1000 - 980 * (2 / k * exp(-(k**2) * t) * sin(k * x[0])).sum(axis=0)

    problem = ea.Problem(box(n, dim), initial=20, dirichlet={"left": 1000}, **settings)
    flows = {"left": lambda t: 1960 * float(exp(-(k**2) * t).sum())}
    return Known(problem, exact, (0, 0.02, 0.2), flows)


def conductivity(mesh: Any, **settings: Any) -> Known:
    """k = 1 + u, with a source made for the answer."""

    def exact(t, x):
        return (1 + t) * sin(2 * x[0] + 0.3) * cos(pi * x[1]) / 3 + 1

    def source(t, x):
        wave, a = exact(t, x) - 1, (1 + t) / 3
        along, across = cos(2 * x[0] + 0.3) * cos(pi * x[1]), sin(2 * x[0] + 0.3) * sin(pi * x[1])
        slopes = a**2 * (4 * along**2 + pi**2 * across**2)
        return wave / (1 + t) + (2 + wave) * (4 + pi**2) * wave - slopes

    problem = ea.Problem(
        mesh,
        diffusion=ea.Curve([0, 3], [1, 4]),
        source=source,
        initial=lambda x: exact(0, x),
        dirichlet={"left": exact, "right": exact},
        **settings,
    )
    flows = {"left": lambda t: -(((1 + t) / 3) ** 2) * sin(0.3) * cos(0.3)}
    return Known(problem, exact, (0, 0.1, 1), flows)


def advection(n: int, dim: int = 2, **settings: Any) -> Known:
    """A bump that drifts and spreads."""
    velocity = np.array([0.8, 0.5])[:dim]

    def exact(t, x):
        age, centre = 1 + t, (0.3 + velocity * t)[:, None]
        return age ** (-dim / 2) * exp(-((x - centre) ** 2).sum(axis=0) / (0.02 * age))

    problem = ea.Problem(
        box(n, dim),
        diffusion=0.005,
        advection=velocity,
        initial=lambda x: exact(0, x),
        dirichlet={"left": exact, "right": exact} if dim == 1 else {"boundary": exact},
        **settings,
    )
    return Known(problem, exact, (0, 0.1, 0.3))


def cylinder(n: int, **settings: Any) -> Known:
    """An axisymmetric mode."""
    root = jn_zeros(0, 1)[0]
    rate = root**2 + pi**2 / 4

    def exact(t, x):
        return j0(root * x[0]) * cos(pi * x[1] / 2) * exp(-rate * t)

    problem = ea.Problem(
        box(n, cell=settings.pop("cell", "simplex")),
        coordinates="axisymmetric",
        initial=lambda x: exact(0, x),
        dirichlet={"right": 0},
        neumann={"top": lambda t, x: -pi / 2 * j0(root * x[0]) * exp(-rate * t)},
        **settings,
    )
    flows = {"right": lambda t: -4 * root * j1(root) * exp(-rate * t)}
    return Known(problem, exact, (0, 0.05, 0.2), flows)


def contact(n: int, **settings: Any) -> Known:
    """Two slabs with a conductance of 3 between them."""
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
    sides = {"left": 0.0, "joint": 0.5, "right": 1.0}
    mesh = mesh.with_boundaries(
        {name: lambda x, at=at: np.isclose(x[0], at) for name, at in sides.items()},
        boundaries_only=False,
    )
    k = brentq(lambda k: k * cos(k / 2) + 6 * sin(k / 2), pi, 2 * pi)

    def exact(t, x):
        side = np.where(x[0] < 0.5, sin(k * x[0]), -sin(k * (1 - x[0])))
        return side * (exp(-(k**2) * t) + cos(pi * x[1]) * exp(-(k**2 + pi**2) * t))

    initial = {
        "a": lambda x: sin(k * x[0]) * (1 + cos(pi * x[1])),
        "b": lambda x: -sin(k * (1 - x[0])) * (1 + cos(pi * x[1])),
    }
    problem = ea.Problem(
        halves(mesh),
        contact={"joint": 3.0},
        initial=initial,
        dirichlet={"left": 0, "right": 0},
        **settings,
    )
    return Known(problem, exact, (0, 0.02, 0.08), {"left": lambda t: -k * exp(-(k**2) * t)})


def species(n: int, **settings: Any) -> Known:
    """One species decays into another, whose values are a millionth of its own."""

    def exact(t, x):
        first, second = exp(-(1 + 0.2 * pi**2) * t), exp(-0.04 * pi**2 * t)
        made = 1e-6 * (second - first) / (1 + 0.16 * pi**2)
        return np.outer([first, made], cos(pi * x[0]) * cos(pi * x[1]))

    terms = {
        "a": ea.Species(diffusion=0.1, reaction=1.0, initial=lambda x: exact(0, x)[0]),
        "b": ea.Species(diffusion=0.02, coupling={"a": -1e-6}),
    }
    return Known(ea.Problem(box(n), species=terms, **settings), exact, (0, 0.3, 1))


def fin(mesh: Any, **settings: Any) -> Known:
    """Steady, with a film on the right."""

    def exact(t, x):
        return exp(2 * x[0]) * cos(2 * x[1] - 0.4)

    problem = ea.Problem(
        mesh,
        dirichlet={"left": exact},
        robin={"right": (4.0, lambda t, x: 1.5 * exact(t, x))},
        neumann={
            "top": lambda t, x: -2 * exp(2 * x[0]) * sin(1.6),
            "bottom": lambda t, x: -2 * exp(2 * x[0]) * sin(0.4),
        },
        **settings,
    )
    return Known(problem, exact, flows={"left": lambda t: -sin(1.6) - sin(0.4)})


def corner(refine: int, steady: bool = False, **settings: Any) -> Known:
    """The L-shape, with the singular function of its re-entrant corner."""
    rate = 0.0 if steady else 1.0

    def exact(t, x):
        angle = np.mod(np.arctan2(x[1], x[0]) - pi / 4, 2 * pi) - pi / 4
        return np.hypot(*x) ** (2 / 3) * sin(2 * angle / 3) * (1 + rate * t)

    problem = ea.Problem(
        skfem.MeshTri.init_lshaped().refined(refine),
        source=lambda t, x: rate * exact(0, x),
        initial=lambda x: exact(0, x),
        dirichlet={"boundary": exact},
        **settings,
    )
    return Known(problem, exact, () if steady else (0, 0.2, 1), singular=True)


def slit(n: int, **settings: Any) -> Known:
    """A straight boundary that changes from held to insulated."""

    def exact(t, x):
        return np.sqrt(x[0] - 0.5 + 1j * np.abs(x[1])).imag

    def free(x):
        return (x[1] < 1e-9) & (x[0] < 0.5)

    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
    mesh = mesh.with_boundaries({"held": lambda x: ~free(x)})
    problem = ea.Problem(mesh, dirichlet={"held": exact}, **settings)
    return Known(problem, exact, singular=True)


def layers(n: int, dim: int = 1, **settings: Any) -> Known:
    """A conductivity that jumps inside cells."""
    flux = 1 / (0.47 / 10 + 0.53)

    def exact(t, x):
        return flux * np.where(x[0] < 0.47, x[0] / 10, x[0] - 0.423)

    problem = ea.Problem(
        box(n, dim),
        diffusion=lambda x: np.where(x[0] < 0.47, 10.0, 1.0),
        dirichlet={"left": 0, "right": 1},
        **settings,
    )
    return Known(problem, exact, flows={"left": lambda t: -flux}, singular=True)


def stefan(n: int, age: float = 0.0, dim: int = 1, **settings: Any) -> Known:
    """Neumann's freezing front, with a narrow range in place of the melting point."""
    latent = 2.0

    def balance(s):
        return exp(-(s**2)) * (1 / erf(s) - 0.5 / erfc(s)) - np.sqrt(pi) * latent * s

    speed = brentq(balance, 0.01, 2)

    def exact(t, x):
        z = x[0] / (2 * np.sqrt(t + age + 1e-30))
        return np.where(z < speed, erf(z) / erf(speed) - 1, 0.5 - 0.5 * erfc(z) / erfc(speed))

    problem = ea.Problem(
        ea.BoxMesh((n, 2)[:dim], upper=(1, 2 / n)[:dim]),
        latent_heat=ea.LatentHeat(latent, solidus=-0.001, liquidus=0.001),
        initial=(lambda x: exact(0, x)) if age else 0.5,
        dirichlet={"left": -1, "right": exact},
        **settings,
    )
    flows = {"left": lambda t: -((2 / n) ** (dim - 1)) / (erf(speed) * np.sqrt(pi * (t + age)))}
    options = {"steps": ea.Adaptive(1e-3)}
    return Known(problem, exact, (0, 0.02, 0.04, 0.06, 0.08, 0.1), flows, options, singular=True)


_BDF = {"method": ea.BDF()}

#: By name: what makes the problem from a size, and the sizes.
LADDERS: dict[str, tuple[Callable[[int], Known], tuple[int, ...]]] = {
    "lines 1": (lambda n: decay(box(n, 1), 1), (6, 40)),
    "lines 2": (lambda n: decay(box(n, 1), 1, degree=2), (3, 12)),
    "triangles 1": (lambda n: decay(shaken(n), 2), (6, 30)),
    "triangles 2": (lambda n: decay(shaken(n), 2, degree=2), (3, 10)),
    "quadrilaterals 1": (lambda n: decay(shaken(n, skfem.MeshQuad), 2), (6, 20)),
    "quadrilaterals 2": (lambda n: decay(shaken(n, skfem.MeshQuad), 2, degree=2), (3, 8)),
    "tetrahedra 1": (lambda n: decay(box(n, 3), 3), (6, 9)),
    "tetrahedra 2": (lambda n: decay(box(n, 3), 3, degree=2), (3, 5)),
    "hexahedra 1": (lambda n: decay(box(n, 3, "cube"), 3), (5, 8)),
    "hexahedra 2": (lambda n: decay(box(n, 3, "cube"), 3, degree=2), (3, 4)),
    "lumped": (lambda n: decay(box(n), 2, lumped=True), (8, 30)),
    "BDF": (lambda n: decay(box(n), 2, options=_BDF), (8, 24)),
    "given steps": (
        lambda n: decay(box(24), 2, options={"method": ea.BDF(1), "steps": ea.Uniform(n)}),
        (5, 40),
    ),
    "front": (front, (25, 100)),
    "front 2": (lambda n: front(n, degree=2), (10, 30)),
    "front BDF 2D": (lambda n: front(n, 2, options=_BDF), (40,)),
    "kernel": (lambda n: kernel(box(n)), (10, 32)),
    "kernel 2": (lambda n: kernel(box(n), degree=2), (6, 14)),
    "kernel 3D": (lambda n: kernel(box(n, 3)), (10,)),
    "two materials": (materials, (6, 20)),
    "two materials 2": (lambda n: materials(n, degree=2), (4, 10)),
    "source patch": (patch, (10, 40)),
    "source patch 2D": (lambda n: patch(n, 2), (8, 20)),
    "source patch 2": (lambda n: patch(n, degree=2), (6, 20)),
    "source at nodes": (lambda n: patch(n, source_at="nodes"), (30,)),
    "initial jump": (block, (20, 64)),
    "shock": (shock, (10, 40)),
    "shock 2D": (lambda n: shock(n, 2, lumped=True), (12, 30)),
    "shock 2D 2": (lambda n: shock(n, 2, degree=2), (6,)),
    "shock 3D": (lambda n: shock(n, 3), (6,)),
    "k(u)": (lambda n: conductivity(box(n)), (6, 16)),
    "k(u) 2": (lambda n: conductivity(shaken(n), degree=2), (5,)),
    "advection": (advection, (16, 32)),
    "stabilized": (lambda n: advection(n, 1, stabilize=True), (25, 60)),
    "axisymmetric": (cylinder, (5, 16)),
    "axisymmetric 2": (lambda n: cylinder(n, degree=2, cell="cube"), (4,)),
    "contact": (contact, (8, 20)),
    "contact 2": (lambda n: contact(n, degree=2), (6,)),
    "species": (species, (6, 16)),
    "steady": (lambda n: fin(shaken(n)), (5, 30)),
    "steady 2": (lambda n: fin(box(n), degree=2), (3, 12)),
    "steady materials": (lambda n: materials(n, steady=True), (12,)),
    "L-shape": (corner, (2, 4)),
    "L-shape steady": (lambda n: corner(n, steady=True), (3, 5)),
    "L-shape 2": (lambda n: corner(n, steady=True, degree=2), (2, 4)),
    "slit": (slit, (8, 32)),
    "slit 2": (lambda n: slit(n, degree=2), (12,)),
    "cut layers": (layers, (10, 40)),
    "cut layers 2": (lambda n: layers(n, degree=2), (7, 16)),
    "cut layers 2D": (lambda n: layers(n, 2), (10, 16)),
    "latent heat": (stefan, (20, 36)),
    "latent heat, later": (lambda n: stefan(n, age=0.01), (30,)),
    "latent heat 2D": (lambda n: stefan(n, dim=2), (16,)),
}
