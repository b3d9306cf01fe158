import numpy as np
import pytest

import eadams_fem as ea
from eadams_fem.cli.main import main
from tests.io.reading import assert_times, contents, read_csv, read_series, read_summary

HEAD = "version = 1\ntime.end = 1\noutput = {count = 3, plots = false}\n"
DECAY = "mesh.cells = [4]\nequation = {reaction = 1, initial = 1}\nprobes.p = [0.5]\n"

# Each has a solution that its elements hold exactly, so only the time error is left.
KNOWN = {
    "tensor, advection and reaction": """
        mesh = {cells = [3, 3], lower = [-1, 0], upper = [1, 2], degree = 2}
        parameters.s = "x*y*cos(t)"
        boundary.boundary.dirichlet = "s"
        [equation]
        capacity = 2
        diffusion = [[2, 0.5], [0.5, "1 + x^2"]]
        advection = [1, "x"]
        reaction = 3
        source = "-2*x*y*sin(t) + (y + x^2 - 1)*cos(t) + 3*s"
        source_at = "quadrature"
        initial = "s"
        exact = "s"
    """,
    "flux, convection and radiation": """
        mesh = {cells = [2], refine = 1, lumped = true}
        equation = {source = 1, initial = "1 + x", exact = "1 + x + t"}
        boundary.left.robin = {h = 2, ambient = "t"}
        boundary.left.neumann = 1
        [boundary.right.radiation]
        emissivity = 0.5
        sigma = 0.1
        absolute_zero = -1
        ambient = "((3 + t)^4 + 20)^0.25 - 1"
    """,
    "periodic species": """
        mesh = {cells = [3, 2, 2], cell = "cube", periodic = ["x", "z"]}
        species.a = {initial = 1, coupling = {b = 1}, exact = "cos(t)"}
        species.b = {source = "a", exact = "sin(t)"}
        equation.one_sided_lipschitz = 0.5
    """,
    "table and pulse": """
        mesh.cells = [2]
        tables.ramp = "ramp.csv"
        equation.source = "ramp(t) + 1000 * (0.7 < t < 0.701)"
        equation.exact = "t - 0.25 + max(0.5 - t, 0)^2 + (t > 0.701)"
    """,
}


@pytest.fixture
def run(tmp_path):
    def run(text, *options):
        (tmp_path / "case.toml").write_text(HEAD + text)
        return main(["run", str(tmp_path / "case.toml"), "--out", str(tmp_path / "out"), *options])

    return run


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_known_solutions(run, tmp_path, name):
    (tmp_path / "ramp.csv").write_text("t;q\n0;0\n0,5;1\n1;1\n")
    assert run("steps.rtol = 1e-6\n" + KNOWN[name]) == 0
    summary = read_summary(tmp_path / "out")
    assert summary["tolerance_met"]
    assert summary["error_to_exact"] <= summary["tolerance"] < 1e-5


@pytest.mark.parametrize(
    ("settings", "steps"),
    [
        ("method.order = 3\nsteps = {kind = 'uniform', count = 7}", 7),
        ("steps = {kind = 'grid', times = [0, 0.2, 1]}\nsolver.estimate_error = false", 2),
        (
            "solver = {backend = 'scipy', phi = 'pade'}\n"
            "method = {kind = 'eadams2', start = 'exponential'}",
            None,
        ),
        (
            "method.kind = 'eadams2'\n"
            "steps = {kind = 'algorithm1', tol = 1e-4, first_step = 0.01, max_step = 0.1}",
            None,
        ),
    ],
)
def test_methods_and_steps(run, tmp_path, settings, steps):
    assert run(DECAY + settings) == 0
    assert steps in (None, read_summary(tmp_path / "out")["stats"]["steps"])
    t, p = read_csv(tmp_path / "out" / "probes.csv").T
    assert p == pytest.approx(np.exp(-t), rel=1e-4)


