"""A file's nodal values as initial data."""

import meshio
import numpy as np
import pytest
import skfem
from skfem.io.meshio import to_meshio

import eadams_fem as ea
from tests.mesh.files import CUBE, SQUARES, TRIANGLES, gmsh_2, read_text, with_middles

pytestmark = pytest.mark.filterwarnings("error")


def quadratic(x):
    return 1 + x[0] ** 2 - 3 * x[0] * x[1]


def shuffled_file(folder, mesh, field=quadratic):
    """A second-order file with its nodes in no order, and the array that it holds."""
    cells = to_meshio(mesh).cells[0]
    order = np.random.default_rng(0).permutation(mesh.p.shape[1])
    points = np.pad(mesh.p.T[order], [(0, 0), (0, 3 - mesh.dim())])
    cells, values = [(cells.type, np.argsort(order)[cells.data])], field(points.T)
    meshio.write(folder / "a.vtu", meshio.Mesh(points, cells, {"T": values}))
    return ea.read_mesh(folder / "a.vtu"), values


def initial_error(mesh, initial, field=quadratic, **options):
    run = ea.solve(ea.Problem(mesh, initial=initial, **options), (0, 1e-6))
    return np.abs(run.u[0] - field(run.x)).max()


@pytest.mark.parametrize("kind", ["MeshTri", "MeshQuad", "MeshTet", "MeshHex"])
def test_values_reach_their_nodes(tmp_path, kind):
    source = getattr(skfem, f"{kind}2").from_mesh(getattr(skfem, kind)().refined(1))
    mesh, values = shuffled_file(tmp_path, source)
    field = mesh.file_data.point_data["T"]
    assert initial_error(mesh, values, degree=2) < 1e-12
    assert initial_error(mesh, values, refine=2) < 1e-12
    anywhere = np.random.default_rng(1).random((mesh.dim(), 20, 10))
    assert field(anywhere) == pytest.approx(quadratic(anywhere), abs=1e-12)
    with pytest.raises(ea.InputError, match="outside the mesh"):
        field(np.full((mesh.dim(), 1), 1.5))


def test_curved_cells_interpolate_between_their_nodes(tmp_path):
    mesh, _ = shuffled_file(tmp_path, skfem.MeshTri2.init_circle(1), lambda x: x[0])
    field = mesh.file_data.point_data["T"]
    assert initial_error(mesh, field, lambda x: x[0], degree=2, refine=1) < 1e-12


def test_a_field_serves_another_mesh(tmp_path):
    mesh, _ = shuffled_file(tmp_path, skfem.MeshTri2.from_mesh(skfem.MeshTri().refined(1)))
    assert initial_error(ea.BoxMesh((3, 3)), mesh.file_data.point_data["T"], degree=2) < 1e-12


def test_the_wrong_order_is_warned_of_and_the_right_one_is_not(tmp_path):
    mesh, values = shuffled_file(tmp_path, skfem.MeshTri2.from_mesh(skfem.MeshTri().refined(2)))
    with pytest.warns(UserWarning, match="mesh file's order"):
        initial_error(mesh, values + 273.15, degree=2)
    ours = quadratic(skfem.Basis(mesh, skfem.ElementTriP2()).doflocs)
    assert initial_error(mesh, ours, degree=2) < 1e-12


def node_data(values):
    rows = "\n".join(f"{10 * i + 5} {value}" for i, value in enumerate(values))
    return f'$NodeData\n1\n"T"\n1\n0.0\n3\n0\n1\n{len(values)}\n{rows}\n$EndNodeData\n'


def test_nodes_that_splitting_adds_get_values(tmp_path):
    points = with_middles([CUBE[i] for i in (0, 1, 3, 4, 5, 7)], "01 02 03 12 14 25 34 35 45")
    text = gmsh_2(points, [(18, 1, range(15))]) + node_data(quadratic(points.T))
    mesh = read_text(tmp_path, "a.msh", text)
    assert (
        initial_error(mesh, quadratic(points.T)[::-1], degree=2) < 1e-12
    )  # nodes are listed last first


def test_bodies_that_touch_keep_their_own_values(tmp_path):
    cells = [(2, 1, cell) for cell in [*TRIANGLES[:2], [6, 2, 5], [6, 5, 7]]]
    values = [0, 0, 9, 0, 0, 9, 9, 9]
    text = gmsh_2(SQUARES[[*range(6), 1, 4]], cells) + node_data(values)
    with pytest.warns(UserWarning, match="touch"):
        mesh = read_text(tmp_path, "a.msh", text)
    problem = ea.Problem(mesh, initial=values[::-1], degree=2)
    assert sorted(ea.solve(problem, (0, 1)).u[-1]) == pytest.approx([0] * 9 + [9] * 9)


@pytest.mark.petsc
def test_on_three_ranks(tmp_path, launch):
    shuffled_file(tmp_path, skfem.MeshTri2.from_mesh(skfem.MeshTri().refined(2)))
    script = """
import warnings, meshio, eadams_fem as ea
mesh, values = ea.read_mesh("a.vtu"), meshio.read("a.vtu").point_data["T"]
for initial, refine in [(values, 0), (mesh.file_data.point_data["T"], 1)]:
    run = ea.solve(ea.Problem(mesh, initial=initial, degree=2, refine=refine), (0, 1e-6))
    x, y = run.x
    assert abs(run.u[0] - (1 + x**2 - 3 * x * y)).max() < 1e-12
with warnings.catch_warnings(record=True) as caught:
    ea.solve(ea.Problem(mesh, initial=values + 1, degree=2), (0, 1e-6))
assert "file's order" in str(caught[0].message)
"""
    launch(3, "-c", script, timeout=60)
