import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import skfem

import eadams_fem as ea


def exact(t, x):
    return np.cos(3 * t) * np.sin(np.pi * x).prod(axis=0)


def heat(cells, **options):
    def source(t, x):
        rate = len(cells) * np.pi**2 * np.cos(3 * t) - 3 * np.sin(3 * t)
        return rate * exact(0, x)

    data = {"source": source, "initial": lambda x: exact(0, x), "dirichlet": {"boundary": 0}}
    return ea.Problem(ea.BoxMesh(cells), **data | options)


def study(problem, **options):
    return ea.study(problem, (0, 1), **{"backend": "scipy", **options})


@pytest.mark.parametrize("degree", [1, 2])
def test_orders_in_space_and_a_steady_effectivity(degree):
    # The tolerance asked for is far too loose for these orders.
    result = study(heat([4, 4], degree=degree), exact=exact, steps=ea.Adaptive(rtol=0.1))
    assert result.orders("L2")[-1] == pytest.approx(degree + 1, abs=0.1)
    for name in ("H1", "energy", "indicator"):
        assert result.orders(name)[-1] == pytest.approx(degree, abs=0.1)
    assert (result.column("time_rms") <= 0.01 * result.column("rms")).all()
    effectivity = result.column("effectivity")
    assert len(effectivity) == 4 and effectivity.max() < 1.5 * effectivity.min()
    assert 0.4 < result.column("space_rms")[-1] / result.column("rms")[-1] < 2.5
    assert result.column("h") == pytest.approx([1 / 4, 1 / 8, 1 / 16, 1 / 32])
    integral = result.extrapolations["integral of u"]
    assert abs(integral.value - np.cos(3) * 4 / np.pi**2) < integral.gci


def test_the_error_norms_are_those_of_the_interpolant():
    # P1 is exact at the nodes here, so the error is the parabola x(h − x) in every cell.
    def parabola(t, x):
        return x[0] * (1 - x[0])

    problem = heat([5], diffusion=4, source=8, initial=lambda x: parabola(0, x))
    figures = study(problem, exact=parabola, levels=1).levels[0].figures
    found = [figures[name] for name in ("L2", "H1", "energy")]
    assert found == pytest.approx([0.04 / 30**0.5, 0.2 / 3**0.5, 0.4 / 3**0.5], rel=1e-6)


@pytest.mark.parametrize("steps", [ea.Uniform(20), ea.Grid(np.linspace(0, 1, 21) ** 1.2)])
def test_order_two_in_time_with_the_estimators_of_eadams2(steps):
    options = {"method": ea.EAdams2(), "steps": steps, "paper_estimators": ea.PaperEstimators()}
    result = study(heat([60], degree=2), refine="time", levels=3, exact=exact, **options)
    assert result.column("steps").tolist() == [20, 40, 80]
    for name in ("L2", "time_rms", "upper"):
        assert result.orders(name)[-1] == pytest.approx(2, abs=0.1)
    assert result.column("time_effectivity") == pytest.approx(1, abs=0.2)
    assert all(name in str(result) for name in ("E_U", "E_Rf", "E_R", "E_f", "ei_L", "ei_U"))


def test_both_together():
    options = {"method": ea.EAdams2(), "steps": ea.Uniform(16)}
    result = study(heat([8]), refine="both", exact=exact, **options)
    assert result.orders("L2")[-1] == pytest.approx(2, abs=0.1)
    assert result.column("steps").tolist() == [16, 32, 64, 128]


def test_adaptive_steps_are_refined_by_their_tolerance():
    result = study(heat([8]), refine="time", levels=3, exact=exact)
    assert result.column("tolerance") == pytest.approx(7e-5 * 0.1 ** np.arange(3), rel=0.05)
    assert not result.extrapolations
    assert "spatial error hides" in result.notes[0]


def test_fixed_steps_that_pollute_the_orders_are_reported():
    result = study(heat([50]), levels=2, method=ea.EAdams2(), steps=ea.Uniform(5))
    assert "polluted" in result.notes[0]


def test_a_users_own_form_has_errors_but_no_indicator():
    form = skfem.BilinearForm(lambda u, v, w: u.grad[0] * v.grad[0])
    result = study(heat([8], stiffness_form=form), levels=2, exact=exact)
    assert result.orders("L2")[-1] == pytest.approx(2, abs=0.1)
    assert not result.has("indicator")


