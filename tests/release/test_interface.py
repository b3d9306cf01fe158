"""The Python interface of release 0.1.0. The lists never change; additions do not concern them."""

import dataclasses
import inspect

import numpy as np
import pytest

import eadams_fem as ea
from tests.release import runs

NEEDED = inspect.Parameter.empty
TERMS = {"capacity": 1, "diffusion": 1, "initial": 0} | dict.fromkeys(
    ["advection", "reaction", "source", "dirichlet", "neumann", "robin"]
)
RUN = {"problem": NEEDED, "span": NEEDED}
STEPPING = {"breakpoints": (), "estimate_error": True, "phi": "auto"} | dict.fromkeys(
    ["method", "steps", "backend"]
)

#: The positional parameters in their order, then those given by keyword only; with defaults.
SIGNATURES = {
    "Adaptive": (
        {"rtol": 1e-4, "atol": 0},
        {"first_step": None, "max_step": None, "max_steps": 100_000, "caution": 1},
    ),
    "Algorithm1": (
        dict.fromkeys(["tol", "first_step", "max_step"], NEEDED)
        | {"delta1": 1 / 4, "delta2": 2 / 3, "delta3": 1 / 2},
        {"max_steps": 100_000},
    ),
    "BoxMesh": (
        {"cells": NEEDED, "lower": None, "upper": None, "cell": "simplex", "periodic": ()},
        {},
    ),
    "Checkpoints": ({"directory": NEEDED}, {"every": 600, "resume": False, "overwrite": False}),
    "EAdams": ({"order": None}, {}),
    "EAdams2": ({"start": "trapezoidal"}, {}),
    "Grid": ({"times": NEEDED}, {}),
    "MatrixProblem": (
        {},
        dict.fromkeys(["mass", "stiffness", "initial"], NEEDED)
        | dict.fromkeys(["load", "one_sided_lipschitz", "comm"]),
    ),
    "PaperEstimators": (
        {},
        {"exact": None, "epsilon": 7 / 4, "theta": 1 / 6, "lam": 0, "mu": None, "lipschitz": None},
    ),
    "Problem": (
        {"mesh": NEEDED},
        TERMS
        | {"degree": 1, "lumped": False, "refine": 0, "source_at": "auto", "breakpoints": ()}
        | dict.fromkeys(["species", "mass_form", "stiffness_form", "one_sided_lipschitz", "comm"]),
    ),
    "Results": (
        {"directory": NEEDED},
        {"overwrite": False, "fields": True, "plots": True, "title": "", "extras": ()}
        | dict.fromkeys(["probes", "exact", "notes"]),
    ),
    "SpatialIndicator": ({}, {}),
    "Species": ({}, TERMS | {"coupling": None}),
    "Uniform": ({"n": NEEDED}, {}),
    "iterate": (RUN, STEPPING),
    "phi_combination": (
        dict.fromkeys(["mass", "stiffness", "k", "vectors"], NEEDED),
        {"rtol": 1e-8, "phi": "auto", "backend": None, "comm": None, "stats": None},
    ),
    "read_mesh": ({"path": NEEDED}, {"labels": None}),
    "solve": (
        RUN,
        STEPPING
        | {"progress": False, "monitors": (), "keep": "all"}
        | dict.fromkeys(["save_at", "paper_estimators", "checkpoints"]),
    ),
    "study": (
        RUN,
        {"refine": "space", "fraction": 0.5, "resume": False, "overwrite": False, "title": ""}
        | dict.fromkeys(["levels", "exact", "probes", "integrals", "target", "max_cells"])
        | dict.fromkeys(["directory", "on_level"]),
    ),
}
STATS = """steps rejected passes load_evaluations linear_solves factorizations phi_substeps phi
    linear_solver backend ranks unknowns"""
PAPER_TOTALS = "E_U E_U_H E_Rf E_R E_f lower upper err_T err_max err_1 err_1_true ei_L ei_U"


def assert_has(holder, names):
    assert [name for name in names.split() if not hasattr(holder, name)] == []


def assert_keys(keys, names):
    assert [name for name in names.split() if name not in keys] == []


def exact(t, x):
    return np.exp(-(np.pi**2) * t) * np.sin(np.pi * x[0])


@pytest.fixture
def problem():
    return ea.Problem(ea.BoxMesh([4]), initial=lambda x: exact(0, x), dirichlet={"boundary": 0})


def test_names():
    names = " ".join(SIGNATURES) + " Solution Step EAdamsError InputError SolveError"
    assert_keys(ea.__all__, names)
    assert_has(ea, names + " __version__")


