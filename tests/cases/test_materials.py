"""Case files with coefficients that depend on t and u."""

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import eadams_fem as ea
from eadams_fem.cases.curves import as_curve, with_ends_held
from eadams_fem.cases.expressions import Scope
from eadams_fem.cases.study import first_problem
from eadams_fem.cases.tables import inline_table
from eadams_fem.cli.main import main

SCOPE = Scope()
SCOPE.define("k", inline_table("k", [[-1, 3], [0.5, 1], [0.5, 2], [2, 4]]))
SCOPE.define("s", inline_table("s", [[0, 1], [1, 5], [1, 6], [3, 2]], interpolation="previous"))


@pytest.fixture
def write(tmp_path):
    skfem.MeshLine().refined(2).with_subdomains(
        {"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5}
    ).save_npz(tmp_path / "halves.npz")

    def write(text, mesh="cells = [4]"):
        path = tmp_path / "case.toml"
        head = "version = 1\ntime.end = 0.5\noutput = { count = 2, plots = false }\n"
        path.write_text(f"{head}mesh = {{ {mesh} }}\n{text}")
        return path

    return write


LINES = st.sampled_from(["u", "-u", "u + 0.3", "(1 - u)/2", "3*u - 2"])
STEPS = st.builds(
    str.format, st.sampled_from(["s({})", "(1 + ({} < 0.4))", "(2 - (1 >= {}))"]), LINES
)
JOINS = [
    "({0} + {1})",
    "(-{0} - 2*{1})",
    "({0} * {2})",
    "({0}/{2} + 1)",
    "where({2} > 1, {0}, {1})",
]
CURVES = st.recursive(
    st.builds("k({})".format, LINES) | STEPS,
    lambda parts: st.builds(str.format, st.sampled_from(JOINS), parts, parts, STEPS),
    max_leaves=4,
)


@given(CURVES)
def test_what_is_piecewise_linear_in_u_becomes_the_same_curve(text):
    tree, u = with_ends_held(SCOPE.parse(text)), np.linspace(-2 * np.pi, 8, 401)
    assert_allclose(as_curve(tree, "u")(u), tree.evaluate({"u": u}), atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "u",
        "k(u)*k(u)",
        "1/k(u)",
        "k(u*u)",
        "k(k(u))",
        "k(u) + u",
        "x*k(u)",
        "k(u) + t",
        "exp(k(u))",
        "min(k(u), 2)",
        "k(u) < 2",
        "1/(u < 1)",
    ],
)
def test_nothing_else_becomes_a_curve(text):
    assert as_curve(with_ends_held(SCOPE.parse(text)), "u") is None


def test_every_key_means_what_python_does(write, tmp_path):
    (tmp_path / "k.csv").write_text("k;T\n1,5;0\n0,5;1\n")
    text = """
        method = { kind = "bdf", order = 2 }
        steps = { kind = "uniform", count = 3 }
        tables = { k = { file = "k.csv", argument = "T" }, c = [[0, 1], [1, "1 + 2"]] }
        [species.v]
        capacity = { a = "2 * c(v)", b = "1 + t + w^2" }
        diffusion = { a = "k(v - 0.5)", b = [["1 + v*w"]] }
        latent_heat.b = { heat = 2, solidus = 0.7, liquidus = 1.2 }
        advection = ["t * v"]
        coupling.w = "c(w)"
        initial = "2 * x"
        boundary.left.robin = { h = "1 + t", ambient = 1 }
        boundary.right.radiation = { emissivity = "k(v) / 2", ambient = "t", sigma = 0.1 }
        [species.w]
        latent_heat = { heat = 1, solidus = 0, liquidus = 2 }
        reaction = "v"
        initial = 1
    """
    case = ea.load_case(write(text, 'file = "halves.npz"'))
    v = ea.Species(
        capacity={"a": ea.Curve([0, 1], [2, 6]), "b": lambda t, x, u: 1 + t + u[1] ** 2},
        diffusion={"a": ea.Curve([0.5, 1.5], [1.5, 0.5]), "b": lambda t, x, u: 1 + u[0] * u[1]},
        latent_heat={"b": ea.LatentHeat(2, 0.7, 1.2)},
        advection=lambda t, x, u: [t * u[0]],
        coupling={"w": lambda t, x, u: 1 + 2 * u[1].clip(0, 1)},
        initial=lambda x: 2 * x[0],
        robin={"left": (lambda t, x: 1 + t, 1)},
        radiation={
            "right": ea.Radiation(ea.Curve([0, 1], [0.75, 0.25]), lambda t, x: t, sigma=0.1)
        },
    )
    w = ea.Species(latent_heat=ea.LatentHeat(1, 0, 2), reaction=lambda t, x, u: u[0], initial=1)
    problem = ea.Problem(case.mesh, species={"v": v, "w": w})
    expected = ea.solve(problem, (0, 0.5), method=ea.BDF(2), steps=ea.Uniform(3))
    assert case.problem.species["v"].capacity["a"] == v.capacity["a"]
    assert case.problem.species["v"].diffusion["a"] == v.diffusion["a"]
    assert_allclose(case.solve().u, expected.u, atol=1e-7)


