"""Orders in space, with a solution that implicit Euler steps follow closely."""

import numpy as np
import pytest
import skfem
from scipy.sparse.linalg import splu

import eadams_fem as ea
from eadams_fem.mesh.shapes import SHAPES


def exact(t, x):
    return (1 + t) * np.sin(1 + 2 * x.sum(axis=0))


def source(t, x):
    return exact(0, x) + 4 * len(x) * exact(t, x)


def error(system, solution=exact):
    mass = system.mass.rows()
    solver = splu((mass + 0.5 * system.stiffness.rows()).tocsc(), permc_spec="MMD_AT_PLUS_A")
    state = system.initial(0)
    for t in (0.5, 1.0):
        state = solver.solve(mass @ state + 0.5 * system.load(t, None))
    values, square = system.space.dof_values(system.expand(1.0, state)), 0.0
    for _, basis in system.space.bases(2 * system.space.degree + 2):
        difference = basis.interpolate(values) - solution(1.0, np.array(basis.global_coordinates()))
        square += (difference**2 * basis.dx).sum()
    return np.sqrt(square)


def order(assemble, mesh, level, **terms):
    terms = {"source": source, "initial": lambda x: exact(0, x), **terms}
    coarse, fine = (error(assemble(ea.Problem(mesh, refine=level + k, **terms))) for k in (0, 1))
    return np.log2(coarse / fine)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.name)
@pytest.mark.parametrize(
    ("degree", "options"),
    [(1, {}), (1, {"lumped": True}), (2, {}), (2, {"source_at": "quadrature"})],
)
def test_optimal_order(assemble, shape, degree, options):
    mesh = shape.meshes[0].init_tensor(*[np.array([0, 0.2, 0.5])] * shape.dim)

    def slope(t, x):
        return 2 * (1 + t) * np.cos(1 + 2 * x.sum(axis=0))

    boundaries = {
        "dirichlet": dict.fromkeys(
            ["left", "bottom", "front", "back"][: [1, 2, 4][shape.dim - 1]], exact
        ),
        "robin": {"right": (2.0, lambda t, x: exact(t, x) + slope(t, x) / 2)},
        "neumann": {"top": slope} if shape.dim > 1 else {},
    }
    level = 3 if shape.dim < 3 else 3 - degree
    found = order(assemble, mesh, level, degree=degree, **boundaries, **options)
    assert found == pytest.approx(degree + 1, abs=0.15)


def test_lumped_biquadratic_elements_keep_their_order(assemble):
    terms = {"degree": 2, "lumped": True, "dirichlet": {"boundary": exact}}
    assert order(assemble, ea.BoxMesh((1, 1), cell="cube"), 3, **terms) > 2.9


def test_curved_cells_give_order_three_on_a_disc(assemble):
    def radial(t, x):
        return (1 + t) * np.cos(np.pi / 2 * (x**2).sum(axis=0))

    def heating(t, x):
        s = np.pi / 2 * (x**2).sum(axis=0)
        return np.cos(s) + 2 * np.pi * (1 + t) * (np.sin(s) + s * np.cos(s))

    terms = {"source": heating, "initial": lambda x: radial(0, x), "dirichlet": {"boundary": 0}}
    coarse, fine = (
        error(assemble(ea.Problem(skfem.MeshTri2.init_circle(n), degree=2, **terms)), radial)
        for n in (3, 4)
    )
    assert np.log2(coarse / fine) == pytest.approx(3, abs=0.15)
