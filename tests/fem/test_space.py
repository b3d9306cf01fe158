"""Numbering, refinement, boxes and probes."""

import numpy as np
import pytest
import skfem

import eadams_fem as ea
from eadams_fem.mesh.shapes import SHAPES
from eadams_fem.mesh.size import check_size

shapes = pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.name)


def box(shape, **options):
    cell = "simplex" if shape.simplex else "cube"
    return ea.BoxMesh((2, 3, 4)[: shape.dim], cell=cell, **options)


def tensor_mesh(shape):
    return shape.meshes[0].init_tensor(*[np.linspace(0, 1, n + 1) for n in box(shape).cells])


@shapes
@pytest.mark.parametrize("degree", [1, 2])
def test_a_box_is_numbered_and_named_like_scikit_fem(assemble, shape, degree):
    ends = {"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 1}
    mesh = tensor_mesh(shape)
    mesh = mesh.with_defaults() if shape.dim > 1 else mesh.with_boundaries(ends)
    basis = skfem.Basis(mesh, shape.elements[degree - 1]())
    space = assemble(ea.Problem(box(shape), degree=degree)).space
    assert np.allclose(space.points, basis.doflocs)
    assert np.array_equal(space.cell_dofs, basis.element_dofs)
    for name, facets in {**mesh.boundaries, "boundary": mesh.boundary_facets()}.items():
        cells, sides = space.facets(name)
        assert sorted(mesh.t2f[sides, cells]) == sorted(facets)


@shapes
def test_names_survive_refinement(assemble, shape):
    mesh = tensor_mesh(shape).with_subdomains({"low": lambda x: x[0] < 0.5})
    tests = {"end": lambda x: x[-1] == 1, "cut": lambda x: x[0] == 0.5}
    mesh = mesh.with_boundaries(tests, boundaries_only=False)
    space = assemble(ea.Problem(mesh, refine=2)).space
    fine = space.mesh
    assert np.array_equal(
        space.cells.regions["low"], fine.elements_satisfying(lambda x: x[0] < 0.5)
    )
    assert np.isin(space.cell_origins[space.cells.regions["low"]], mesh.subdomains["low"]).all()
    expected = {name: fine.facets_satisfying(test) for name, test in tests.items()}
    for name, facets in {**expected, "boundary": fine.boundary_facets()}.items():
        cells, sides = space.facets(name)
        assert sorted(fine.t2f[sides, cells]) == sorted(facets)


@pytest.mark.parametrize("mesh", [skfem.MeshTri2.init_circle(1), skfem.MeshTet2.init_ball(1)])
def test_curved_meshes_stay_curved(assemble, mesh):
    volume = skfem.Basis(mesh, mesh.elem(), intorder=4).dx.sum()
    system = assemble(ea.Problem(mesh, degree=2, refine=1))
    assert system.volume == pytest.approx(volume, rel=1e-12)
    assert sum(basis.dx.sum() for _, basis in system.space.bases()) == pytest.approx(volume)
    points = np.random.default_rng(0).normal(size=(mesh.dim(), 40))
    points *= 0.98 / np.linalg.norm(points, axis=0)
    assert np.allclose(system.probe(points)(system.coordinates()), points, atol=1e-12)


@shapes
@pytest.mark.parametrize("size", [1.0, 1e-5])
def test_probes_reproduce_quadratics(assemble, shape, size):
    system = assemble(ea.Problem(box(shape, upper=size), degree=2))
    points = size * np.random.default_rng(1).uniform(-0.2, 1.2, (shape.dim, 50)).clip(0, 1)
    fields = np.multiply.outer([[1, 2]], system.coordinates().sum(axis=0) ** 2)
    expected = np.multiply.outer([[1, 2]], points.sum(axis=0) ** 2)
    assert np.allclose(system.probe(points)(fields), expected, rtol=0, atol=1e-12 * size**2)
    with pytest.raises(ea.InputError, match="outside the mesh"):
        system.probe(np.full((shape.dim, 1), 1.0001 * size))


def test_a_probe_in_a_notch_or_of_the_wrong_shape_is_refused(assemble):
    system = assemble(ea.Problem(skfem.MeshTri.init_lshaped()))
    with pytest.raises(ea.InputError, match=r"\(0.1, 0.1\) lies outside"):
        system.probe([[-0.5, 0.1], [0.5, 0.1]])
    with pytest.raises(ea.InputError, match=r"shape \(2, n\)"):
        system.probe(np.zeros((3, 2)))
    assert system.probe(np.zeros((2, 0)))(system.coordinates()).shape == (2, 0)


@shapes
@pytest.mark.parametrize("degree", [1, 2])
def test_periodic_ends_share_their_nodes(assemble, shape, degree):
    mesh = box(shape, periodic=range(shape.dim))
    system = assemble(ea.Problem(mesh, degree=degree))
    assert system.space.total == np.prod(degree * np.array(mesh.cells))
    assert system.volume == pytest.approx(1)
    wave = np.cos(2 * np.pi * system.coordinates()).prod(axis=0)
    unwrapped = np.cos(2 * np.pi * system.space.dof_points).prod(axis=0)
    assert np.allclose(system.space.dof_values(wave), unwrapped)


def test_unused_points_are_dropped(assemble):
    points = np.array([[0.0, 9, 1, 0, 1, 7], [0, 9, 0, 1, 1, 7]])
    mesh = skfem.MeshTri(points, np.array([[0, 2, 3], [2, 3, 4]]).T)
    system = assemble(ea.Problem(mesh, dirichlet={"right": 1.0}))
    assert np.array_equal(system.coordinates(), points[:, [0, 2, 3, 4]])
    assert system.expand(0, system.initial(0)).tolist() == [0, 1, 0, 1]


def test_size_is_checked_before_allocation(assemble):
    assert check_size(ea.BoxMesh((2, 2, 2)), refine=2) == 48 * 64
    for problem in (ea.Problem(skfem.MeshTet(), refine=10**9), ea.Problem(ea.BoxMesh([10**7] * 3))):
        with pytest.raises(ea.InputError, match="too large"):
            assemble(problem)
