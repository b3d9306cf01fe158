import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import eadams_fem as ea
from eadams_fem.cases.expressions import Scope
from eadams_fem.cases.preview.formulas import written
from eadams_fem.cli import check as command
from eadams_fem.cli.main import main
from eadams_fem.cli.wording import for_command
from eadams_fem.fem.system import FemSystem

MESHES = Path(__file__).parents[2] / "meshes"
BOX = "version = 1\nmesh.cells = [4, 2]\nmesh.upper = [2, 1]\n"
TIMED = BOX + "time.end = 10\n"


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    """The exit code, the output with single spaces, and the errors."""
    monkeypatch.chdir(tmp_path)

    def call(text, *options, command="check"):
        Path("case.toml").write_text(text, "utf-8")
        code = main([command, "case.toml", *options])
        out, err = capsys.readouterr()
        return code, re.sub(" +", " ", out), err

    return call


@pytest.fixture(params=["assembled", "not assembled"])
def check(request, call, monkeypatch):
    if request.param == "not assembled":
        monkeypatch.setattr(command, "ASSEMBLED_UP_TO", 0)
    return lambda text, *options: call(text, "--no-picture", *options)


def missing(printed, *phrases):
    return [phrase for phrase in phrases if phrase not in printed]


def test_sizes_and_conditions(check, tmp_path):
    code, out, err = check(
        TIMED
        + """
        mesh.regions.core = { x = [0, 0.5] }
        mesh.boundaries.pad = { x = [0, 0.5], y = 1 }
        mesh.boundaries.glue = { between = ["core", "rest"] }
        mesh.boundaries.cut = { x = 1.5 }
        parameters.h = 1
        equation.diffusion = { core = "3 * h", rest = 2 }
        boundary.pad.robin = { h = "h", ambient = 20 }
        boundary.glue.contact = 80
        boundary.left = [{ dirichlet = 5, end = 2 }, { neumann = 3, start = 4 }]
        events.hot = { of = "max", region = "core", level = 9, direction = "rising", stop = true }
        switches.fan = { at = [1, 0.5], on_above = 3, off_below = 2 }
        """,
        *("--set", "h=25", "--set", "mesh.refine=1"),
    )
    assert (code, err, [path.name for path in tmp_path.iterdir()]) == (0, "", ["case.toml"])
    assert not missing(
        out,
        "64 triangles in 2D",
        "core area 0.5 16 cells\n rest area 1.5 48 cells",
        "left length 1 4 edges held at 5, until t = 2\n a flux of 3 inwards, from t = 4\n"
        " insulated at other times",
        "right length 1 4 edges insulated\n",
        "top length 2 8 edges a part has the conditions of pad; the rest is insulated",
        "pad length 0.5 2 edges convection, h = 25, ambient = 20",
        "glue length 1 4 edges contact from core to rest, conductance = 80",
        "cut length 1 4 edges inside the body",
        "75% of the surface is insulated",
        "core diffusion 75",
        "the max of u in core rises to 9, which ends the run",
        "on when u at (x, y) = (1, 0.5) is above 3, and off below 2",
    )


def test_a_surface_with_no_name_is_found(call, tmp_path):
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$PhysicalNames", "1", '1 1 "base"']
    lines += ["$EndPhysicalNames", "$Nodes", "3", "1 0 0 0", "2 3 0 0", "3 0 4 0", "$EndNodes"]
    lines += ["$Elements", "2", "1 1 2 1 1 1 2", "2 2 2 2 2 1 2 3", "$EndElements", ""]
    (tmp_path / "part.msh").write_text("\n".join(lines))
    out = call('version = 1\nmesh.file = "part.msh"\nboundary.base.dirichlet = 1', "--no-picture")[
        1
    ]
    assert not missing(out, "(no name) length 9 2 edges insulated", "75% of the surface")


