"""Which terms scikit-fem assembles, and that the kernels agree with it."""

import numpy as np
import pytest
import skfem

import eadams_fem as ea
from eadams_fem.fem import forms, kernels
from eadams_fem.fem.geometry import quadrature_points
from eadams_fem.mesh.shapes import SHAPES


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.name)
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("curved", [False, True])
def test_kernels_match_the_forms(assemble, shape, degree, curved):
    dim, random = shape.dim, np.random.default_rng(0)
    mesh = shape.meshes[0].init_tensor(*[np.linspace(0, 1, n) for n in (3, 2, 2)[:dim]])
    if curved and dim > 1:
        mesh = shape.meshes[1].from_mesh(mesh)
    mesh = type(mesh)(mesh.p + 0.1 * np.sin(2 * mesh.p[::-1] + mesh.p.prod(axis=0)), mesh.t)
    space = assemble(ea.Problem(mesh, degree=degree)).space
    on_sides = [("mass", ()), ("moments", ())]
    in_cells = [*on_sides, ("advection", (dim,)), ("diffusion", ()), ("diffusion", (dim, dim))]
    for domain, terms in ((None, in_cells), ("boundary", on_sides)):
        points = next(quadrature_points(space, domain))
        for name, axes in terms:
            for last in ((1, 1), points.dx.shape):
                coefficient = random.uniform(1, 2, axes + last)
                found, expected = (getattr(m, name)(points, coefficient) for m in (kernels, forms))
                assert np.abs(found - expected).max() <= 1e-12 * np.abs(expected).max()


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("lumped", [False, True])
def test_scikit_fem_assembles_every_term_below_three_dimensions(assemble, monkeypatch, dim, lumped):
    """Doubling what scikit-fem integrates must double both matrices, so nothing bypasses it."""

    def matrices():
        terms = {"reaction": 3.0, "advection": [1.0] * dim, "robin": {"left": (2.0, 0.0)}}
        system = assemble(ea.Problem(ea.BoxMesh((3,) * dim), lumped=lumped, **terms))
        return np.array([system.mass.rows().toarray(), system.stiffness.rows().toarray()])

    def doubled(form, basis, **given):
        entries = elemental(form, basis, **given)
        entries.data *= 2
        return entries

    plain, elemental = matrices(), skfem.BilinearForm.elemental
    for kind in (skfem.BilinearForm, skfem.LinearForm):
        monkeypatch.setattr(kind, "elemental", doubled)
    assert np.array_equal(matrices(), plain * (2 if dim < 3 else 1))


def test_right_angles_leave_no_entries_on_a_turned_mesh(assemble):
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1, 4), np.linspace(0, 1, 4))
    turned = skfem.MeshTri(np.array([[0.6, -0.8], [0.8, 0.6]]) @ mesh.p, mesh.t)
    assert assemble(ea.Problem(turned)).stiffness.rows().nnz == 16 + 2 * 24