def test_a_property_holds_its_ends_unless_the_case_forbids_it(write):
    def solve(options, terms):
        table = f"tables.c = {{ rows = [[-1, 2], [1, 2]]{options} }}"
        return ea.load_case(write(f"{table}\nequation = {{ {terms} }}")).solve()

    assert_allclose(solve("", "capacity = 'c(u) * (1 + 0*x)', source = 8").u[-1], 2)
    with pytest.raises(ea.SolveError, match="c runs from -1 to 1, but is needed at 1") as caught:
        solve(", outside = 'error'", "capacity = 'c(u)', source = 8")
    assert caught.value.time == pytest.approx(0.25, abs=0.01)
    with pytest.raises(ea.InputError, match="c runs from -1 to 1"):
        solve("", "source = '4 * c(u)'")


@pytest.mark.parametrize(
    ("text", "engine", "bounded"),
    [
        ("equation.diffusion = '1 + x'", "exponential, as the coefficients are fixed", True),
        ("[method]", "exponential, as it was asked for", True),
        ("method.kind = 'bdf'", "implicit, as it was asked for", False),
        ("equation.diffusion = '1 + t'", "implicit, as diffusion depends on t", False),
    ],
)
def test_the_report_names_the_engine(write, tmp_path, capsys, text, engine, bounded):
    assert main(["run", str(write(text)), "--out", str(tmp_path / "out")]) == 0
    report = capsys.readouterr().out
    assert engine in report and (", bound" in report) == bounded


def test_an_exponential_method_is_refused_in_the_words_of_a_case(write, tmp_path, capsys):
    case = write("method.order = 2\nequation.capacity = '1 + u'")
    assert main(["run", str(case), "--out", str(tmp_path / "out")]) == 2
    assert 'capacity depends on u. Set kind = "bdf"' in capsys.readouterr().err


MANUFACTURED = {
    "expressions": """
        boundary.left.robin = { h = "1 + t*u", ambient = 0 }
        boundary.right.radiation = { emissivity = "1/(1 + u)", ambient = 1, sigma = 0.1 }
        [equation]
        capacity = "1 + t + u^2"
        diffusion = [["1 + t*x + u^2/4"]]
        advection = ["u - t"]
        reaction = "t * u"
        exact = "2 + sin(2*x + t)"
    """,
    "species and regions": """
        [species.v]
        diffusion = { a = "1 + w", b = "2 + v*t" }
        coupling.w = "v"
        exact = "sin(2*x + t)"
        [species.w]
        capacity = "2 + v"
        exact = "exp(x - t)"
    """,
    "tables and latent heat": """
        tables.k = [[0, 1], [4, 3]]
        [equation]
        capacity = "2 * k(u)"
        diffusion = "k(u)"
        latent_heat = { heat = 5, solidus = 0, liquidus = 4 }
        exact = "2 + sin(2*x + t)"
    """,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "degree"),
    [*((name, 2) for name in MANUFACTURED), ("expressions", 1), ("tables and latent heat", 1)],
)
def test_manufactured_solutions_have_full_order(write, name, degree):
    case = ea.load_case(
        write(MANUFACTURED[name], f'file = "halves.npz", degree = {degree}, refine = 1')
    )
    options = {"exact": case.exact(), "steps": ea.Uniform(2), "estimate_error": False}
    study = ea.study(first_problem(case, True), (0, 0.1), levels=2, **options)
    assert study.orders("L2")[-1] == pytest.approx(degree + 1, abs=0.15)
    assert study.orders("energy")[-1] == pytest.approx(degree, abs=0.15)
    assert study.levels[-1].figures["effectivity"] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("capacity = 'k(u)', exact = '2*x'", "passes a jump in capacity"),
        ("diffusion = '1 + (u < 0.5)', exact = 'x'", "passes a jump in diffusion"),
        ("diffusion = 'max(u, 1)', exact = 'x + t'", "or a corner"),
        ("diffusion = 'k(x + 0.5)', exact = 'x'", "passes a jump in diffusion"),
        ("latent_heat = { heat = 1, solidus = 0.9, liquidus = 2 }, exact = 'x'", "melting range"),
        ("exact = 'k(x)'", "a table cannot be differentiated"),
    ],
)
def test_what_cannot_be_manufactured_is_refused(write, terms, message):
    case = ea.load_case(write(f"tables.k = [[0, 1], [1, 1], [1, 2]]\nequation = {{ {terms} }}"))
    with pytest.raises(ea.InputError, match=message):
        first_problem(case, True)
