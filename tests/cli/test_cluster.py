"""What a batch queue does to a run. Stand-ins play srun and scontrol; the runs are real."""

import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

from eadams_fem.linalg.launcher import launcher_size
from tests.io.reading import assert_times, read_summary

JOB = Path(__file__).parents[2] / "scripts" / "job.slurm"
CASE = """
version = 1
mesh.cells = [4]
equation.source = "1 + x"
time.end = 1
steps = {kind = "uniform", count = 9}
output = {count = 2, plots = false}
solver.backend = "scipy"
"""
#: Sends a signal at the worst time: while the command is still loading NumPy.
EARLY_SIGNAL = """
import os, signal, sys

def send(event, arguments):
    if event == "import" and arguments[0] == "numpy" and os.environ.pop("WARN", ""):
        signal.raise_signal(signal.SIGUSR1)

sys.addaudithook(send)
"""


@pytest.mark.slow
def test_only_an_attempt_that_stopped_with_a_checkpoint_is_requeued(tmp_path, environment):
    tools, out, queued = tmp_path / "bin", tmp_path / "out", tmp_path / "queued"
    tools.mkdir()
    scripts = {
        "activate": f'PATH="{tools}:$PATH"',
        "eadams": f'exec "{sys.executable}" -m eadams_fem "$@"',
        "srun": 'test "$2" = doctor && exit 0; test "$BROKEN" && exit 1; exec "$@"',
        "scontrol": 'echo "$@" >> queued',
    }
    for name, text in scripts.items():
        (tools / name).write_text(f"#!/bin/sh\n{text}\n")
        (tools / name).chmod(0o755)
    (tools / "sitecustomize.py").write_text(EARLY_SIGNAL)
    (tmp_path / "case.toml").write_text(CASE)
    environment["PYTHONPATH"] += f"{os.pathsep}{tools}"
    environment |= {"EADAMS_VENV": str(tmp_path), "SLURM_JOB_ID": "7"}

    def attempt(**variables):
        command = ["bash", JOB, "case.toml", "out"]
        code = subprocess.run(command, cwd=tmp_path, env=environment | variables).returncode
        return code, queued.read_text()

    assert attempt(WARN="1") == (1, "requeue 7\n")
    assert "Stopped by SIGUSR1" in read_summary(out)["message"]
    assert (out / "checkpoint" / "checkpoint.json").exists()
    assert attempt(BROKEN="1") == (1, "requeue 7\n")
    assert attempt() == (0, "requeue 7\n")
    assert_times(out, [0, 1])


@pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux")
def test_a_command_typed_in_an_interactive_step_is_one_rank(monkeypatch):
    step = {"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "4", "SLURM_PROCID": "0"}
    for name, value in step.items():
        monkeypatch.setenv(name, value)
    assert launcher_size() == 4
    monkeypatch.setenv("SLURM_PTY_PORT", "1")
    ends = pty.openpty()
    # The shell of --pty; a script under --pty; a script that an srun in that shell has started.
    for task, stdin, size in [
        (["cat"], ends[1], 1),
        (["cat", "/dev/stdin"], ends[1], 4),
        (["cat"], subprocess.PIPE, 4),
    ]:
        with subprocess.Popen(task, stdin=stdin) as process:
            while not Path(f"/proc/{process.pid}/cmdline").read_text().startswith("cat"):
                pass
            monkeypatch.setenv("SLURM_TASK_PID", str(process.pid))
            found = launcher_size()
            process.kill()
        assert found == size
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    assert launcher_size() == 2
    for end in ends:
        os.close(end)


@pytest.mark.petsc
def test_idle_ranks_and_a_gather_in_pieces(mpi):
    source = """
        import numpy as np
        from mpi4py import MPI
        import eadams_fem as ea
        from eadams_fem.core import comm
        from eadams_fem.core.thresholds import moved_thresholds

        comm._MESSAGE_BYTES = 20

        def check(ranks):
            problem = ea.Problem(ea.BoxMesh((5, 4)), initial=lambda x: x[0] + 9 * x[1],
                                 diffusion=1e-12, source=1.0, comm=ranks)
            with moved_thresholds(direct_petsc=0):
                u = ea.solve(problem, (0, 1)).gather()
            x = ea.solve(ea.Problem(ea.BoxMesh((5, 4)), comm=MPI.COMM_SELF), (0, 1),
                         backend="scipy").x
            np.testing.assert_allclose(u, [x[0] + 9 * x[1], x[0] + 9 * x[1] + 1], atol=1e-6)
            problem = ea.MatrixProblem(mass=np.eye(2), stiffness=np.eye(2), initial=[1, 2],
                                       comm=ranks)
            u = ea.solve(problem, (0, 1)).gather()
            np.testing.assert_allclose(u[-1], np.array([1, 2]) / np.e, rtol=1e-3)

        world = MPI.COMM_WORLD
        some = world.Split(0 if world.rank else MPI.UNDEFINED)
        if some:
            check(some)
        world.Barrier()
        check(None)
    """
    mpi(3, source, timeout=90)


def test_one_thread_holds_for_a_library_that_loads_later(launch):
    source = """
import importlib.util, json, threadpoolctl
import eadams_fem as ea
from eadams_fem.linalg import threads

with threads.one_thread():
    pass
if importlib.util.find_spec("petsc4py"):
    import petsc4py.PETSc
threadpoolctl.threadpool_limits(2)
with threads.one_thread():
    print(json.dumps([pool["num_threads"] for pool in threadpoolctl.threadpool_info()]))
"""
    assert set(json.loads(launch(None, "-c", source).stdout)) == {1}
