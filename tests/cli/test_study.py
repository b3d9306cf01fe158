import json
from pathlib import Path

import numpy as np
import pytest

import eadams_fem as ea
from eadams_fem.cases.expressions import FUNCTIONS, Scope
from eadams_fem.cases.symbolic import Algebra
from eadams_fem.cli.main import main

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "docs" / "examples"


@pytest.fixture
def run(tmp_path):
    """The summary of a study of a case file, or of the sections of one."""

    def call(case, *options, code=0):
        if isinstance(case, str):
            (tmp_path / "case.toml").write_text(f"version = 1\noutput.count = 2\n{case}")
            case = tmp_path / "case.toml"
        out = tmp_path / "out"
        assert main(["study", str(case), "--out", str(out), "--overwrite", *options]) == code
        return None if code else json.loads((out / "summary.json").read_text())

    return call


def column(summary, name):
    return np.array([level["figures"][name] for level in summary["levels"]])


def test_nafems_t3_is_extrapolated_and_covered(run, capsys):
    summary = run(EXAMPLES / "study_nafems_t3.toml")
    assert (summary["format"], summary["version"], summary["status"]) == (
        "eadams-study",
        1,
        "finished",
    )
    # The series solution.
    n = np.arange(1, 20_000)
    rate, omega, t = 35 / (7200 * 440.5) * (n * np.pi / 0.1) ** 2, np.pi / 40, 32
    response = rate * (np.cos(omega * t) - np.exp(-rate * t)) + omega * np.sin(omega * t)
    modes = 200 * omega * (-1.0) ** n / (n * np.pi) * response / (rate**2 + omega**2)
    true = 80 * np.sin(omega * t) + modes @ np.sin(0.8 * np.pi * n)
    found = summary["extrapolations"]["x = 0.08"]
    assert found["asymptotic"] and found["extrapolated"] == pytest.approx(36.60, abs=0.01)
    assert abs(found["value"] - true) < found["gci"] < 2 * abs(found["value"] - true)
    assert "Extrapolation" in capsys.readouterr().out


@pytest.mark.slow
def test_the_l_shape_needs_adaptivity_for_its_full_rate(run, tmp_path):
    def slope(summary, levels):
        return np.polyfit(*(np.log(column(summary, name)[levels]) for name in ("nodes", "H1")), 1)[
            0
        ]

    uniform = run(EXAMPLES / "study_l_shape.toml", "--refine", "space", "--levels", "3")
    assert slope(uniform, slice(1, None)) == pytest.approx(-1 / 3, abs=0.03)
    adaptive = run(EXAMPLES / "study_l_shape.toml")
    assert slope(adaptive, column(adaptive, "nodes") > 500) == pytest.approx(-1 / 2, abs=0.05)
    assert column(adaptive, "relative")[-1] <= 0.01 < column(adaptive, "relative")[-2]
    mesh = ea.read_mesh(tmp_path / "out" / "mesh.npz")
    assert mesh.nelements == len(mesh.subdomains["plate"]) == column(adaptive, "cells")[-1]
    assert np.abs(np.diff(mesh.p[:, mesh.facets[:, mesh.boundaries["notch"]]], axis=1)).sum() == (
        pytest.approx(2)
    )


@pytest.mark.slow
def test_pfhub_7a_has_order_two(run):
    case = """
        mesh = { cells = [100, 50], upper = [1, 0.5], periodic = "x", cell = "cube" }
        time.end = 8
        steps.rtol = 1e-3
        study = { levels = 2, manufacture = true }
        parameters.alpha = "1/4 + 0.0075*t*sin(8*pi*x) + 0.03*sin(22*pi*x + 0.0625*pi*t)"
        [equation]
        diffusion = 4e-4
        source = "-4*u*(u - 1)*(u - 1/2)"
        exact = "(1 - tanh((y - alpha) / sqrt(8e-4))) / 2"
    """
    assert run(case)["orders"]["L2"][-1] == pytest.approx(2, abs=0.1)


MANUFACTURED = {
    "regions, a tensor and radiation": f"""
        mesh.file = "{ROOT}/meshes/two_materials.msh"
        study = {{ levels = 2, manufacture = true }}
        [equation]
        capacity = {{ steel = 300, copper = 100 }}
        diffusion = {{ steel = 1, copper = [[3, 1], [1, "2 + x"]] }}
        advection = [5, "-20*y"]
        source = {{ steel = "-u^2" }}
        exact = "2 + cos(20*x - 10*y + t) + abs(x - 0.1)"
        [boundary]
        left.dirichlet = 0
        hole.radiation = {{ emissivity = 1, ambient = 1, sigma = 0.1 }}
    """,
    "species": """
        mesh.cells = [8]
        study = { levels = 3, manufacture = true, integrals.product = "a*b" }
        species.a = { exact = "sin(3*x + t)", source = "a*b", coupling.b = 2, reaction = 1 }
        species.b = { exact = "exp(x - t)", diffusion = 0.1, boundary.left.neumann = "a - b" }
    """,
}