def test_powers_in_a_cylinder(check):
    out = check(
        TIMED
        + """
        mesh.coordinates = "axisymmetric"
        mesh.regions.core = { x = [0, 1] }
        switches.heater = { of = "mean", on_below = 1, off_above = 2 }
        equation.source.rest = "x * y / pi"
        equation.power.core = "7 * heater"
        boundary.right.neumann = "5 / pi * (3 < t < 3.00001)"
        boundary.top = { neumann = "-1 / pi", start = 5 }
        boundary.bottom.neumann = "-u"
        point_sources.spot = { at = [1, 0.5], power = "10 - t / 2" }
        """
    )[1]
    assert not missing(
        out,
        f"volume {4 * np.pi:.5g}",
        "left area 0 2 edges on the axis",
        "source in rest 2.3333\n",
        "source in core 0 at the start; from 0 to 7 during",
        "flux through right 0 at the start; from 0 to 20 during",
        "flux through top 0 at the start; from -4 to 0 during",
        "flux through bottom it depends on the solution",
        "point source spot 10 at the start; from 5 to 10 during",
        "total of the others 12.333 at the start; from 3.3333 to 37.833 during",
    )


def test_the_power_of_a_spot_that_the_cells_miss_has_a_bar(call):
    spot = "equation.source = '((x - 0.7)^2 + (y - 0.4)^2 < 0.03^2) / (pi * 0.03^2)'"
    value, bar = re.search(r"source (\S+) ± (\S+)", call(TIMED + spot, "--no-picture")[1]).groups()
    assert abs(float(value) - 1) <= float(bar) < 0.2


@pytest.mark.parametrize(
    "lines",
    [
        "",
        "equation.diffusion = '1 + u'",
        "method.kind = 'bdf'",
        "solver.phi = 'pade'",
        "equation = { advection = [1, 0], stabilize = true }",
        "boundary.left = { robin = { h = 't', ambient = 0 }, start = 5 }",
    ],
)
def test_the_engine_and_the_unknowns_are_those_of_a_run(lines, check):
    out, stats = check(TIMED + lines)[1], ea.load_case("case.toml").solve().stats
    assert f"engine {stats.engine}, as {for_command(stats.engine_reason)}\n" in out
    assert f" {stats.unknowns}, with elements" in out


@pytest.mark.parametrize(
    "lines",
    [
        "boundary.lfet.dirichlet = 0",
        "equation.diffusion = { steel = 1 }",
        "equation.diffusion = -1",
        "equation.source = 'T'",
        "equation.initial = 'log(x)'",
        "probes.far = [5, 5]",
        "events.hot = { at = [5, 5], level = 1 }",
        "events.hot = { of = 'max', region = 'core', level = 1 }",
        "point_sources.spot = { at = [5, 5], power = 1 }",
        "method.kind = 'eadams'\nequation.diffusion = '1 + u'",
        "method.kind = 'bdf'\nsolver.phi = 'pade'",
        "mesh.regions.core = { x = [7, 8] }",
        "mesh.refine = 20",
        "initial.point_data = 'T'",
        "[oops",
    ],
)
def test_a_bad_case_fails_as_in_a_run(lines, check, call):
    code, out, err = check(TIMED + lines)
    assert (code, out) == (2, "") and (code, out, err) == call(TIMED + lines, command="run")


def test_data_that_go_wrong_somewhere_are_found_without_assembly(check):
    code, _, err = check(TIMED + "equation.diffusion = '1 - x'")
    assert code == 2 and "diffusion must be non-negative" in err


@pytest.mark.filterwarnings("default")
def test_the_warnings_are_those_of_a_run(call):
    case = TIMED + "mesh.regions.core = { x = [0, 0.6] }\nequation.advection = [100, 0]\n"
    warned = call(case, "--no-picture")[2].splitlines()
    run = call(case, "--quiet", "--no-total-error", "--set", "output.plots=false", command="run")
    assert len(warned) == 2 and warned == run[2].splitlines()[:2]