@pytest.mark.parametrize("name", SIGNATURES)
def test_parameters_keep_their_names_order_and_defaults(name):
    positional, keywords = SIGNATURES[name]
    released, signature = positional | keywords, inspect.signature(getattr(ea, name))
    assert list(signature.parameters)[: len(positional)] == list(positional)
    signature.bind(*positional, **keywords)
    signature.bind(**released)
    signature.bind(**{key: value for key, value in released.items() if value is NEEDED})
    defaults = {key: value for key, value in released.items() if value is not NEEDED}
    assert {key: signature.parameters[key].default for key in defaults} == defaults


def test_settings_can_be_read_back_and_replaced(problem):
    for settings in (
        problem,
        *(ea.Species(), ea.BoxMesh([2]), ea.Checkpoints("unused"), ea.PaperEstimators()),
        *(ea.Adaptive(), ea.Algorithm1(1, 0.1, 0.1), ea.Uniform(2), ea.Grid([0, 1])),
        *(ea.EAdams(), ea.EAdams2()),
    ):
        positional, keywords = SIGNATURES[type(settings).__name__]
        assert_has(dataclasses.replace(settings), " ".join(positional | keywords))


def test_a_solution(problem):
    paper = ea.PaperEstimators(exact=exact)
    solution = ea.solve(problem, (0, 0.1), steps=ea.Uniform(4), paper_estimators=paper)
    assert isinstance(solution, ea.Solution)
    assert_has(solution, "t u x species error_estimate error_bound tolerance")
    assert_has(solution, "step_times step_orders")
    assert solution.probe(points=[[0.5]]).shape == (2, 1) and solution.gather().shape == (2, 5)
    assert_has(solution.stats, STATS)
    assert_has(solution.paper, "t sigma")
    assert_keys(solution.paper.totals(), PAPER_TOTALS)
    assert_keys(solution.paper.terms, "E_U E_Rf E_R E_f err")


def test_a_step(problem):
    for step in ea.iterate(problem, (0, 0.1), steps=ea.Uniform(2)):
        assert isinstance(step, ea.Step)
        assert_has(step, "number start t order error_estimate error_bound")
        np.testing.assert_allclose(step.at(t=step.t), step.u)
    assert step.number == 2


@pytest.mark.parametrize("phi", ["auto", "shift-invert", "polynomial", "pade"])
def test_the_choices_of_phi_and_backend(problem, phi, backend):
    assert ea.solve(problem, (0, 0.1), phi=phi, backend=backend).stats.backend == backend


def test_errors():
    assert issubclass(ea.InputError, ea.EAdamsError) and issubclass(ea.InputError, ValueError)
    assert issubclass(ea.SolveError, ea.EAdamsError)
    with pytest.raises(ea.SolveError) as caught:
        ea.solve(runs.linear(runs.unmarked)[0], (0, 1), steps=ea.Adaptive(max_steps=2))
    assert 0 < caught.value.time < 1 and isinstance(caught.value.solution, ea.Solution)


def test_results_take_extras_of_the_users_own(problem, tmp_path):
    class Extra:
        def cell_data(self):
            return {"own_cells": np.ones(4)}

        def summary(self):
            return {"own_entry": 1}

    indicator = ea.SpatialIndicator()
    results = ea.Results(tmp_path, plots=False, extras=[indicator, Extra()])
    ea.solve(problem, (0, 0.1), monitors=[indicator, results])
    assert "own_entry" in (tmp_path / "summary.json").read_text()
    assert b"own_cells" in (tmp_path / "fields" / "t000001.vtu").read_bytes()
    assert "space_error" in indicator.summary() and "space_indicator" in indicator.cell_data()


def test_a_study_and_the_options_it_hands_to_solve(problem):
    options = {"method": ea.EAdams2(), "steps": ea.Uniform(4), "save_at": [0.1], "breakpoints": ()}
    options |= {"backend": "scipy", "estimate_error": True, "phi": "auto", "progress": False}
    options |= {"paper_estimators": ea.PaperEstimators(), "probes": {"middle": [0.5]}}
    study = ea.study(problem, (0, 0.1), refine="time", levels=3, exact=exact, **options)
    assert_has(study, "refine title levels mesh notes")
    assert_has(study.levels[0], "figures quantities time_errors space_error")
    assert_keys(study.levels[-1].figures, "time_effectivity " + PAPER_TOTALS)
    assert len(study.column(name="k")) == len(study.orders(name="L2")) == 3
    assert len(study.quantities["middle"]) == 3
    assert_has(study.extrapolations["middle"], "value order extrapolated gci asymptotic verdict")
    assert all(study.table(style=style) for style in ("text", "csv", "markdown", "latex"))
