"""Matrices and loads against plain scikit-fem and against finite differences."""

import math

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from skfem.helpers import dot, grad, mul

import eadams_fem as ea
from eadams_fem.mesh.shapes import SHAPES

shapes = pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.name)


def close(found, expected, rtol=1e-12):
    found, expected = (a.toarray() if sparse.issparse(a) else a for a in (found, expected))
    assert np.abs(found - expected).max() <= rtol * np.abs(expected).max()


def warped(shape, curved):
    mesh = shape.meshes[0].init_tensor(*[np.linspace(0, 1, n) for n in (4, 3, 3)[: shape.dim]])
    if curved and shape.dim > 1:
        mesh = shape.meshes[1].from_mesh(mesh)
    points = mesh.p + 0.1 * np.sin(2 * mesh.p[::-1] + mesh.p.prod(axis=0))
    return type(mesh)(points, mesh.t)


@shapes
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("curved", [False, True])
def test_every_term_matches_scikit_fem(assemble, shape, degree, curved):
    mesh, dim = warped(shape, curved), shape.dim
    tensor = np.eye(dim) + 0.3 * np.tri(dim)
    problem = ea.Problem(
        mesh,
        degree=degree,
        capacity=lambda x: 2 + x[0],
        diffusion=lambda x: np.multiply.outer(tensor, 1 + x[0] ** 2),
        advection=lambda x: x[::-1],
        reaction=lambda x: x[-1] - 0.5,
        source=lambda t, x, u: t * x[0] + u**2,
        source_at="quadrature",
    )
    system = assemble(problem)
    basis = skfem.Basis(mesh, shape.elements[degree - 1](), quadrature=system.space.quadrature)

    @skfem.BilinearForm
    def stiffness(u, v, w):
        flux = (1 + w.x[0] ** 2) * mul(tensor, grad(u))
        return dot(flux, grad(v)) + (dot(w.x[::-1], grad(u)) + (w.x[-1] - 0.5) * u) * v

    u = np.cos(basis.doflocs.sum(axis=0))
    load = skfem.LinearForm(lambda v, w: (0.7 * w.x[0] + w.u**2) * v).assemble(basis, u=u)
    mass = skfem.BilinearForm(lambda u, v, w: (2 + w.x[0]) * u * v).assemble(basis)
    close(system.coordinates(), basis.doflocs)
    close(system.mass.rows(), mass)
    close(system.stiffness.rows(), stiffness.assemble(basis))
    close(system.load(0.7, u), load)
    assert system.volume == pytest.approx(mass.sum())


@shapes
@pytest.mark.parametrize("degree", [1, 2])
def test_boundary_terms_match_scikit_fem(assemble, shape, degree):
    axes = [np.linspace(0, 1, 3) ** 2 * length for length in (1, 2, 3)[: shape.dim]]
    mesh, element = shape.meshes[0].init_tensor(*axes), shape.elements[degree - 1]()
    system = assemble(
        ea.Problem(
            mesh,
            degree=degree,
            diffusion=0,
            neumann={"left": lambda t, x, u: t - u, "boundary": 2.0},
            robin={"right": (3.0, lambda t, x: x[-1])},
        )
    )
    left, right, whole = (
        skfem.FacetBasis(mesh, element, facets=where)
        for where in (lambda x: x[0] == 0, lambda x: x[0] == 1, None)
    )
    u = np.cos(system.coordinates().sum(axis=0))
    load = skfem.LinearForm(lambda v, w: (0.5 - w.u) * v).assemble(left, u=u)
    load += skfem.LinearForm(lambda v, w: 2 * v).assemble(whole)
    load += skfem.LinearForm(lambda v, w: 3 * w.x[-1] * v).assemble(right)
    close(system.load(0.5, u), load)
    close(system.stiffness.rows(), skfem.BilinearForm(lambda u, v, w: 3 * u * v).assemble(right))


@pytest.mark.parametrize("dim", [1, 2])
def test_lumped_linear_elements_are_finite_differences(assemble, dim):
    n = 7
    system = assemble(
        ea.Problem(
            ea.BoxMesh((n,) * dim),
            lumped=True,
            reaction=3.0,
            source=lambda t, x, u: x[0] - u**3,
            dirichlet={"boundary": 0},
        )
    )
    line = n**2 * sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n - 1, n - 1))
    expected = (line if dim == 1 else sparse.kronsum(line, line)) + 3 * sparse.eye((n - 1) ** dim)
    close(system.mass.rows() * n**dim, np.eye((n - 1) ** dim))
    close(system.stiffness.rows() * n**dim, expected)
    assert system.stiffness.rows().nnz == np.count_nonzero(expected.toarray())
    x = system.restrict(0, system.coordinates()[0])
    close(system.load(0, 2 * x) * n**dim, x - 8 * x**3)


