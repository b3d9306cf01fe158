"""Result folders, loaded back: against the solution that wrote them, and against closed forms."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import eadams_fem as ea
from tests.io.reading import read_series
from tests.mesh.bodies import ring

RELEASED = Path(__file__).parent.parent / "release" / "data"


def write(folder, problem, **options):
    results = ea.Results(folder, **{"plots": False, **options})
    settings = {"save_at": [0, 0.3, 1], "monitors": [results], "track": True, "backend": "scipy"}
    return ea.solve(problem, (0, 1), **settings)


def start_of(mesh, initial, **more):
    problem = ea.Problem(mesh, initial=initial, **more)
    return ea.solve(problem, (0, 1e-9), steps=ea.Uniform(1), backend="scipy")


def bowl(x):
    return 1 + (x**2).sum(axis=0) + x[0] * x[-1]


@pytest.mark.parametrize(
    ("cells", "cell"),
    [
        ((3,), "simplex"),
        ((3, 2), "simplex"),
        ((3, 2), "cube"),
        ((2, 1, 1), "simplex"),
        ((2, 1, 1), "cube"),
    ],
)
@pytest.mark.parametrize("degree", [1, 2])
def test_every_cell_type_comes_back_whole(tmp_path, cells, cell, degree):
    exact = bowl if degree == 2 else (lambda x: 1 + x[0] - 2 * x[-1])
    solution = write(
        tmp_path, ea.Problem(ea.BoxMesh(cells, cell=cell), degree=degree, initial=exact)
    )
    result = ea.load_result(tmp_path)
    for name in ("t", "x", "u"):
        assert_array_equal(getattr(result, name), getattr(solution, name))
    points = np.random.default_rng(0).random((len(cells), 7))
    assert_allclose(result.probe(points)[0], exact(points))
    assert_allclose(result.probe(points), solution.probe(points))
    assert_allclose(result.field("peak(u)")[-1], solution.peak_field())
    later = start_of(ea.BoxMesh([3] * len(cells)), result.at(0))
    assert_allclose(later.u[0], exact(later.x), atol=1e-12)


def test_serendipity_cells_are_exact_and_cubic_ones_warn(tmp_path):
    basis = skfem.Basis(skfem.MeshQuad().refined(1), skfem.ElementQuadS2())
    write(tmp_path / "s", ea.Problem(basis, initial=bowl))
    point = np.array([[0.3], [0.6]])
    assert ea.load_result(tmp_path / "s").probe(point)[0] == pytest.approx(bowl(point))
    write(tmp_path / "c", ea.Problem(skfem.Basis(skfem.MeshTri(), skfem.ElementTriP3())))
    with pytest.warns(UserWarning, match="degree 3"):
        ea.load_result(tmp_path / "c").probe(point)


def test_curved_cells_and_both_sides_of_a_contact(tmp_path):
    def problem(count, **more):
        ends = {"inner": 1.0, "outer": 0.0}
        return ea.Problem(ring(count), degree=2, dirichlet=ends, contact={"joint": 1.0}, **more)

    solution = ea.steady(problem(6), monitors=[ea.Results(tmp_path, plots=False)])
    result = ea.load_result(tmp_path)
    assert_array_equal(result.u, solution.u)
    flow, radii = 1 / (np.log(2) + 1 / 1.5), np.array([1.2, 1.495, 1.505, 1.999])
    exact = np.where(radii < 1.5, 1 - flow * np.log(radii), flow * np.log(2 / radii))
    points = radii * np.array([[np.cos(0.4)], [np.sin(0.4)]])
    assert_allclose(result.probe(points)[0], exact, atol=2e-4)
    with pytest.warns(UserWarning, match="on a contact"):
        result.probe([[1.5], [0.0]])
    later = ea.solve(problem(4, initial=result), (0, 1))
    assert_allclose(later.u[0], later.u[1], atol=1e-3)


def test_species_tables_and_periodic_ends(tmp_path):
    def species(**start):
        return {"=a": ea.Species(source=1.0, **start), "b": ea.Species(source=2.0)}

    box = ea.BoxMesh([4, 2], periodic=[0])
    problem = ea.Problem(box, species=species(initial=lambda x: np.sin(2 * np.pi * x[0])))
    solution = write(tmp_path, problem, probes={"p, q": (0.5, 0.5)})
    result = ea.load_result(tmp_path)
    assert result.species == ("=a", "b")
    assert_array_equal(result.x, solution.x)
    assert_array_equal(result.u, solution.u)
    assert_allclose(result.tables["probes"]["=a@p, q"], result.t, atol=1e-6)
    swapped = dict(reversed(species().items()))
    later = start_of(ea.BoxMesh([3, 3]), result, species=swapped)
    assert_allclose(later.u[0].mean(axis=1), [2, 1], atol=1e-4)


def test_a_run_may_replace_the_folder_that_it_starts_from(tmp_path):
    write(tmp_path, ea.Problem(ea.BoxMesh([2]), source=1.0))
    result = ea.load_result(tmp_path)
    held = {"left": ea.During((0.5, 2), 1.0)}
    later = write(
        tmp_path, ea.Problem(ea.BoxMesh([8]), initial=result, dirichlet=held), overwrite=True
    )
    assert_allclose(later.u, 1.0, rtol=1e-5)
    with pytest.raises(ea.InputError, match="has changed since"):
        result.probe([0.5])


def test_folders_of_the_release():
    result = ea.load_result(RELEASED / "finished")
    assert_array_equal(result.u, [e.fields["u"] for e in read_series(RELEASED / "finished")])
    assert_allclose(result.probe([0.5])[:, 0], result.tables["probes"]["middle"])
    assert start_of(ea.BoxMesh([2]), result).u[0, 1] == pytest.approx(0.8322958275657611)
    with pytest.warns(UserWarning, match="Only 3 saved times"):
        assert len(ea.load_result(RELEASED / "stopped").u) == 3
    with pytest.raises(ea.InputError, match="of a study"):
        ea.load_result(RELEASED / "space_study")


def test_what_is_missing_is_named(tmp_path):
    write(tmp_path / "bare", ea.Problem(ea.BoxMesh([2])), fields=False)
    result = ea.load_result(tmp_path / "bare")
    assert result.t.tolist() == [0, 0.3, 1]
    for call, text in [
        (lambda: result.u, "no fields"),
        (lambda: result.at(0.4), r"Nearest: 0\.0 and 0\.3"),
        (lambda: ea.load_result(tmp_path), "has no summary.json"),
        (lambda: ea.load_result(tmp_path / "other"), "does not exist"),
        (lambda: ea.load_result(tmp_path / "bare" / "history.csv"), "is a file"),
        (lambda: ea.load_result(RELEASED / "finished").field("v"), "unknown field"),
    ]:
        with pytest.raises(ea.InputError, match=text):
            call()
    (tmp_path / "bare" / "summary.json").write_text(json.dumps(result.summary | {"version": 2}))
    with pytest.raises(ea.InputError, match="version 2"):
        ea.load_result(tmp_path / "bare")


def test_an_index_cannot_lead_out_of_the_folder(tmp_path):
    index = shutil.copytree(RELEASED / "finished", tmp_path / "out") / "solution.pvd"
    index.write_text(index.read_text().replace("fields/", "../fields/"))
    with pytest.raises(ea.InputError, match="which no run writes"):
        ea.load_result(tmp_path / "out")


@settings(max_examples=60)
@given(
    name=st.sampled_from(["fields/t000002.vtu", "solution.pvd", "summary.json"]),
    place=st.floats(0, 0.999),
    patch=st.sampled_from([None, b"", b"7", b"\xff", b'"']),
)
def test_damage_is_refused_or_harmless(tmp_path_factory, name, place, patch):
    folder = shutil.copytree(RELEASED / "finished", tmp_path_factory.mktemp("copy") / "out")
    data = (folder / name).read_bytes()
    cut = int(place * len(data))
    (folder / name).write_bytes(data[:cut] + (b"" if patch is None else patch + data[cut + 1 :]))
    try:
        result = ea.load_result(folder)
        found = result.u
    except ea.InputError as error:
        assert str(folder) in str(error)
    else:
        whole = ea.load_result(RELEASED / "finished")
        assert_array_equal(found, whole.u)
        assert_array_equal(result.t, whole.t)


@pytest.mark.petsc
def test_any_number_of_ranks_writes_and_starts(tmp_path, mpi):
    mpi(
        3,
        """
        import re
        from pathlib import Path
        import numpy as np
        import eadams_fem as ea
        from mpi4py import MPI

        world = MPI.COMM_WORLD

        def problem(cells, comm, **more):
            mesh = ea.BoxMesh(cells, boundaries={"joint": ((0.5, 0), (0.5, 1))})
            terms = {"dirichlet": {"left": 0, "right": 2}, "contact": {"joint": 1.0}}
            return ea.Problem(mesh, degree=2, comm=comm, **terms, **more)

        ea.steady(problem((4, 3), world), monitors=[ea.Results("three", plots=False)])
        if world.rank == 0:
            ea.steady(problem((4, 3), MPI.COMM_SELF), monitors=[ea.Results("one", plots=False)])
        world.barrier()
        one, three = ea.load_result("one"), ea.load_result("three")
        assert np.allclose(one.x, three.x) and np.allclose(one.u, three.u)
        pair = world.Split(world.rank // 2)
        for result, comm in [(one, world), (three, world), (three, pair)]:
            later = ea.solve(problem((6, 2), comm, initial=result), (0, 1))
            assert np.allclose(later.probe([[0.49, 0.51], [0.3, 0.3]]), [0.49, 1.51])

        # The release did not number the nodes.
        plain = ea.Problem(ea.BoxMesh((4, 3)), degree=2, source=-2.0, dirichlet={"left": 0})
        ea.steady(plain, monitors=[ea.Results("old", plots=False)])
        for path in Path("old/fields").iterdir() if world.rank == 0 else ():
            path.write_text(re.sub('.*"node_number".*', "", path.read_text()))
        world.barrier()
        old = ea.load_result("old")
        assert old.x.shape == (2, 63) and np.allclose(old.u[0], old.x[0] * (old.x[0] - 2))

        if world.rank == 0:
            Path("three/fields/t000000_rank2.vtu").unlink()
        world.barrier()
        try:
            ea.steady(problem((2, 2), world, initial=ea.load_result("three")))
        except ea.InputError as error:
            assert "t000000_rank2.vtu" in str(error)
        else:
            raise AssertionError("no error")
        """,
    )
