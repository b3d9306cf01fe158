import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import skfem

import eadams_fem as ea
from eadams_fem.stepping.monitor import Monitor

MESHES = Path(__file__).parents[2] / "meshes"


def indicate(problem, end=0.1, **options):
    indicator = ea.SpatialIndicator()
    ea.solve(problem, (0, end), monitors=[indicator], backend="scipy", **options)
    return indicator.summary()["space_error"]


def sine(cells, **options):
    return ea.Problem(
        ea.BoxMesh([cells]),
        initial=lambda x: np.sin(np.pi * x[0]),
        dirichlet={"boundary": 0},
        **options,
    )


def test_in_1d_it_is_the_error_of_interpolation():
    # For u = exp(−π²t) sin πx the gradient's error has the square h² ∫ u_xx² / 12.
    energy = np.pi**4 / 2 * (1 - np.exp(-0.2 * np.pi**2)) / (2 * np.pi**2)
    assert indicate(sine(40))["indicator"] == pytest.approx(np.sqrt(energy / 12) / 40, rel=0.02)


@pytest.mark.parametrize(
    "mesh",
    [
        ea.BoxMesh([3]),
        ea.BoxMesh([3, 2], cell="cube"),
        ea.BoxMesh([2, 2, 2]),
        skfem.MeshHex().refined(1),
        skfem.MeshTri.init_sqsymmetric(),
    ],
)
def test_it_vanishes_where_the_elements_are_exact(mesh):
    def exact(t, x):
        return t + x[0] ** 2

    dim = len(mesh.cells) if isinstance(mesh, ea.BoxMesh) else mesh.dim()
    problem = ea.Problem(
        mesh,
        degree=2,
        source_at="quadrature",
        capacity=3,
        diffusion=lambda x: 1 + x[0],
        advection=np.eye(dim)[0],
        reaction=2,
        source=lambda t, x, u: 1 - 2 * x[0] + exact(t, x) + u,
        initial=lambda x: exact(0, x),
        dirichlet={"left": exact},
        robin={"right": (2, lambda t, x: t + 2)},
        neumann={"right": lambda t, x, u: 1 + u - t},
    )
    assert indicate(problem, steps=ea.Adaptive(rtol=1e-8))["relative"] < 1e-6


