"""The command of release 0.1.0: its flags, the case keys it reads, and the keys it writes."""

import csv
import re
from pathlib import Path

import pytest
import skfem

from eadams_fem.cli.main import main
from tests.io.reading import read_series, read_summary
from tests.release.test_interface import PAPER_TOTALS, STATS, assert_keys

FLAGS = {
    "run": "--out --overwrite --resume --quiet --petsc",
    "study": "--out --refine --levels --overwrite --resume --quiet --petsc",
    "paper": "--out --quick --backend --petsc",
    "doctor": "--petsc",
}
SMALL = """
mesh.cells = [4]
equation = { initial = "cos(pi*x)", exact = "cos(pi*x) * exp(-pi^2 * t)" }
time.end = 0.1
probes.p = [0.25]
output = { count = 2, plots = false }
"""
#: Together they hold every key and every name in an expression.
CASES = {
    "scalar": """
        title = "Every term"
        [parameters]
        a = "sin(1) + cos(1) + tan(1) + asin(1) + acos(1) + atan(1) + sinh(1) + cosh(1) + tanh(1)"
        b = "exp(1) + log(2) + log10(2) + sqrt(2) + abs(-1) + sign(1) + floor(1.5) + ceil(1.5)"
        c = "erf(1) + erfc(1) + atan2(1, 2) + min(1, 2) + max(1, 2) + mod(3, 2) + pi**2 / 2^2"
        d = "where(1 < 2, 1, 0) + (1 <= 2) + (2 > 1) + (2 >= 1)"
        [tables]
        short = "power.csv"
        numbered = { file = "power.csv", time = 1, value = 2, interpolation = "linear" }
        strict = { file = "power.csv", outside = "error", decimal = "." }
        [tables.long]
        file = "power.csv"
        time = "t"
        value = "power"
        interpolation = "previous"
        outside = "hold"
        breakpoints = false
        [mesh]
        cells = [1, 1, 1]
        lower = [0, 0, 0]
        upper = [1, 2, 1]
        cell = "cube"
        refine = 1
        degree = 1
        lumped = true
        max_cells = 100
        [equation]
        capacity = 2
        diffusion = [[1, 0, 0], [0, "1 + x", 0], [0, 0, 1]]
        advection = ["y", "z", 0]
        reaction = 1
        source = "a + b + c + d + short(t) + numbered(t) + strict(t) + long(t) - u"
        initial = 1
        source_at = "quadrature"
        one_sided_lipschitz = 0
        [boundary]
        left.dirichlet = 1
        right.neumann = 1
        top.robin = { h = 1, ambient = 0 }
        bottom.radiation = { emissivity = 0.5, ambient = 1, absolute_zero = -1, sigma = 0.01 }
        front.neumann = 0
        back.neumann = 0
        [time]
        start = 0.1
        end = 0.2
        breakpoints = [0.15]
        [steps]
        kind = "adaptive"
        rtol = 1e-3
        atol = 1e-6
        first_step = 1e-3
        max_step = 0.1
        max_steps = 1000
        caution = 2
        [solver]
        backend = "scipy"
        phi = "auto"
        estimate_error = true
        [output]
        every = 0.05
        fields = false
        plots = false
        [checkpoints]
        every = 100
    """,
    "regions": """
        mesh = { file = "mesh.npz", degree = 2 }
        time.end = 0.1
        method = { kind = "eadams2", start = "exponential" }
        steps = { kind = "grid", times = [0, 0.05, 0.1] }
        output = { times = [0.1], plots = false }
        [equation]
        capacity = { a = 1, b = 2 }
        diffusion = { a = 1, b = 2 }
        advection = { a = [1, 0] }
        reaction = { a = 1 }
        source = { b = 1 }
        initial = { a = 0, b = 1 }
    """,
    "algorithm1": SMALL
    + """
        method = { kind = "eadams2", start = "trapezoidal" }
        paper_estimators = { epsilon = 1.75, theta = 0.125, lam = 0, mu = 0, lipschitz = 0 }
        [steps]
        kind = "algorithm1"
        tol = 1
        first_step = 0.01
        max_step = 0.05
        delta1 = 0.25
        delta2 = 0.6
        delta3 = 0.5
        max_steps = 1000
    """,
    "species": """
        mesh = { cells = [3, 3], cell = "simplex", periodic = ["y"] }
        equation.source_at = "nodes"
        time.end = 0.1
        method = { kind = "eadams", order = 2 }
        steps = { kind = "uniform", count = 4 }
        output = { count = 2, plots = false }
        probes.p = [0.5, 0.5]
        [species.a]
        capacity = 1
        diffusion = 1
        advection = [1, 0]
        reaction = 1
        source = "-a * b"
        initial = 1
        exact = 1
        boundary.left.dirichlet = 1
        [species.b]
        coupling = { a = -2 }
        exact = 0
    """,
}


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("power.csv").write_text("t,power\n0,1\n1,2\n")
    regions = {"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5}
    skfem.MeshTri().refined(1).with_subdomains(regions).save_npz("mesh.npz")


def execute(command, case, *flags):
    Path("case.toml").write_text("version = 1\n" + case)
    assert main([command, "case.toml", "--out", "out", "--quiet", *flags]) == 0
    return read_summary(Path("out"))


def columns(name):
    return next(csv.reader(Path("out", name).read_text().splitlines()))


def files():
    return [path.name for path in Path("out").iterdir()]


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, capsys):
    assert main([command, "--help"]) == 0
    assert_keys(re.findall(r"--[\w-]+", capsys.readouterr().out), FLAGS[command])


