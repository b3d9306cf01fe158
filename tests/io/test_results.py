import csv

import numpy as np
import pytest
import skfem
from matplotlib.image import imread

import eadams_fem as ea
from eadams_fem.io.raster import Raster
from eadams_fem.system.system import discretize
from tests.io.reading import (
    assert_times,
    cell_sizes,
    contents,
    read_csv,
    read_series,
    read_summary,
)

TIMES = [0.0, 0.25, 0.5, 1.0]


def shape(x):
    return 1 + sum((axis + 1) * x[axis] for axis in range(len(x)))


def rising(mesh=None, **options):
    """u = shape(x) + t, which every element holds exactly."""
    data = {"source": 1.0, "initial": shape, "dirichlet": {"boundary": lambda t, x: shape(x) + t}}
    return ea.Problem(ea.BoxMesh([4]) if mesh is None else mesh, **{**data, **options})


def run(folder, problem=None, times=TIMES, steps=None, **options):
    results = ea.Results(folder, **{"plots": False, **options})
    settings = {"steps": steps or ea.Adaptive(rtol=1e-6), "monitors": [results], "keep": "last"}
    return ea.solve(problem or rising(), (0, 1), save_at=times, backend="scipy", **settings)


@pytest.mark.parametrize(
    ("cells", "cell", "types"),
    [
        ((3,), "simplex", (3, 21)),
        ((3, 2), "simplex", (5, 22)),
        ((3, 2), "cube", (9, 28)),
        ((2, 2, 2), "simplex", (10, 24)),
        ((2, 2, 2), "cube", (12, 29)),
    ],
)
@pytest.mark.parametrize("degree", [1, 2])
def test_vtk_reads_every_cell_type(tmp_path, cells, cell, types, degree):
    run(tmp_path, rising(ea.BoxMesh(cells, upper=2.0, cell=cell), degree=degree))
    assert_times(tmp_path, TIMES)
    for entry in read_series(tmp_path):
        assert entry.fields["u"] == pytest.approx(shape(entry.x) + entry.t, abs=1e-4)
    grid = entry.grid
    assert grid.GetCellType(0) == types[degree - 1]
    assert cell_sizes(grid) == pytest.approx(2 ** len(cells) / grid.GetNumberOfCells())
    # The cells are affine, so each node must lie where VTK's own reference cell puts it.
    for number in range(grid.GetNumberOfCells()):
        piece = grid.GetCell(number)
        count = piece.GetNumberOfPoints()
        reference = np.reshape(piece.GetParametricCoords()[: 3 * count], (count, 3))
        design = np.column_stack([np.ones(count), reference])
        points = entry.x.T[[piece.GetPointId(i) for i in range(count)]]
        assert design @ np.linalg.lstsq(design, points, rcond=None)[0] == pytest.approx(points)


def test_species_regions_and_awkward_names_stay_text(tmp_path):
    mesh = skfem.MeshTri().refined(2).with_subdomains({"west": lambda x: x[0] < 0.5})
    names = ['<a & "b">', "=$\\bad{$"]
    species = {name: ea.Species(source=float(rate)) for rate, name in enumerate(names, 1)}
    probes = {"_p, $\\q$": (0.3, 0.3)}
    run(tmp_path, ea.Problem(mesh, species=species), probes=probes, plots=True, title="$\\no$")
    last = read_series(tmp_path)[-1]
    assert [last.fields[name].mean() for name in names] == pytest.approx([1, 2], rel=1e-5)
    assert np.flatnonzero(last.cell_data["region"] == 0).tolist() == sorted(mesh.subdomains["west"])
    header = next(csv.reader((tmp_path / "probes.csv").read_text().splitlines()))
    assert header == ["t", '<a & "b">@_p, $\\q$', "'=$\\bad{$@_p, $\\q$"]
    assert read_csv(tmp_path / "probes.csv")[-1] == pytest.approx([1, 1, 2], rel=1e-5)
    for name in ("solution", "steps", "error", "probes"):
        assert imread(tmp_path / f"{name}.png").std() > 0.01


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", ["simplex", "cube"])
@pytest.mark.parametrize("cells", [(3,), (3, 2), (2, 3, 2)])
def test_pixels_hold_the_field(cells, cell, degree):
    box = ea.BoxMesh(cells, upper=(2, 1, 1)[: len(cells)], cell=cell)
    space = discretize(ea.Problem(box, degree=degree), "scipy").space
    for image in Raster(space).images(shape(space.points)):
        x = dict(zip(image.axes, np.meshgrid(*image.ticks, indexing="ij"), strict=True))
        x.update([image.cut] if image.cut else [])
        np.testing.assert_allclose(image.values[0], shape(x))


def test_pixels_outside_the_mesh_are_blank():
    space = discretize(ea.Problem(skfem.MeshTri.init_lshaped()), "scipy").space
    (image,) = Raster(space).images(np.ones(space.own))
    assert np.isnan(image.values).mean() == pytest.approx(0.25)


def test_summary_history_and_extras(tmp_path):
    class Extra:
        def cell_data(self):
            return {"number": np.arange(4)}

        def summary(self):
            return {"mine": [np.float64(2), np.inf], "status": "other", "tolerance_met": None}

    solution = run(tmp_path, exact=lambda t, x: shape(x) + t, extras=[Extra()], probes=[[0.5]])
    summary = read_summary(tmp_path)
    assert (summary["version"], summary["status"], summary["tolerance_met"]) == (
        1,
        "finished",
        True,
    )
    assert summary["error_estimate"] == solution.error_estimate.max()
    assert summary["error_to_exact"] <= summary["tolerance"]
    assert summary["probes"] == {"probe0": pytest.approx(2.5, rel=1e-5)}
    assert summary["mine"] == [2, None]
    assert read_series(tmp_path)[-1].cell_data["number"].tolist() == [0, 1, 2, 3]
    assert read_csv(tmp_path / "history.csv")[-1, -2:] == pytest.approx([2, 3])