def test_the_papers_estimators_reach_the_summary(run, tmp_path):
    case = """
        mesh = {cells = [2], degree = 2}
        boundary.boundary.dirichlet = 0
        equation = {initial = "x*(1-x)", source = "(x*(1-x) + 2)*exp(t)", exact = "x*(1-x)*exp(t)"}
        method.kind = "eadams2"
        steps = {kind = "uniform", count = 20}
        [paper_estimators]
    """
    assert run(case) == 0
    assert read_summary(tmp_path / "out")["paper_estimators"]["ei_U"] > 1


def test_an_earlier_result_is_replaced_only_when_asked(run, tmp_path, capsys):
    out = tmp_path / "out"
    assert run(DECAY, "--resume") == 0
    before = contents(out)
    other = DECAY.replace("initial = 1", "initial = 2")
    for text, options, code, message in [
        (DECAY, [], 2, "--overwrite"),
        (DECAY, ["--resume"], 0, "has finished"),
        (other, ["--resume"], 2, "another case"),
        (other + "boundary.lft.dirichlet = 0", ["--overwrite"], 2, "left"),
        (other + "probes.q = [2]", ["--overwrite"], 2, "outside"),
        (other + "boundary.left.neumann = 'log(-1 - t)'", ["--overwrite"], 2, "neumann"),
    ]:
        capsys.readouterr()
        assert run(text, *options) == code
        assert message in "".join(capsys.readouterr())
        assert contents(out) == before
    assert run(other, "--overwrite") == 0
    assert_times(out, [0, 0.5, 1])
    assert read_series(out)[0].fields["u"] == pytest.approx(2)


def test_the_spatial_indicator_is_written(run, tmp_path, capsys):
    case = "mesh.cells = [8]\nequation.source = 1\nboundary.boundary.dirichlet = 0"
    (tmp_path / "case.toml").write_text(
        HEAD.replace("plots", "space_indicator = true, plots") + case
    )
    out = tmp_path / "out"
    for _ in range(2):
        assert main(["run", str(tmp_path / "case.toml"), "--out", str(out), "--overwrite"]) == 0
        first, _, last = (entry.cell_data["space_indicator"] for entry in read_series(out))
        assert not first.any()
        assert np.linalg.norm(last) == pytest.approx(read_summary(out)["space_error"]["indicator"])
        assert "spatial error dominates" in capsys.readouterr().out


@pytest.mark.slow
def test_a_failed_run_exits_with_1_and_one_message(run, tmp_path, capsys):
    assert run("mesh.cells = [2]\nequation = {source = 'u^2', initial = 1.5}", "--quiet") == 1
    message = read_summary(tmp_path / "out")["message"]
    assert capsys.readouterr() == ("", f"eadams: error: {message}\n")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["--version"], 0, f"eadams {ea.__version__}"),
        (["run", "--help"], 0, "--resume"),
        ([], 2, "eadams --help"),
        (["rnu"], 2, "Did you mean 'run'"),
        (["run"], 2, "CASE.toml"),
        (["run", "absent.toml", "--out", "out"], 2, "cannot read absent.toml"),
        (["doctor"], 0, "no problem found"),
    ],
)
def test_usage(arguments, code, message, capsys):
    assert main(arguments) == code
    assert message in capsys.readouterr()[code > 0]


def test_a_failure_before_the_first_step_reaches_the_summary(run, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "fields").write_text("not a folder")
    assert run(DECAY) == 1
    summary = read_summary(tmp_path / "out")
    assert summary["status"] == "failed" and "fields" in summary["message"]


def test_an_exact_solution_may_be_singular_at_the_start(run, tmp_path):
    assert run("mesh.cells = [2]\nequation = {source = 1, exact = 't^2 / t'}") == 0
    assert np.isnan(read_csv(tmp_path / "out" / "history.csv")[0, 3])
    assert read_summary(tmp_path / "out")["error_to_exact"] < 1e-4


def test_the_result_folder_cannot_be_a_file(run, tmp_path, capsys):
    (tmp_path / "out").write_text("mine")
    assert run(DECAY, "--overwrite") == 2
    assert "is a file" in capsys.readouterr().err
