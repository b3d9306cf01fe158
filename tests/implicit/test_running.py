"""Checkpoints, ranks, memory and studies with the implicit engine."""

import gc
import os
import signal
import tracemalloc
from itertools import islice

import numpy as np
import pytest

import eadams_fem as ea
from eadams_fem.core.thresholds import moved_thresholds
from eadams_fem.implicit.engine import ImplicitEngine
from tests.implicit.problems import bars
from tests.implicit.test_stiff import scalar, stiff


class Stop(ea.Monitor):
    def __init__(self, at, number=signal.SIGUSR1):
        self.at, self.number = at, number

    def step(self, step):
        if step.t >= self.at:
            os.kill(os.getpid(), self.number)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "at", "steps"),
    [
        ("capacity", 0.7, ea.Adaptive(1e-3)),
        ("switched", 0.7, ea.Adaptive(1e-3)),
        ("switched", 0.71, ea.Uniform(20)),
        ("melting", 0.2, ea.Adaptive(1e-2)),
    ],
)
def test_a_resumed_run_is_the_same_run(tmp_path, name, at, steps):
    bar = bars()[name]
    whole = bar.solve(steps=steps)
    with pytest.raises(ea.SolveError, match="Stopped by SIGUSR1"):
        bar.solve(steps=steps, checkpoints=ea.Checkpoints(tmp_path), monitors=[Stop(at)])
    resumed = bar.solve(steps=steps, checkpoints=ea.Checkpoints(tmp_path, resume=True))
    np.testing.assert_allclose(resumed.u, whole.u, atol=0.05 * whole.error_estimate.max())
    np.testing.assert_allclose(resumed.error_estimate, whole.error_estimate, rtol=0.05)
    assert resumed.stats.newton_iterations == pytest.approx(whole.stats.newton_iterations, rel=0.03)


def test_a_run_resumes_on_the_engine_that_took_over(tmp_path):
    with pytest.raises(ea.SolveError, match="Stopped") as caught:
        ea.solve(scalar(stiff), (0, 3), checkpoints=ea.Checkpoints(tmp_path), monitors=[Stop(1)])
    resumed = ea.solve(scalar(stiff), (0, 3), checkpoints=ea.Checkpoints(tmp_path, resume=True))
    stopped = caught.value.solution.stats
    assert (resumed.stats.engine_reason, resumed.stats.passes) == (
        stopped.engine_reason,
        stopped.passes,
    )
    assert resumed.u[-1, 0] == pytest.approx(np.cos(3), abs=resumed.tolerance)


SCRIPT = """
import os, signal, sys
import numpy as np, scipy.sparse as sp
from mpi4py import MPI
import eadams_fem as ea
from eadams_fem.core.thresholds import moved_thresholds

class Kill(ea.Monitor):
    def step(self, step):
        if step.t > 0.07 and "kill" in sys.argv:
            os.kill(os.getpid(), signal.SIGKILL)

heat = ea.Species(
    capacity=lambda t, x, u: 1 + u[0] ** 2 + t * u[1],
    latent_heat=ea.LatentHeat(0.3, 0.3, 0.6),
    diffusion=lambda t, x, u: 0.2 + u[0] ** 2,
    dirichlet={"left": lambda t, x: 8 * t * (1 + x[1])},
    radiation={"top": ea.Radiation(0.5, 1.0, sigma=1.0)},
)
fuel = ea.Species(diffusion=ea.Curve([0, 1], [1, 2]), initial=1, source=lambda t, x, u: -u.prod(0))
problem = ea.Problem(ea.BoxMesh((4, 3)), species={"heat": heat, "fuel": fuel})
checkpoints = ea.Checkpoints("stored", every=0, resume=True) if "stored" in sys.argv else None
steps = ea.Adaptive(3e-3)
with moved_thresholds(exact_newton=0, direct_petsc=0, direct_flat=0):
    run = ea.solve(problem, (0, 0.1), steps=steps, checkpoints=checkpoints, monitors=[Kill()])
found = {"u": run.gather()[-1], "tolerance": run.tolerance, "estimate": run.error_estimate[-1]}
if "stored" not in sys.argv:
    mirror = ea.MatrixProblem(
        mass=sp.identity(9),
        stiffness=sp.identity(9),
        initial=np.arange(9.0),
        load=lambda t, u: 1e4 * (u[::-1] - u),
    )
    found["mirror"] = ea.solve(mirror, (0, 1), method=ea.BDF(), steps=steps).gather()[-1]
if MPI.COMM_WORLD.rank == 0:
    np.savez(sys.argv[1], **found)
"""


@pytest.mark.petsc
def test_ranks_agree_and_a_killed_run_resumes_on_others(launch, tmp_path):
    (tmp_path / "run.py").write_text(SCRIPT)
    for ranks in (1, 3):
        launch(ranks, "-m", "mpi4py", "run.py", ranks)
    assert launch(3, "-m", "mpi4py", "run.py", 2, "stored", "kill", check=False).returncode
    assert (tmp_path / "stored" / "checkpoint.json").exists()
    launch(2, "-m", "mpi4py", "run.py", 2, "stored")
    one, two, three = (np.load(tmp_path / f"{ranks}.npz") for ranks in (1, 2, 3))
    for other in (two, three):
        assert np.abs(other["u"] - one["u"]).max() < one["tolerance"]
        assert other["estimate"] == pytest.approx(one["estimate"], abs=0.1 * one["tolerance"])
    np.testing.assert_allclose([one["mirror"], three["mirror"]], 4 * np.exp(-1), rtol=1e-2)


def test_memory_does_not_grow_with_the_steps():
    problem = ea.Problem(
        ea.BoxMesh((5000,)), capacity=ea.Curve([0, 1], [1, 2]), source=lambda t, x: np.sin(t + x[0])
    )
    steps, held = ea.iterate(problem, (0, 1), steps=ea.Uniform(70)), []
    tracemalloc.start()
    for count in (20, 40):
        for _ in islice(steps, count):
            pass
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 10 * 8 * 5000


def test_a_finished_run_holds_nothing_in_reference_cycles():
    gc.collect()
    gc.disable()
    try:
        ea.solve(ea.Problem(ea.BoxMesh((3,)), capacity=lambda t, x, u: 1 + u, source=1.0), (0, 1))
        assert not any(isinstance(item, ImplicitEngine) for item in gc.get_objects())
    finally:
        gc.enable()


@pytest.mark.parametrize("advection", [None, [3.0, 0.0, 1.0]])
@pytest.mark.parametrize("method", [ea.EAdams(), ea.BDF()])
def test_multigrid_on_scipy(advection, method):
    problem = ea.Problem(
        ea.BoxMesh((11, 11, 11)), advection=advection, source=10.0, dirichlet={"left": 0.0}
    )
    direct = ea.solve(problem, (0, 50), steps=ea.Adaptive(1e-6), backend="scipy")
    with moved_thresholds(direct_scipy=0, direct_flat=0):
        solution = ea.solve(
            problem, (0, 50), method=method, steps=ea.Adaptive(1e-3), backend="scipy"
        )
    assert "pyamg" in solution.stats.linear_solver
    assert np.sqrt(np.mean((solution.u - direct.u) ** 2)) < solution.tolerance
