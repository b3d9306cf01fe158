"""What the pictures show, read from their pixels and from Matplotlib's own objects."""

from dataclasses import replace

import matplotlib
import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose

import eadams_fem as ea
from eadams_fem.io import curves, pixels
from eadams_fem.io.labels import Labels
from eadams_fem.io.raster import Raster
from eadams_fem.system.system import discretize
from tests.io import swelling
from tests.io.reading import read_csv


@pytest.fixture(autouse=True)
def coarse(monkeypatch):
    monkeypatch.setattr(pixels, "_LONGEST", {1: 400, 2: 80, 3: 60})


def texts(figure):
    figure.draw_without_rendering()
    found = figure.findobj(matplotlib.text.Text)
    return {text.get_text() for text in found if text.get_visible()}


def space_of(mesh, **options):
    return discretize(ea.Problem(mesh, **options), "scipy").space


@pytest.mark.parametrize(("cell", "degree"), [("simplex", 1), ("cube", 2)])
def test_a_surface_shows_the_faces_that_are_turned_to_the_eye(cell, degree):
    space = space_of(ea.BoxMesh((2, 3, 2), cell=cell), degree=degree)
    for image in Raster(space, surfaces=True).images(space.points)[3:]:
        seen = np.isfinite(image.values[0])
        x, eye = image.values[:, seen], image.turn[2]
        screen = np.array(np.meshgrid(*image.ticks, indexing="ij"))[:, seen]
        assert_allclose(image.turn[:2] @ x, screen, atol=1e-9)
        assert np.isclose(x, (eye > 0)[:, None]).any(axis=0).all()
        area = seen.sum() * np.prod([ticks[1] - ticks[0] for ticks in image.ticks])
        assert area == pytest.approx(np.abs(eye).sum(), rel=0.02)


@pytest.mark.parametrize("kind", [skfem.MeshTet2, skfem.MeshHex2])
def test_slices_of_warped_cells_have_no_gaps(kind, monkeypatch):
    monkeypatch.setattr(pixels, "_LONGEST", {3: 120})
    mesh = kind().refined(1)
    x = mesh.doflocs
    bulge = 2 * (x * (1 - x)).prod(axis=0) * np.sin(9 * x[::-1])
    space = space_of(replace(mesh, doflocs=x + bulge), degree=2)
    for image in Raster(space, np.full(3, 0.4)).images(space.points[0]):
        assert np.isfinite(image.values).all() and not image.lines.any()


def test_slices_pass_through_the_peak_unless_that_shows_only_a_face():
    centre = np.array([[0.25], [0.75], [1.0]])
    problem = ea.Problem(ea.BoxMesh([4] * 3), initial=lambda x: -((x - centre) ** 2).sum(axis=0))
    figure = ea.solve(problem, (0, 1e-6), steps=ea.Uniform(1)).plot(0)
    assert {"x = 0.25", "y = 0.75", "z = 0.5", "From above", "From below"} <= texts(figure)


def test_two_slices_show_a_peak_in_a_corner():
    problem = ea.Problem(ea.BoxMesh([4] * 3), initial=lambda x: x[1] - x[0] - x[2])
    figure = ea.solve(problem, (0, 1e-6), steps=ea.Uniform(1)).plot(0)
    assert {"x = 0.01", "y = 0.99", "z = 0.5"} <= texts(figure)


def test_labels_have_units_long_times_and_whole_numbers():
    problem = ea.Problem(
        ea.BoxMesh([2, 2]),
        diffusion=1e-12,
        initial=lambda x: 36.13 + 1e-4 * x[0],
        coordinates="axisymmetric",
    )
    solution = ea.solve(problem, (0, 18000), save_at=[0, 60, 9000, 18000], steps=ea.Uniform(2))
    words = {"names": {"u": "Core"}, "units": {"u": "°C", "time": "s", "length": "m"}}
    with matplotlib.rc_context({"text.usetex": True}):
        figure = solution.plot(title=r"$\no$", **words)
    assert not any(text.get_usetex() for text in figure.findobj(matplotlib.text.Text))
    shown = texts(figure)
    assert {"r (m)", "z (m)", "Core (°C)", r"\$\no\$", "36.130100"} <= shown
    assert {"t = 0 h", "t = 60 s", "t = 2.5 h", "t = 5 h"} <= {t.split(":")[0] for t in shown}
    assert not any(panel.yaxis.get_offset_text().get_text() for panel in figure.axes)
    assert figure._repr_png_().startswith(b"\x89PNG")
    for options, text in [
        ({"units": {"temperature": "K"}}, "unknown quantity"),
        ({"t": 61}, "Nearest: 0.0 and 60.0"),
        ({"t": "peak"}, "track=True"),
    ]:
        with pytest.raises(ea.InputError, match=text):
            solution.plot(**options)


@pytest.mark.parametrize(
    ("dimension", "coordinates", "unit"),
    [
        (1, "cartesian", "W/m²"),
        (1, "axisymmetric", "W/m"),
        (1, "spherical", "W"),
        (2, "cartesian", "W/m"),
        (2, "axisymmetric", "W"),
        (3, "cartesian", "W"),
    ],
)
def test_a_flow_is_per_what_the_mesh_leaves_out(dimension, coordinates, unit):
    labels = Labels("", ["u"], {}, {"power": "W", "length": "m"}, dimension, coordinates)
    assert labels.unit("power") == unit


