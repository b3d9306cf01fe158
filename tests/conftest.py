"""Fixtures for both back ends and for real MPI runs."""

import importlib.util
import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from hypothesis import settings

from eadams_fem.core.thresholds import moved_thresholds

ROOT = Path(__file__).parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# Taken before MPI starts in this process, which adds variables that derail a nested mpiexec.
ENVIRONMENT = {
    **os.environ,
    "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    # One machine: skip the slow search for network hardware.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
}
os.environ.update({name: ENVIRONMENT[name] for name in ("OMPI_MCA_pml", "OMPI_MCA_btl")})


def pytest_runtest_setup(item):
    if item.get_closest_marker("petsc") and importlib.util.find_spec("petsc4py") is None:
        if os.environ.get("CI"):
            pytest.fail("petsc4py is missing; deselect with -m 'not petsc' to test without it")
        pytest.skip("petsc4py is not installed")


@pytest.fixture(params=["scipy", pytest.param("petsc", marks=pytest.mark.petsc)])
def backend(request):
    return request.param


@pytest.fixture
def environment():
    """The environment for child processes."""
    return dict(ENVIRONMENT)


@pytest.fixture
def launch(tmp_path):
    """Run ``python ARGUMENTS`` in tmp_path, under mpiexec unless ranks is None."""

    def run(ranks, *arguments, timeout=120, check=True):
        launcher = [] if ranks is None else ["mpiexec", "-n", str(ranks)]
        command = [*launcher, sys.executable, *map(str, arguments)]
        with subprocess.Popen(
            command,
            cwd=tmp_path,
            env=ENVIRONMENT,
            text=True,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        ) as process:
            try:
                out, err = process.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGTERM)
                pytest.fail(f"no end after {timeout} s: {process.communicate(timeout=30)}")
        assert not check or process.returncode == 0, out + err
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    return run


@pytest.fixture
def mpi(launch, tmp_path):
    """Run Python source on some ranks. An uncaught error on any of them aborts them all."""

    def run(ranks, source, **options):
        script = tmp_path / "script.py"
        script.write_text(textwrap.dedent(source))
        return launch(ranks, "-m", "mpi4py", script, **options)

    return run


#: The thresholds that send a small problem down each path of a larger one.
PATHS = {
    "large": {"large": 0, "dense_at_once": 0, "dense_on_stall": 0},
    "large factors": {"large": 0, "dense_at_once": 0, "direct_petsc": 0},
    "iterative": {"large": 0, "dense_at_once": 0, "direct_petsc": 0, "direct_flat": 0},
}


@pytest.fixture(
    params=[
        ("scipy", "large"),
        pytest.param(("petsc", "large factors"), marks=pytest.mark.petsc),
        pytest.param(("petsc", "iterative"), marks=pytest.mark.petsc),
    ],
    ids=" ".join,
)
def large_backend(request):
    """A back end on which every problem is treated as one of more than 20,000 unknowns."""
    name, path = request.param
    with moved_thresholds(**PATHS[path]):
        yield name
