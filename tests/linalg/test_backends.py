"""One contract for both back ends."""

import numpy as np
import pytest
import scipy.sparse as sp
import skfem

import eadams_fem as ea
from eadams_fem.core.comm import Comm
from eadams_fem.linalg.backends import select_backend
from eadams_fem.linalg.pencil import Pencil
from eadams_fem.linalg.scipy_backend import SuperLU
from eadams_fem.linalg.spectrum import SymmetricPart
from eadams_fem.linalg.structure import is_flat
from eadams_fem.system.system import discretize
from tests.references import line, square


def cube(nodes):
    mass, stiffness, _ = line(nodes, lumped=True)
    plane = square(nodes, lumped=True)
    stiffness = sp.kron(plane[0], stiffness) + sp.kron(plane[1], mass)
    return sp.kron(plane[0], mass).tocsr(), stiffness.tocsr()


def test_products(backend):
    rows = line(9, velocity=3.0)[1]
    matrix, vector = select_backend(backend).matrix(rows), np.cos(np.arange(7.0))
    vector.flags.writeable = False
    np.testing.assert_allclose(matrix @ vector, rows.toarray() @ vector)
    np.testing.assert_allclose(matrix.transposed_product(vector), vector @ rows.toarray())
    np.testing.assert_array_equal(matrix.diagonal(), rows.diagonal())
    assert (matrix.rows() != rows).nnz == 0


@pytest.mark.parametrize("stiffness", [0.5, 100.0, 1e4])
@pytest.mark.parametrize("shape", ["small", "flat", "advected", "solid"])
def test_solves(backend, shape, stiffness):
    mass, rows = {
        "small": lambda: line(30),
        "flat": lambda: square(150),
        "advected": lambda: square(105, velocity=5.0),
        "solid": lambda: cube(30),
    }[shape]()[:2]
    chosen = select_backend(backend)
    shift = stiffness / (rows.diagonal() / mass.diagonal()).max()
    solver = chosen.solver(
        chosen.matrix(mass),
        symmetric=shape != "advected",
        stiffness=stiffness,
        plus=(shift, chosen.matrix(rows)),
    )
    wanted = np.cos(np.arange(mass.shape[0]))
    np.testing.assert_allclose(
        solver.solve((mass + shift * rows) @ wanted, 1e-12), wanted, atol=1e-8
    )
    assert not solver.solve(0 * wanted, 1e-12).any()
    assert solver.direct == (shape != "solid") or stiffness < 1
    solver.close()


def test_graphs_of_plane_and_solid_meshes_are_told_apart():
    assert is_flat(square(150)[0], Comm())
    assert is_flat(line(5000)[0], Comm())
    assert not is_flat(cube(25)[1], Comm())


def test_facts_about_a_pencil(backend):
    chosen = select_backend(backend)
    mass, stiffness, _ = line(60)
    pencil = Pencil(chosen, chosen.matrix(mass), chosen.matrix(stiffness - 30 * mass))
    assert pencil.symmetric and not pencil.lumped and not pencil.semidefinite
    assert 0.35 < pencil.mass_floor <= 0.501  # The scaled P1 mass matrix has 1 ± ½ cos θ.
    assert 1 <= pencil.largest / (12 * 59**2 - 30) < 1.6
    inverse = np.linalg.inv((mass + 0.02 * stiffness).toarray())
    assert (
        np.pi**2 - 32 < SymmetricPart(pencil).lowest(inverse.__matmul__, 1.0)[0] < np.pi**2 - 29.99
    )


def test_unknown_backend():
    with pytest.raises(ea.InputError, match="'petsc' and 'scipy'"):
        select_backend("trilinos")


def test_several_ranks_without_petsc_are_refused(monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "4")
    with pytest.raises(ea.InputError, match=r"4 ranks .* own copy"):
        select_backend("scipy")


@pytest.fixture
def options():
    from petsc4py import PETSc

    database = PETSc.Options()
    before = database.getAll()
    yield database
    for name in database.getAll().keys() - before.keys():
        database.delValue(name)


def heat(**settings):
    mass, stiffness, x = square(31)
    problem = ea.MatrixProblem(mass=mass, stiffness=stiffness, initial=1.0 * (x[0] < 0.5))
    return ea.solve(problem, (0, 0.1), steps=ea.Adaptive(1e-7), **settings)


@pytest.mark.petsc
@pytest.mark.parametrize("kind", ["gamg", "jacobi"])
def test_options_choose_the_solver_and_a_loose_one_does_no_harm(options, kind):
    options["eadams_pc_type"], options["eadams_ksp_rtol"] = kind, 1e-3
    solution = heat(backend="petsc")
    assert solution.stats.linear_solver == f"cg+{kind}"
    assert np.abs(solution.u - heat(backend="scipy").u).max() < 10 * solution.tolerance


@pytest.mark.petsc
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pc_type": "jacobi", "ksp_max_it": 2}, "diverged"),
        ({"pc_type": "jacobi", "ksp_type": "preonly"}, "does not converge"),
        ({"pc_type": "no_such_thing"}, "could not set up"),
    ],
)
def test_a_failed_solve_raises(options, settings, message):
    for name, value in settings.items():
        options[f"eadams_{name}"] = value
    with pytest.raises(ea.SolveError, match=message):
        heat(backend="petsc")


def test_a_preconditioner_is_the_same_map_at_each_call(backend):
    """At this size NumPy reuses the memory of what it takes for a temporary array."""
    diagonal = np.linspace(1, 2, 40_000)
    chosen = select_backend(backend)
    solver = chosen.solver(chosen.matrix(sp.diags(diagonal).tocsr()), symmetric=True, stiffness=0)
    for _ in range(2):
        np.testing.assert_allclose(solver.precondition(3 * diagonal), 3)
    solver.close()


def test_the_numbering_of_a_refined_mesh_does_not_fill_the_factors():
    coarse = skfem.MeshTri.init_lshaped().refined(1)
    rows = discretize(ea.Problem(coarse, refine=5, degree=2), "scipy").mass.rows()
    solver, right = SuperLU(rows, symmetric=True), np.cos(np.arange(rows.shape[0]))
    assert solver.solve(rows @ right, 0) == pytest.approx(right, abs=1e-9)
    # Nested dissection of a plane mesh gives a small multiple of n log n entries.
    assert solver._factors.nnz < 8 * len(right) * np.log2(len(right))