def test_the_version_flag(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out.startswith("eadams ")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scalar", "regions"])
def test_case_keys(name):
    assert execute("run", CASES[name])["status"] == "finished"


def test_the_keys_of_the_papers_method():
    assert_keys(execute("run", CASES["algorithm1"])["paper_estimators"], PAPER_TOTALS)


def test_the_keys_and_columns_of_species():
    assert execute("run", CASES["species"])["species"] == ["a", "b"]
    assert_keys(columns("probes.csv"), "t a@p b@p")
    assert_keys(columns("history.csv"), "min(a) max(a) min(b) max(b)")


def test_what_a_run_writes():
    summary = execute("run", SMALL.replace("plots = false", "plots = true, space_indicator = true"))
    assert summary["format"] == "eadams-run"
    assert_keys(summary, "version eadams status message title span species notes mesh reached")
    assert_keys(summary, "saved_times tolerance tolerance_met error_estimate error_bound")
    assert_keys(summary, "error_to_exact stats probes paper_estimators space_error")
    assert_keys(summary["notes"], "case fingerprint")
    assert_keys(summary["mesh"], "dimension cell cells nodes degree regions")
    assert_keys(summary["stats"], STATS)
    assert_keys(summary["space_error"], "indicator relative rms time_rms dominant advice")
    assert_keys(summary["space_error"], "worst_cell region_shares")
    assert_keys(columns("probes.csv"), "t p")
    assert_keys(columns("history.csv"), "t error_estimate error_bound error_to_exact min(u) max(u)")
    assert_keys(files(), "solution.pvd fields solution.png steps.png error.png probes.png")
    last = read_series(Path("out"))[-1]
    assert "u" in last.fields and "space_indicator" in last.cell_data


def test_regions_are_written():
    assert list(execute("run", CASES["regions"])["mesh"]["regions"]) == ["a", "b"]
    assert "region" in read_series(Path("out"))[-1].cell_data


def test_what_a_study_writes():
    summary = execute("study", SMALL, "--refine", "both", "--levels", "3", "--overwrite")
    assert summary["format"] == "eadams-study"
    assert_keys(summary, "version eadams status message title refine notes")
    assert_keys(summary["orders"], "L2 H1 energy indicator time_rms")
    assert_keys(summary["extrapolations"]["p"], "value order extrapolated gci asymptotic verdict")
    assert_keys(summary["levels"][-1], "figures quantities time_errors space_error")
    figures = """cells nodes steps h k tolerance tightening largest L2 H1 rms energy indicator
        relative effectivity space_rms time_rms"""
    assert_keys(summary["levels"][-1]["figures"], figures)
    assert_keys(columns("levels.csv"), figures)
    assert_keys(files(), "tables.md tables.tex convergence.png convergence.pdf")


def test_the_keys_of_a_study():
    case = """
        mesh.cells = [2, 2]
        equation.exact = "t + x^2"
        time.end = 0.1
        output.count = 2
        [study]
        refine = "adaptive"
        levels = 3
        target = 10
        fraction = 0.4
        manufacture = true
        integrals.heat = "u"
    """
    assert "heat" in execute("study", case)["levels"][0]["quantities"]
    assert_keys(files(), "mesh.npz mesh.png marked.npz")