@pytest.mark.parametrize(
    "element", [skfem.ElementTriP2(), skfem.ElementTriP3(), skfem.ElementQuadS2()]
)
def test_own_basis_and_forms(assemble, element):
    kind = skfem.MeshQuad if element.refdom.nnodes == 4 else skfem.MeshTri
    basis = skfem.Basis(kind().refined(2), element, intorder=7)
    mass = skfem.BilinearForm(lambda u, v, w: np.exp(w.x[0]) * u * v)
    stiffness = skfem.BilinearForm(lambda u, v, w: w.h * u.grad[0] * v + dot(grad(u), grad(v)))
    system = assemble(
        ea.Problem(basis, mass_form=mass, stiffness_form=stiffness, dirichlet={"boundary": 0})
    )
    free = basis.complement_dofs(basis.get_dofs())
    close(system.coordinates(), basis.doflocs)
    close(system.mass.rows(), mass.assemble(basis)[free][:, free])
    close(system.stiffness.rows(), stiffness.assemble(basis)[free][:, free])


def test_a_large_mesh_is_assembled_in_chunks_like_a_small_one(assemble):
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1, 301) ** 2, np.linspace(0, 1, 251))
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    expected = skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v))).assemble(basis)
    assert abs(assemble(ea.Problem(mesh)).stiffness.rows() - expected).max() < 1e-10


@shapes
@given(order=st.integers(1, 14), powers=st.lists(st.integers(0, 14), min_size=3, max_size=3))
def test_quadrature_is_exact_and_positive(shape, order, powers):
    powers = np.array(powers[: shape.dim])
    powers = powers * order // max(powers.sum(), 1)
    points, weights = shape.quadrature(order)
    exact = 1 / (powers + 1).prod()
    if shape.simplex:
        exact = math.prod(map(math.factorial, powers)) / math.factorial(powers.sum() + shape.dim)
    assert weights @ (points ** powers[:, None]).prod(axis=0) == pytest.approx(exact, rel=1e-11)
    assert weights.min() > 0


def two_materials():
    halves = {"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5, "all": lambda x: x[0] < 2}
    return skfem.MeshTri().refined(2).with_subdomains(halves)


@pytest.mark.parametrize("source_at", ["nodes", "quadrature"])
@pytest.mark.parametrize("lumped", [False, True])
def test_regions_keep_their_source_and_their_heat(assemble, source_at, lumped):
    system = assemble(
        ea.Problem(
            two_materials(),
            lumped=lumped,
            source_at=source_at,
            refine=1,
            capacity={"all": 1.0, "b": 9.0},
            source={"a": lambda t, x, u: 4 + 0 * u},
            initial={"a": 2.0, "b": lambda x: 5.0},
        )
    )
    state = system.initial(0)
    load = system.load(0, state)
    assert load.sum() == pytest.approx(2.0)
    assert not load[system.restrict(0, system.coordinates()[0]) > 0.51].any()
    assert (system.mass @ state).sum() == pytest.approx(0.5 * 2 + 0.5 * 9 * 5)


def test_coefficients_can_be_evaluated_in_cells(assemble):
    system = assemble(ea.Problem(two_materials(), diffusion={"a": [1, 2], "b": lambda x: x[1]}))
    ((cells, basis),) = system.space.bases()
    x = np.array(basis.global_coordinates())
    found = system.equations[0].diffusion.at(system.space, cells, x)
    close(found[1, 1], np.where(x[0] < 0.5, 2, x[1]))
    assert not found[0, 1].any()


def coupled(forward, backward):
    return {
        "u": ea.Species(reaction=1, coupling={"v": forward}),
        "v": ea.Species(reaction=1, coupling={"u": backward}),
    }


@pytest.mark.parametrize(
    ("terms", "known"),
    [
        ({"robin": {"left": (2, 0)}, "reaction": lambda x: x[0]}, True),
        ({"reaction": lambda x: 60 * x[0] - 50}, False),
        ({"advection": [1, 2], "dirichlet": {"left": 0, "bottom": 0}}, True),
        ({"advection": [9, 2], "dirichlet": {"right": 0}, "diffusion": 0.1}, False),
        ({"stiffness_form": skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v)))}, True),
        ({"stiffness_form": skfem.BilinearForm(lambda u, v, w: -u * v)}, False),
        ({"species": coupled(5, -5)}, True),
        ({"species": coupled(-1, -1)}, True),
        ({"species": coupled(3, 0)}, False),
    ],
)
def test_semidefinite_is_truthful(assemble, terms, known):
    system = assemble(ea.Problem(ea.BoxMesh((4, 4)), **terms))
    stiffness = system.stiffness.rows().toarray()
    assert system.semidefinite == known == (np.linalg.eigvalsh(stiffness + stiffness.T)[0] > -1e-12)
