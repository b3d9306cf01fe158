from pathlib import Path

import numpy as np
import pytest
import skfem

import eadams_fem as ea
from eadams_fem.mesh.adapt import as_mesh, mark, refine_marked, whole_cells
from eadams_fem.mesh.box import BoxMesh

MESHES = Path(__file__).parents[2] / "meshes"


def moments(mesh):
    """The measure and the first moments of each named part, and of the outer boundary."""
    facets = {**mesh.boundaries, "boundary": mesh.boundary_facets()}
    bases = {n: skfem.Basis(mesh, mesh.elem(), elements=c) for n, c in mesh.subdomains.items()}
    bases |= {
        n: skfem.FacetBasis(mesh, mesh.elem(), facets=f, intorder=10) for n, f in facets.items()
    }
    return {
        name: [basis.dx.sum(), *(basis.global_coordinates() * basis.dx).sum(axis=(1, 2))]
        for name, basis in bases.items()
    }


def plate_with_interface():
    mesh = ea.read_mesh(MESHES / "two_materials.msh")
    return mesh.with_boundaries({"joint": lambda x: np.isclose(x[0], 0.1)}, boundaries_only=False)


def curved_disc():
    mesh = skfem.MeshTri2.init_circle(2).with_subdomains({"east": lambda x: x[0] > 0})
    return mesh.with_boundaries({"north": lambda x: x[1] > 0})


@pytest.mark.parametrize(
    "make",
    [
        plate_with_interface,
        curved_disc,
        lambda: ea.read_mesh(MESHES / "pipe.msh"),
        lambda: as_mesh(whole_cells(BoxMesh((2, 2, 2), upper=1e-9), 1)),
        lambda: as_mesh(whole_cells(BoxMesh((5,)))),
    ],
)
def test_names_and_shapes_survive(make):
    mesh, random = make(), np.random.default_rng(0)
    before, state = moments(mesh), np.random.get_state()[1].copy()
    for _ in range(2):
        count = mesh.nelements
        mesh = refine_marked(mesh, random.choice(count, count // 10 + 1))
        assert mesh.nelements > count
    after = moments(mesh)
    assert after.keys() == before.keys()
    for name, values in before.items():
        assert after[name] == pytest.approx(values, rel=1e-6, abs=1e-12 * values[0])
    assert (np.random.get_state()[1] == state).all()


def test_marking_takes_the_bulk_and_its_ties():
    assert mark(np.array([1.0, 5.0, 2.0, 4.0]), 0.6).tolist() == [1, 3]
    assert mark(np.array([1.0, 3.0, 3.0 + 1e-9]), 0.1).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [(skfem.MeshQuad(), "triangles"), (BoxMesh((2, 2), periodic=[0]), "periodic")],
)
def test_other_meshes_are_refused(mesh, cause):
    with pytest.raises(ea.InputError, match=cause):
        refine_marked(mesh, np.array([0]))