def test_fixed_steps_claim_no_tolerance(tmp_path):
    run(tmp_path, steps=ea.Uniform(4))
    assert read_summary(tmp_path)["tolerance_met"] is None


@pytest.mark.slow
def test_a_failed_run_keeps_its_output_and_says_why(tmp_path):
    problem = ea.Problem(ea.BoxMesh([2]), source=lambda t, x, u: u**2, initial=1.5)
    with pytest.raises(ea.SolveError) as failure:
        run(tmp_path, problem, steps=ea.Adaptive(), plots=True)
    summary = read_summary(tmp_path)
    assert (summary["status"], summary["message"]) == ("failed", str(failure.value))
    assert not summary["tolerance_met"]
    assert summary["reached"] == pytest.approx(2 / 3, abs=0.02)
    assert_times(tmp_path, TIMES[:3])


def test_an_earlier_result_survives_refusal_and_bad_input(tmp_path):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ea.InputError, match="overwrite=True"):
        run(tmp_path)
    with pytest.raises(ea.InputError):
        run(tmp_path, probes={"outside": 7.0}, overwrite=True)
    with pytest.raises(ea.EAdamsError):
        run(tmp_path, rising(source=lambda t, x: np.nan * x[0]), overwrite=True)
    assert contents(tmp_path) == before


def test_overwriting_removes_only_our_files(tmp_path):
    run(tmp_path, probes={"p": 0.5})
    others = [tmp_path / "notes.txt", tmp_path / "fields" / "t000001_rank0.vtu.bak"]
    for path in others:
        path.write_text("mine")
    run(tmp_path, times=[0.0, 1.0], overwrite=True)
    assert_times(tmp_path, [0, 1])
    assert not (tmp_path / "probes.csv").exists()
    assert all(path.read_text() == "mine" for path in others)


def test_a_stranger_with_one_of_our_names_is_never_replaced(tmp_path):
    (tmp_path / "history.csv").write_text("measured")
    with pytest.raises(ea.InputError, match="in the way"):
        run(tmp_path, overwrite=True)
    assert list(contents(tmp_path).values()) == [b"measured"]


def test_a_repeated_pass_doubles_no_time(tmp_path):
    # The solution cos(9t) is unstable: early errors grow, which the first pass cannot know.
    def source(t, x, u):
        return 8 * (u - np.cos(9 * t)) - 9 * np.sin(9 * t)

    problem = ea.Problem(ea.BoxMesh([2]), source=source, initial=1.0)
    solution = run(tmp_path, problem, steps=ea.Adaptive(rtol=1e-3), probes={"p": 0.5})
    assert solution.stats.passes > 1
    assert_times(tmp_path, TIMES)
    exact = np.cos(9 * np.array(TIMES))
    assert read_csv(tmp_path / "probes.csv")[:, 1] == pytest.approx(exact, abs=1e-3)


def test_a_matrix_problem_gets_all_but_fields(tmp_path):
    problem = ea.MatrixProblem(mass=np.eye(1), stiffness=np.eye(1), initial=np.ones(1))
    with pytest.raises(ea.InputError, match="fields=False"):
        run(tmp_path, problem)
    run(tmp_path, problem, fields=False, plots=True)
    assert read_csv(tmp_path / "history.csv")[:, -1] == pytest.approx(np.exp(-np.array(TIMES)))


@pytest.mark.petsc
def test_three_ranks(tmp_path, mpi):
    mpi(
        3,
        """
        import resource, signal
        import eadams_fem as ea
        from eadams_fem.stepping.monitor import Monitor
        from mpi4py import MPI

        def run(name, mesh, *monitors, degree=1, plots=False):
            species = {
                "a": ea.Species(diffusion=1e-12, initial=lambda x: 1 + x[-1], source=1.0),
                "b": ea.Species(source=2.0),
            }
            problem = ea.Problem(mesh, degree=degree, species=species)
            monitors = [*monitors, ea.Results(name, plots=plots)]
            ea.solve(problem, (0, 1), save_at=[0, 0.5, 1], monitors=monitors)

        run("empty", ea.BoxMesh([1]), plots=True)
        run("periodic", ea.BoxMesh([4, 3], periodic=[0]), degree=2)
        run("solid", ea.BoxMesh([2, 2, 2]), plots=True)

        class FillDisk(Monitor):
            def save(self, snapshot):
                if snapshot.index == 2 and MPI.COMM_WORLD.rank == 2:
                    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
                    resource.setrlimit(resource.RLIMIT_FSIZE, (200, -1))

        try:
            run("full", ea.BoxMesh([4, 4]), FillDisk())
        except ea.SolveError as error:
            assert "cannot write full/fields/t000002_rank2.vtu" in str(error), error
        else:
            raise AssertionError("no error")
        """,
    )
    for name, dimension in {"empty": 1, "periodic": 2, "solid": 3, "full": 2}.items():
        series = read_series(tmp_path / name)
        assert [entry.t for entry in series] == [0, 0.5, 1][: 2 if name == "full" else 3]
        for entry in series:
            assert cell_sizes(entry.grid).sum() == pytest.approx(1)
            assert entry.fields["a"] == pytest.approx(
                1 + entry.x[dimension - 1] + entry.t, rel=1e-3
            )
            assert entry.fields["b"] == pytest.approx(2 * entry.t, rel=1e-3)
    assert read_summary(tmp_path / "full")["status"] == "failed"
    assert not list(tmp_path.rglob("*.partial"))
    assert (tmp_path / "solid" / "solution.png").exists()