SHAPES = {
    "a cylinder with two materials": """
        mesh = { cells = [8, 8], coordinates = "axisymmetric", regions.core.x = [0, 0.5] }
        equation = { diffusion = { core = 3, rest = "1 + x" }, exact = "cos(2*x) * exp(y - t)" }
        boundary.top.robin = { h = 2, ambient = 0 }
        time.end = 0.2
    """,
    "a steady ball, read at a time": """
        mesh = { cells = [8], coordinates = "spherical" }
        equation = { diffusion = "1 + u^2", exact = "t * cos(2*x)", power = 5 }
        boundary.right.robin = { h = 2, ambient = 0 }
        steady.t = 0.5
    """,
    "upwinding": """
        mesh = { cells = [8], degree = 2 }
        equation = { advection = 1, diffusion = 1e-5, stabilize = true, exact = "sin(3*x + t)" }
        boundary.left.dirichlet = 0
        time.end = 0.2
    """,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPES)
def test_manufactured_data_follow_coordinates_and_upwinding(tmp_path, name):
    case = tmp_path / "case.toml"
    case.write_text(f"version = 1\nstudy = {{ levels = 3, manufacture = true }}\n{SHAPES[name]}")
    assert main(["study", str(case), "--out", str(tmp_path / "out"), "--quiet"]) == 0
    order = json.loads((tmp_path / "out" / "summary.json").read_text())["orders"]["L2"][-1]
    assert order == pytest.approx(3 if name == "upwinding" else 2, abs=0.15)


def test_a_steady_study_follows_flows_and_means(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fin.toml").write_text(
        "version = 1\nmesh.cells = [4]\nequation.reaction = 1\nboundary.left.dirichlet = 1\n"
        "study = { levels = 3, flows = ['left'], means = ['body', 'right'] }"
    )
    assert main(["study", "fin.toml", "--set", "equation.reaction=4"]) == 0
    summary = json.loads(Path("results/fin-study/summary.json").read_text())
    found = {name: entry["extrapolated"] for name, entry in summary["extrapolations"].items()}
    known = {"flow through left": 2 * np.tanh(2), "mean": np.tanh(2) / 2}
    assert found == pytest.approx(known | {"mean over right": 1 / np.cosh(2)}, rel=1e-4)
    assert "equation.reaction=4" in summary["title"]
    assert main(["study", "fin.toml", "--overwrite", "--refine", "time"]) == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", MANUFACTURED)
def test_manufactured_data_give_full_order(run, name):
    assert run("time.end = 0.2\n" + MANUFACTURED[name])["orders"]["L2"][-1] == pytest.approx(
        2, abs=0.1
    )


@pytest.mark.slow
def test_the_manufactured_example(run):
    orders = run(EXAMPLES / "study_manufactured.toml")["orders"]
    assert (orders["L2"][-1], orders["H1"][-1]) == pytest.approx((2, 1), abs=0.1)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_derivatives_match_differences(function):
    more = {
        "where": "x < 0.5, sqrt(0.5 - x), ",
        **dict.fromkeys(["atan2", "max", "min", "mod"], "x, "),
    }
    tree = Scope().parse(f"x^2 * {function}({more.get(function, '')}0.9 - x^2/2)")
    algebra, x = Algebra(), np.array([[0.2, 0.45, 0.9]])
    second = algebra.compile(algebra.convert(tree).diff(algebra.symbols["x"], 2))
    left, middle, right = (tree.evaluate({"x": x[0] + h}) for h in (-1e-4, 0, 1e-4))
    assert second(0.0, x) == pytest.approx((left - 2 * middle + right) / 1e-8, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("study.level = 3", "Did you mean 'levels'"),
        ("study.manufacture = true", "needs the key 'exact'"),
        ('equation.exact = "y"', "1D"),
        ("equation.exact = \"__import__('os')\"", "expected"),
        ("equation.exact = 1\nstudy.manufacture = true\nboundary.left.contact = 1", "a contact"),
        ("study.levels = 60", "too large"),
        ('study.integrals.q = "y*u"', "1D"),
    ],
)
def test_bad_cases_exit_with_2(run, capsys, tmp_path, text, cause):
    run(f"mesh.cells = [4]\ntime.end = 1\n{text}", code=2)
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