@pytest.mark.parametrize("size", [1e-60, 1.0, 1e60])
def test_a_brief_peak_is_among_the_times_shown(size):
    def source(t, x):
        return size * (1.0 - 2 * (t > 0.07) + (t > 0.14)) + 0 * x[0]

    problem = ea.Problem(ea.BoxMesh([2]), source=source, breakpoints=[0.07, 0.14])
    figure = ea.solve(problem, (0, 1), save_at=np.linspace(0, 1, 101)).plot()
    heights = [line.get_ydata().max() for line in figure.axes[0].lines]
    assert len(heights) == 7 and max(heights) == pytest.approx(0.07 * size, rel=1e-3, abs=0)


def test_colours_are_those_of_the_colour_bar(tmp_path):
    swelling.solve(tmp_path, steps=ea.Adaptive(), backend="scipy")
    panel, bar = ea.load_result(tmp_path).plot("peak").axes
    picture, colours = panel.images[0].get_array(), bar.images[0].get_array()[:, 0]
    for column in (9, 30, 70):
        (band,) = np.flatnonzero((colours == picture[5, column, :3]).all(axis=1))
        low, high = np.linspace(*bar.get_ylim(), len(colours) + 1)[band : band + 2]
        assert low - 0.01 < 1 + (column + 0.5) / 80 < high


def test_a_matrix_problem_draws_its_unknowns_and_describes_itself():
    problem = ea.MatrixProblem(mass=np.eye(2), stiffness=np.diag([1.0, 2]), initial=np.ones(2))
    solution = ea.solve(problem, (0, 1), events={"<b>": ea.Event(0, 0.5)})
    ends = [line.get_ydata()[-1] for line in solution.plot().axes[0].lines]
    assert ends == pytest.approx(np.exp([-1, -2]), rel=1e-3)
    assert repr(solution).startswith("Solution with 2 saved times, from t = 0 to 1\n")
    assert "'<b>': t = 0.693" in repr(solution)
    assert "&lt;b&gt;" in solution._repr_html_()


def test_a_run_without_fields_still_gets_its_pictures(tmp_path, monkeypatch):
    monkeypatch.setattr("eadams_fem.io.drawing.sheet.Sheet.png", lambda *_, **__: b"")
    problem = ea.Problem(skfem.MeshTri.init_lshaped(), source=1.0)
    results = ea.Results(tmp_path, fields=False)
    ea.solve(problem, (0, 1), save_at=np.linspace(0, 1, 21), monitors=[results], keep="last")
    report = (tmp_path / "report.html").read_text()
    assert 'data-caption="t = 0.4:  0.4"' in report and 'data-caption="t = 1:  1"' in report


@pytest.fixture
def undrawn(monkeypatch):
    """These tests read the table of the curves, and need no picture of it."""
    monkeypatch.setattr("eadams_fem.io.pictures.Pictures.files", lambda *arguments: {})


def assert_follows(folder, exact, end, miss):
    t, values = read_csv(folder / "probe_curves.csv").T
    assert t[0] == 0 and t[-1] == end and (np.diff(t) > 0).all()
    between = np.linspace(0, end, 2001)
    assert np.abs(np.interp(between, t, values) - exact(between)).max() < miss
    return len(t)


def test_probe_curves_are_smooth_across_a_restart(tmp_path, undrawn):
    results = {"plots": True, "probes": {"p": (0.3, 0.3)}}
    options = {"results": results, "checkpoints": ea.Checkpoints(tmp_path / "s", resume=True)}
    with pytest.raises(ea.SolveError, match="Stopped"):
        swelling.solve(tmp_path, before=[swelling.Interruption(1.0)], **options)
    # As if it had gone on past its checkpoint, and was then killed.
    with (tmp_path / "probe_curves.csv").open("a") as file:
        file.write("2.9,77.0\n")
    swelling.solve(tmp_path, **options)
    assert assert_follows(tmp_path, lambda t: 0.3 + np.sin(t), 3, 3e-3) < 300


def test_probe_curves_are_of_the_last_pass_and_bounded(tmp_path, undrawn, monkeypatch):
    monkeypatch.setattr(curves, "_MOST_ROWS", 100)

    def source(t, x, u):
        return 8 * (u - np.cos(9 * t)) - 9 * np.sin(9 * t)

    problem = ea.Problem(ea.BoxMesh([2]), source=source, initial=1.0)
    results = ea.Results(tmp_path, probes={"p": 0.5})
    solution = ea.solve(problem, (0, 1), steps=ea.Adaptive(1e-3), monitors=[results])
    assert solution.stats.passes > 1
    assert assert_follows(tmp_path, lambda t: np.cos(9 * t), 1, 0.02) <= 100


def test_a_probe_curve_follows_a_transient_inside_one_long_step(tmp_path, undrawn):
    problem = ea.Problem(ea.BoxMesh([2]), reaction=40.0, initial=1.0)
    results = ea.Results(tmp_path, probes={"p": 0.5})
    ea.solve(problem, (0, 1), steps=ea.Uniform(1), monitors=[results])
    assert assert_follows(tmp_path, lambda t: np.exp(-40 * t), 1, 3e-3) < 100