def test_a_large_case_is_neither_refined_nor_assembled(call, monkeypatch):
    monkeypatch.setenv("EADAMS_MEMORY_GB", "1000")
    monkeypatch.delattr(FemSystem, "__init__")
    case = "version = 1\nmesh = { cells = [100, 100, 50], upper = [1, 2, 3], refine = 1 }\n"
    out = call(case + "equation.source = 'x'\nboundary.top.dirichlet = 0", "--no-picture")[1]
    assert not missing(
        out,
        "24,000,000 tetrahedra",
        f"about {201 * 201 * 101:,}",
        "top area 3 held at 0",
        "Power supplied\n source 3\n",
        "Add --full",
    )


def test_the_power_on_a_large_mesh_and_conditions_that_overlap(call):
    case = """
        version = 1
        mesh = { cells = [200, 200], boundaries.pad = { x = [0, 0.5], y = 1 } }
        equation.source = "exp(-((x - 0.5)^2 + (y - 0.5)^2) / 0.1^2) / (pi * 0.1^2)"
        boundary.pad.power = 3
        boundary.boundary.robin = { h = 1, ambient = 0 }
        """
    assert not missing(
        call(case, "--no-picture", "--set", "mesh.degree=2")[1],
        "source 1\n flux through pad 3\n total 4\n",
        "top length 1 200 edges has the conditions of boundary; a part has the conditions of pad\n",
        "All of the surface has a condition.",
    )


def test_a_bare_mesh(tmp_path, capsys):
    assert main(["check", str(MESHES / "pipe.msh"), "--out", str(tmp_path)]) == 0
    out = re.sub(" +", " ", capsys.readouterr().out)
    volume = float(re.search(r"steel volume (\S+)", out)[1])
    assert volume == pytest.approx(0.06 * np.pi / 4 * 0.001125, rel=0.01)
    assert "symmetry area 0.0048 " in out and (tmp_path / "pipe-check.png").exists()
    assert main(["check", str(MESHES / "pipe.msh"), "--set", "h=1"]) == 2


@pytest.mark.parametrize("cells", ["[4]", "[4, 4]"])
def test_the_picture_shows_each_region_with_its_share(cells, call):
    name = r"_$\\frac{$ \u001b[2J"
    case = f'version = 1\ntitle = "{name}"\nmesh.cells = {cells}\nboundary.left.dirichlet = 0\n'
    code, out, _ = call(case + f'mesh.regions."{name}" = {{ x = [0, 0.25] }}')
    assert code == 0 and "_$\\frac{$ [2J" in out and "\x1b" not in out
    pixels = imread("results/case-check.png")[..., :3]
    first, rest = (
        np.isclose(pixels, to_rgb(c), atol=0.01).all(2).sum() for c in ("#c6dbef", "#fdd9a8")
    )
    assert first / (first + rest) == pytest.approx(0.25, abs=0.02)


def test_only_our_own_unchanged_picture_is_replaced(call):
    case, path = "version = 1\nmesh.cells = [2]\n", Path("a.png")
    assert call(case, "--out", "a.png")[0] == 0
    first = path.read_bytes()
    assert call(case + "title = 'new'", "--out", "a.png")[0] == 0 and path.read_bytes() != first
    for mine in (b"", b"mine", first[:100] + b"edited" + first[106:]):
        path.write_bytes(mine)
        code, _, err = call(case, "--out", "a.png")
        assert code == 2 and "a.png is in the way" in err and path.read_bytes() == mine
    assert call(case, "--out", "case.toml")[0] == 2


@given(
    st.recursive(
        st.sampled_from(["x", "t", "2", "(-3)"]),
        lambda parts: (
            st.builds("({} {} {})".format, parts, st.sampled_from("+-*<"), parts)
            | st.builds(str.format, st.sampled_from(["(-{})", "({}^2)", "(x/exp({}/9))"]), parts)
        ),
        max_leaves=4,
    )
)
def test_a_formula_is_printed_with_its_meaning(text):
    scope, values = Scope(), {"x": 0.7, "t": 1.3}
    shown = written(scope.parse(text), scope)
    if not shown.endswith("..."):
        known = scope.parse(text).evaluate(values)
        assert scope.parse(shown).evaluate(values) == pytest.approx(known, rel=1e-4, abs=1e-4)