def test_the_flux_is_balanced_between_materials():
    mesh = skfem.MeshTri().refined(2)
    mesh = mesh.with_subdomains({"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})
    problem = ea.Problem(
        mesh,
        diffusion={"a": 1, "b": 4},
        initial=lambda x: np.minimum(4 * x[0], 1.5 + x[0]),
        dirichlet={"left": 0, "right": 2.5},
    )
    assert indicate(problem)["relative"] < 1e-8


def test_periodic_ends_are_like_any_other_facet():
    def total(shift):
        mesh = ea.BoxMesh([8, 2], periodic=[0, 1])
        problem = ea.Problem(mesh, initial=lambda x: np.sin(2 * np.pi * (x[0] + shift)))
        return indicate(problem, 0.01, steps=ea.Uniform(8))["indicator"]

    assert total(0.25) == pytest.approx(total(0), rel=1e-6)


def test_the_verdict_follows_the_larger_error():
    def source(t, x):
        return 50 * np.cos(100 * t) * np.sin(np.pi * x[0])

    coarse = indicate(sine(8, source=source), steps=ea.Adaptive(rtol=1e-6))
    fine = indicate(sine(400, source=source), method=ea.EAdams2(), steps=ea.Uniform(20))
    assert (coarse["dominant"], fine["dominant"]) == ("space", "time")
    assert "mesh" in coarse["advice"] and "steps" in fine["advice"]


def test_it_points_to_a_corner_and_is_written_with_the_results(tmp_path):
    mesh = ea.read_mesh(MESHES / "l_shape.msh")
    problem = ea.Problem(mesh, degree=2, initial=0, source=1, dirichlet={"boundary": 0})
    indicator = ea.SpatialIndicator()
    results = ea.Results(tmp_path, extras=[indicator], plots=False)
    ea.solve(problem, (0, 2), monitors=[indicator, results], backend="scipy")
    summary = json.loads((tmp_path / "summary.json").read_text())["space_error"]
    assert np.hypot(*summary["worst_cell"]) < 0.2 and "near" in summary["advice"]
    assert summary["region_shares"] == {"plate": pytest.approx(1)}
    assert all(b"space_indicator" in file.read_bytes() for file in tmp_path.rglob("*.vtu"))


def test_a_resumed_run_has_the_same_indicator(tmp_path):
    class Stop(Monitor):
        def step(self, step):
            if step.t > 0.05:
                raise ea.SolveError("stopped")

    def options(resume):
        checkpoints = ea.Checkpoints(tmp_path, every=1e-9, resume=resume)
        return {"steps": ea.Uniform(20), "checkpoints": checkpoints}

    with pytest.raises(ea.SolveError, match="stopped"):
        monitors = [ea.SpatialIndicator(), Stop()]
        ea.solve(sine(10), (0, 0.1), monitors=monitors, backend="scipy", **options(False))
    resumed = ea.SpatialIndicator()
    ea.solve(sine(10), (0, 0.1), monitors=[resumed, Monitor()], backend="scipy", **options(True))
    whole = indicate(sine(10), steps=ea.Uniform(20))
    for name in ("indicator", "relative", "rms"):
        assert resumed.summary()["space_error"][name] == pytest.approx(whole[name], rel=1e-6)


@pytest.mark.parametrize("diffusion", [1.0, 1e-3])
def test_a_continued_run_has_the_indicator_of_an_unbroken_one(diffusion, tmp_path):
    problem = sine(10, diffusion=diffusion)
    indicate(problem, 0.5, checkpoints=ea.Checkpoints(tmp_path, keep=True))
    options = {"save_at": [0, 0.5, 2]}
    continued = indicate(problem, 2, checkpoints=ea.Checkpoints(tmp_path, resume=True), **options)
    whole = indicate(problem, 2, **options)
    for name in ("indicator", "relative", "rms"):
        assert continued[name] == pytest.approx(whole[name], rel=0.02)


def test_a_transient_that_one_step_crosses_is_counted():
    # As in the first test, with all of the decay in the first tenth of the span.
    found = indicate(sine(40), 5, steps=ea.Uniform(4))
    assert found["indicator"] == pytest.approx(np.sqrt(np.pi**2 / 4 / 12) / 40, rel=0.03)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "cells, cell", [([16], "simplex"), *product([[8, 8], [5, 5, 5]], ["simplex", "cube"])]
)
def test_it_is_near_the_true_error_on_every_kind_of_cell(cells, cell, degree):
    def exact(t, x):
        return np.sin(np.pi * x).prod(axis=0)

    problem = ea.Problem(
        ea.BoxMesh(cells, cell=cell),
        degree=degree,
        source=lambda t, x: len(cells) * np.pi**2 * exact(t, x),
        dirichlet={"boundary": 0},
    )
    figures = ea.study(problem, levels=1, exact=exact).levels[0].figures
    assert 0.6 < figures["effectivity"] < 1.4
    assert 0.5 < figures["space_rms"] / figures["rms"] < 0.9


def test_matrices_are_refused():
    problem = ea.MatrixProblem(mass=np.eye(2), stiffness=np.eye(2), initial=np.ones(2))
    with pytest.raises(ea.InputError, match="coefficients"):
        indicate(problem)


@pytest.mark.petsc
def test_it_is_the_same_on_one_and_three_ranks(mpi):
    source = f"""
        import numpy as np, skfem
        from mpi4py import MPI
        import eadams_fem as ea

        wave = lambda x: np.sin(2 * np.pi * x[0] + 1) * np.cos(x[-1])
        plate = ea.read_mesh({str(MESHES / "two_materials.msh")!r})
        terms = dict(initial=wave, source=lambda t, x, u: u - u**3)
        pair = dict(
            a=ea.Species(initial=wave, coupling=dict(b=1)),
            b=ea.Species(diffusion=0.1, source=lambda t, x, u: u[0] ** 2),
        )
        cases = [
            (plate, dict(terms, diffusion=dict(steel=1, copper=8), robin=dict(hole=(5, 2)))),
            (ea.BoxMesh([6, 4], periodic=[0]), dict(terms, degree=2, dirichlet=dict(top=0))),
            (skfem.MeshTet(), dict(terms, degree=2, refine=1, neumann=dict(left=1))),
            (skfem.MeshTri2.init_circle(1), dict(terms, degree=2)),
            (ea.BoxMesh([3, 2, 2], cell="cube"), dict(species=pair)),
            (ea.BoxMesh([2]), dict(terms, neumann=dict(left=1))),
        ]
        for mesh, options in cases:
            found = []
            for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
                indicator = ea.SpatialIndicator()
                problem = ea.Problem(mesh, comm=comm, **options)
                ea.solve(problem, (0, 0.01), steps=ea.Uniform(5), monitors=[indicator])
                found.append((indicator.gather(), indicator.summary()["space_error"]))
            (one, alone), (three, together) = found
            assert np.abs(three - one).max() < 1e-5 * one.max(), (mesh, one, three)
            assert np.allclose(alone["worst_cell"], together["worst_cell"])
            assert np.isclose(alone["rms"], together["rms"], rtol=1e-4, atol=0)
    """
    mpi(3, source)


def test_varying_coefficients_that_are_constant_give_the_fixed_figures():
    def figures(given):
        problem = ea.Problem(
            ea.BoxMesh([8]),
            capacity=given(50.0),
            diffusion=given(3.0),
            reaction=given(2.0),
            robin={"left": (given(4.0), 1.0)},
            source=lambda t, x: 1e3 * (abs(x[0] - 0.5) < 0.01),
            source_at="nodes",
        )
        with pytest.warns(UserWarning, match="does not resolve"):
            summary = indicate(problem, method=ea.BDF(), steps=ea.Uniform(2))
        return summary["indicator"], summary["relative"], summary["rms"]

    assert figures(lambda c: lambda t, x, u: c) == pytest.approx(figures(float), rel=1e-4)


def steady_figures(problem):
    indicator = ea.SpatialIndicator()
    ea.steady(problem, monitors=[indicator], backend="scipy")
    return indicator.summary()["space_error"]


def test_a_steady_state_has_the_error_of_interpolation():
    # For u = x(1 − x) the gradient's error has the square h² u_xx² / 12.
    found = steady_figures(ea.Problem(ea.BoxMesh([40]), source=2, dirichlet={"boundary": 0}))
    assert found["indicator"] == pytest.approx(np.sqrt(4 / 12) / 40, rel=0.02)
    assert "steps" not in found["advice"]


def test_a_steady_state_counts_the_heat_that_the_nodes_miss():
    def source(t, x):
        return 1e3 * (abs(x[0] - 0.5) < 0.01)

    problem = ea.Problem(ea.BoxMesh([8]), source=source, source_at="nodes", dirichlet={"left": 0})
    with pytest.warns(UserWarning, match="does not resolve"):
        found = steady_figures(problem)
    # The nodes see a heat of 125 for 20, and the excess raises u by 105·min(x, ½).
    assert found["rms"] == pytest.approx(105 / np.sqrt(6), rel=0.05)


def test_each_stage_is_judged_by_its_own_conditions():
    # u = x throughout, first held at the right and then given its own flux.
    problem = ea.Problem(
        ea.BoxMesh([4]),
        initial=lambda x: x[0],
        dirichlet={"left": 0, "right": ea.During((0.05, 1), 1.0)},
        neumann={"right": ea.During((-1, 0.05), 1.0)},
    )
    assert indicate(problem)["relative"] < 1e-6


@pytest.mark.parametrize("degree", [1, 2])
def test_a_point_source_in_1d_is_exact_on_a_vertex_alone(degree):
    def relative(place):
        problem = ea.Problem(
            ea.BoxMesh([4]),
            degree=degree,
            point_sources={"wire": (place, 3)},
            dirichlet={"left": 0},
        )
        return steady_figures(problem)["relative"]

    assert relative(0.5) < 1e-10 and relative(1.0) < 1e-10 and relative(0.6) > 0.03
