"""Awkward boundary data, conservation and units, through ``solve``."""

from pathlib import Path

import numpy as np
import pytest
import skfem

import eadams_fem as ea


@pytest.mark.parametrize("hot", [1000.0, lambda t, x: 1000.0], ids=["number", "function"])
def test_a_sudden_boundary_value_holds_and_does_not_ring(backend, hot):
    problem = ea.Problem(ea.BoxMesh((20, 3)), dirichlet={"left": hot})
    times = np.linspace(0, 1, 21)
    solution = ea.solve(
        problem, (0, 1), method=ea.EAdams(), steps=ea.Grid(times), save_at=times, backend=backend
    )
    assert (solution.u[:, solution.x[0] == 0] == 1000).all()
    assert np.diff(solution.u, axis=0).min() >= 0
    far_end = 1000 * (1 - 4 / np.pi * np.exp(-(np.pi**2) / 4))
    assert solution.probe([[1], [0.5]])[-1, 0] == pytest.approx(far_end, rel=1e-3)


def test_moving_dirichlet_data_keep_the_order_in_time(backend, integrate):
    problem = ea.Problem(
        ea.BoxMesh([8]),
        source=lambda t, x: np.cos(x[0] + t) - np.sin(x[0] + t),
        initial=lambda x: np.cos(x[0]),
        dirichlet={"boundary": lambda t, x: np.cos(x[0] + t)},
    )
    reference = integrate(problem, 1.0, rtol=1e-11)
    options = {"backend": backend, "estimate_error": False}
    runs = [
        ea.solve(problem, (0, 1), method=ea.EAdams2(), steps=ea.Uniform(n), **options)
        for n in (200, 400, 400)
    ]
    coarse, fine, _ = (np.linalg.norm(run.u[-1] - reference) for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)
    assert np.array_equal(runs[1].u, runs[2].u)


def test_an_insulated_body_keeps_its_heat(backend):
    mesh = (
        skfem.MeshTri()
        .refined(4)
        .with_subdomains({"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})
    )
    problem = ea.Problem(
        mesh,
        capacity={"a": 1, "b": 4},
        diffusion={"a": [[2, 1], [1, 1]], "b": 30},
        initial={"a": 100, "b": 0},
    )
    steps, times = ea.Adaptive(rtol=1e-8), [0, 0.01, 0.1, 20]
    solution = ea.solve(problem, (0, 20), steps=steps, save_at=times, backend=backend)
    capacity = skfem.LinearForm(lambda v, w: np.where(w.x[0] < 0.5, 1, 4) * v)
    heat = solution.u @ capacity.assemble(skfem.Basis(mesh, mesh.elem()))
    assert heat == pytest.approx(50, rel=1e-8)
    assert solution.u[-1] == pytest.approx(20, rel=1e-7)


def test_units_do_not_matter():
    def run(length, time):
        problem = ea.Problem(
            skfem.MeshTri().refined(3).scaled([length, length]),
            diffusion=length**2 / time,
            source=lambda t, x, u: (x[0] / length - u**3) / time,
            dirichlet={"left": lambda t, x: np.sin(t / time)},
            robin={"top": (length / time, 1.0)},
        )
        solution = ea.solve(problem, (0, time), steps=ea.Adaptive(rtol=1e-7))
        return solution.probe(length * np.array([[0.3, 1.0], [0.6, 1.0]]))[-1]

    assert run(1e-5, 1e-12) == pytest.approx(run(1.0, 1.0), rel=1e-6)


SCRIPT = """
import numpy as np
import pytest
import skfem
from mpi4py import MPI
import eadams_fem as ea

def wave(t, x):
    return np.cos(2 * np.pi * x[0] + t) + x[-1]

terms = dict(source=lambda t, x, u: -u**3, initial=lambda x: wave(0, x), dirichlet={"top": wave})
species = {
    "u": ea.Species(source=lambda t, x, u: -u[0] * u[1], initial=1, dirichlet={"top": 1}),
    "v": ea.Species(coupling={"u": -2}),
}
for mesh, options in [
    (skfem.MeshTri(), dict(degree=2, refine=3, **terms)),
    (ea.BoxMesh((4, 3, 3), periodic=[0]), terms),
    (skfem.MeshQuad().refined(3), dict(species=species)),
    (ea.BoxMesh((1, 1), cell="cube"), terms),
]:
    shared, alone = (
        ea.solve(ea.Problem(mesh, comm=comm, **options), (0, 0.05), steps=ea.Uniform(3))
        for comm in (None, MPI.COMM_SELF)
    )
    assert np.abs(shared.gather() - alone.u).max() < 1e-8

def fails_later(t, x):
    if t > 0.3 and MPI.COMM_WORLD.rank == 1:
        raise OSError("no data")
    return 1.0

with pytest.raises(ea.SolveError, match="source failed.*no data"):
    ea.solve(ea.Problem(ea.BoxMesh([9]), source=fails_later), (0, 1))
print("agreed")
"""


@pytest.mark.petsc
def test_two_ranks_solve_like_one_and_fail_together(mpi):
    assert mpi(2, SCRIPT).stdout.count("agreed") == 2


def test_the_estimate_on_given_steps_from_rough_data_takes_few_solves():
    problem = ea.Problem(
        ea.read_mesh(Path(__file__).parents[2] / "meshes" / "two_materials.msh"),
        diffusion={"steel": 1, "copper": 8},
        robin={"hole": (5, 2)},
        source=lambda t, x, u: u - u**3,
        initial=lambda x: np.sin(2 * np.pi * x[0] + 1) * np.cos(x[1]),
    )
    solution = ea.solve(problem, (0, 0.01), steps=ea.Uniform(5))
    reference = ea.solve(problem, (0, 0.01), steps=ea.Adaptive(1e-8), method=ea.BDF())
    error = np.sqrt(np.mean((solution.u[-1] - reference.u[-1]) ** 2))
    assert 0.7 < solution.error_estimate[-1] / error < 30 and solution.stats.linear_solves < 600
