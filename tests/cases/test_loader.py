import dataclasses

import numpy as np
import pytest

import eadams_fem as ea
from eadams_fem.cases.loader import load_case

BASE = "version = 1\nmesh.cells = [4]\ntime.end = 1\n"


@pytest.fixture
def load(tmp_path):
    def load(text, base=BASE, encoding="utf-8"):
        path = tmp_path / "case.toml"
        path.write_bytes((base + text).encode(encoding))
        return load_case(path)

    return load


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[equaton]", "unknown key 'equaton'. Did you mean 'equation'"),
        ("equation.difusion = 1", "equation: unknown key 'difusion'. Did you mean 'diffusion'"),
        ("equation.conductivity = 1", "Call it 'diffusion'"),
        ("equation.initial = '1 + u'", "equation.initial: this depends on u, but only t"),
        ("equation.latent_heat = 5", "equation.latent_heat: write it as { heat ="),
        ("equation.latent_heat.a = {heat = 1}", "latent_heat.a: the key 'solidus' is missing"),
        ("equation.latent_heat = {heat = 1, solidus = 0, liquidus = 0}", "a narrow range"),
        ("tables.k = [[0, 1]]", "tables.k: a table needs two or more rows"),
        ("tables.k = [[0, 1, 2], [3, 4, 5]]", "each an argument and its value"),
        ("tables.k = [[1, 1], [0, 2]]", "row 2: the argument 0 follows 1"),
        ("tables.k = {u = [0, 1], values = [1, 2]}", "Write rows ="),
        ("tables.k = {rows = [[0, 1], [1, 2]], file = 'k.csv'}", "cannot go with 'rows'"),
        ("tables.k = {file = 'k.csv', time = 1, argument = 1}", "two names for one key"),
        ("tables.h = [[0, 1], [0.5, 2]]\nequation.reaction = 'h(t)'", "runs from 0 to 0.5"),
        ("method = {kind = 'bdf', order = 6}", "method.order: is 6"),
        ("equation.diffusion = [1, 2]", "square list"),
        ("equation.source = true", "expected a number or an expression"),
        ("equation.source = nan", "comes to nan"),
        ("equation.source = u - u^3", "line 4.*go in quotes"),
        ("equation.diffusion = 0,5", "decimals with a point"),
        ("title = “a”", "straight quotes"),
        ("equation.source = 'y'", "source uses y, but the mesh is 1D"),
        ("boundary.left = {dirichlet = 0, neumann = 1}", "boundary.left: .*no other condition"),
        ("boundary.left.dirichlet = 'u'", "depends on u"),
        ("boundary.left.robin = {h = 1}", "'ambient' is missing"),
        ("boundary.left.radiation = {emissivity = 80, ambient = 0}", r"lie in \[0, 1\]"),
        ("parameters.t = 1", "parameters.t: the name 't' is already in use"),
        ("parameters.a = 'a + 1'", "unknown name 'a'"),
        ("species.x.diffusion = 1", "'x' is already in use"),
        ("species.a.coupling.b = 1", "species.a.coupling: unknown key 'b'"),
        ("species.a.source = 'u'", "unknown name 'u'"),
        ("species.a = {}\nequation.source = 1", r"goes in each \[species.NAME\]"),
        ("tables.p = 'absent.csv'", "tables.p: cannot read .*absent.csv"),
        ("mesh.file = 'a.msh'", "cannot go with 'file'"),
        ("mesh.refine = 30", "too large"),
        ("mesh.refine = 2\nmesh.max_cells = 15", "too large.*max_cells"),
        ("mesh.degree = 1.0", "whole number"),
        ("time.start = 1", "later than start"),
        ("steps.count = 5", 'goes with kind = "uniform"'),
        ("steps.kind = 'adaptve'", "Did you mean 'adaptive'"),
        ("output.every = 1e-320", "limit is 100,000"),
        ("output.count = 20000", "fields = false"),
        ("output.times = [2]", "from 0 to 1"),
        ("output = {count = 2, every = 1}", "only one"),
        ("probes.a = [0, 1]", "probes.a: 2 coordinate"),
        pytest.param("title = " + "[" * 5000, "nested", id="deep"),
    ],
)
def test_refusals_name_the_file_the_key_and_the_cause(load, text, message):
    with pytest.raises(ea.InputError, match=f"case.toml: .*{message}"):
        _ = load(text).problem


def test_the_version_is_checked(load):
    with pytest.raises(ea.InputError, match="version 2"):
        load("version = 2\nnovelty = 1", base="")
    with pytest.raises(ea.InputError, match="version = 1"):
        load("", base=BASE.removeprefix("version = 1"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_encodings(load, encoding):
    assert load("title = '20 °C'\r\n", encoding=encoding).title == "20 °C"


def test_a_code_page_is_named(load):
    with pytest.warns(UserWarning, match=r"line 4: .*cp1252.*20 °C.*UTF-8"):
        assert load("title = '20 °C – Öl'", encoding="cp1252").title == "20 °C – Öl"
    with pytest.raises(ea.InputError, match=r"line 5: .*UTF-8"):
        load("title = 'Ã¼'\n# °", encoding="cp1252")


def test_output_times(load):
    assert load("output.every = 0.3").save_at.tolist() == [0, 0.3, 0.6, 0.9, 1]
    assert load("output.every = '1/49'").save_at.size == 50
    assert load("output.count = 11").save_at.tolist() == [n / 10 for n in range(11)]


def test_tables_lie_beside_the_case_and_give_breakpoints(load, tmp_path):
    text = "time.breakpoints = [0.1]\ntables.p = 'p.csv'\nboundary.left.neumann = 'p(t)'"
    (tmp_path / "p.csv").write_text("0,0\n0.25,1\n2,1")
    case = load(text)
    assert case.breakpoints == [0.1, 0.25]
    assert load(text + "\ncheckpoints.every = 5 # often").fingerprint == case.fingerprint
    (tmp_path / "p.csv").write_text("0,0\n0.25,2\n2,1")
    assert load(text).fingerprint != case.fingerprint


def test_parts_of_a_case_can_be_replaced(load):
    case = load("equation.source = 1\nequation.exact = 't + x'\nstudy.anything = [1, 'a']")
    assert case.study == {"anything": [1, "a"]}
    assert case.exact()(2.0, np.array([[0.0, 1.0]])).tolist() == [2, 3]
    equation = dataclasses.replace(case.equations["u"], source=lambda t, x: 3 + 0 * x[0])
    problem = case.variant(mesh=ea.BoxMesh([2]), refine=2, equations={"u": equation})
    assert ea.solve(problem, case.span).u[-1] == pytest.approx(np.full(9, 3.0), rel=1e-4)


def test_a_loaded_case_has_its_problem_and_solves_it(tmp_path):
    path = tmp_path / "decay.toml"
    path.write_text(
        "version = 1\n[mesh]\ncells = [4]\n[equation]\ninitial = 3\nreaction = 2\n"
        "[time]\nend = 1\n[output]\ncount = 5\n[probes]\nmiddle = [0.5]\n"
    )
    case = ea.load_case(path)
    assert isinstance(case.problem, ea.Problem) and case.problem is case.problem
    assert (case.title, case.span, case.probes) == ("decay", (0, 1), {"middle": [0.5]})
    for solution, count in ((case.solve(), 5), (case.solve(save_at=[0.3]), 1)):
        assert len(solution.t) == count
        np.testing.assert_allclose(solution.u[:, 2], 3 * np.exp(-2 * solution.t), rtol=1e-6)
    assert list(tmp_path.iterdir()) == [path]