@pytest.mark.slow
@pytest.mark.parametrize("refine", ["space", "adaptive"])
def test_finished_levels_survive_and_are_resumed(tmp_path, refine):
    def interrupt(result):
        if len(result.levels) == 2:
            raise KeyboardInterrupt

    problem, options = heat([2, 2]), {"refine": refine, "levels": 3, "directory": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        study(problem, on_level=interrupt, **options)
    before = (tmp_path / "summary.json").read_text()
    assert json.loads(before)["status"] == "failed" and len(json.loads(before)["levels"]) == 2
    for changed, extra, cause in [
        (problem, {}, "already holds"),
        (replace(problem, diffusion=2), {"resume": True}, "another problem"),
        (problem, {"resume": True, "steps": ea.Uniform(3)}, "other settings"),
        (problem, {"overwrite": True, "probes": {"far": (7, 7)}}, "outside"),
    ]:
        with pytest.raises(ea.InputError, match=cause):
            study(changed, **options, **extra)
    assert (tmp_path / "summary.json").read_text() == before

    solved = []
    resumed = study(problem, resume=True, on_level=solved.append, **options)
    assert len(solved) == 1
    assert resumed.table("csv") == study(problem, refine=refine, levels=3).table("csv")
    assert (tmp_path / "levels.csv").read_text() == resumed.table("csv")


def test_a_missed_target_is_an_error_that_keeps_the_levels():
    with pytest.raises(ea.SolveError, match="target") as caught:
        study(heat([4]), refine="adaptive", target=1e-6, levels=2)
    assert len(caught.value.study.levels) == 2


def test_a_uniform_solution_meets_any_target():
    problem = ea.Problem(ea.BoxMesh([3, 3]), source=lambda t, x: np.cos(t))
    assert len(study(problem, refine="adaptive", target=1e-3, levels=2).levels) == 1


def test_names_stay_text(tmp_path):
    name = "=a_b|$\\x{$<i>%\n"
    result = study(heat([4]), levels=3, probes={name: 0.5}, title=name, directory=tmp_path)
    assert next(csv.reader(result.table("csv").splitlines()))[-1] == "'=a_b|$\\x{$<i>% "
    assert r"=a\_b\|\$\\x{\$\<i\>%" in (tmp_path / "tables.md").read_text()
    latex = r"=a\_b\textbar{}\$\textbackslash{}x\{\$\textless{}i\textgreater{}\%"
    assert latex in (tmp_path / "tables.tex").read_text()
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"refine": "spcae"}, "Did you mean 'space'"),
        ({"levels": 0}, "levels"),
        ({"levels": 40}, "too large"),
        ({"target": 0.1}, "adaptive"),
        ({"step": 3}, "Did you mean 'steps'"),
        ({"steps": 3}, "steps must be"),
        ({"probes": {"p": (0.5, 0.5)}}, "1 coordinates"),
        ({"integrals": {"q": {"steel": 1.0}}}, "unknown region"),
        ({"resume": True}, "directory"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(ea.InputError, match=cause):
        study(heat([4]), **options)


def test_other_files_are_left_alone(tmp_path):
    (tmp_path / "tables.tex").write_text("mine")
    with pytest.raises(ea.InputError, match="in the way"):
        study(heat([4]), directory=tmp_path, overwrite=True)


@pytest.mark.petsc
def test_one_and_three_ranks_agree(mpi):
    source = """
        import numpy as np
        from mpi4py import MPI
        import eadams_fem as ea

        exact = lambda t, x: np.exp(-5 * t) * np.sin(x[0]) * np.cos(2 * x[1])
        data = dict(initial=lambda x: exact(0, x), dirichlet=dict(boundary=exact))
        for refine in ("space", "adaptive"):
            options = dict(refine=refine, exact=exact, probes=dict(p=(0.5, 0.5)))
            options.update(steps=ea.Uniform(3), levels=3, directory=refine, resume=True)
            alone = ea.Problem(ea.BoxMesh([2, 2]), comm=MPI.COMM_SELF, **data)
            one = ea.study(alone, (0, 0.1), **options | dict(directory=None, resume=False))
            if MPI.COMM_WORLD.rank == 0:
                ea.study(alone, (0, 0.1), **options | dict(levels=1))
            three = ea.study(ea.Problem(ea.BoxMesh([2, 2]), **data), (0, 0.1), **options)
            for name in ("nodes", "L2", "H1", "indicator", "effectivity"):
                assert np.allclose(one.column(name), three.column(name), rtol=1e-4, atol=0), name
            assert np.allclose(one.quantities["p"], three.quantities["p"])
    """
    mpi(3, source)


def conducting(cells, diffusion):
    """With k = 1 + 2u, the potential u + u² is harmonic, and here is 2 exp(3x − 3) sin(3y)."""

    def steady(t, x):
        return np.sqrt(0.25 + 2 * np.exp(3 * x[0] - 3) * np.sin(3 * x[1])) - 0.5

    data = {"initial": lambda x: steady(0, x), "dirichlet": {"boundary": steady}}
    return ea.Problem(ea.BoxMesh(cells), diffusion=diffusion, **data), steady


@pytest.mark.parametrize("diffusion", [ea.Curve([0, 1], [1, 3]), lambda t, x, u: 1 + 2 * u])
def test_an_adaptive_study_with_a_conductivity_of_u(diffusion):
    problem, steady = conducting([6, 6], diffusion)
    result = study(problem, refine="adaptive", exact=steady, levels=4, steps=ea.Uniform(2))
    figures = [level.figures for level in result.levels]
    assert all(0.7 < level["effectivity"] < 1.4 for level in figures)
    # Uniform refinement would keep this product as it is.
    costs = [level["energy"] * np.sqrt(level["cells"]) for level in figures]
    assert costs[-1] < costs[0] and figures[-1]["energy"] < figures[0]["energy"] / 2


@pytest.mark.parametrize(
    "material",
    [lambda k: ea.Curve([0, 500, 600], [1, 1, k]), lambda k: lambda t, x, u: 1 + k * (u > 500)],
)
def test_a_study_does_not_resume_with_another_material(material, tmp_path):
    def run(k, levels):
        options = {"directory": tmp_path, "resume": True, "steps": ea.Uniform(1)}
        return study(heat([2], diffusion=material(k)), levels=levels, **options)

    first = run(2, 1)
    with pytest.raises(ea.InputError, match="cannot resume"):
        run(3, 1)
    assert run(2, 1).levels == first.levels
