import pytest

from tests.io.reading import assert_times, cell_sizes, read_csv, read_series, read_summary

pytestmark = pytest.mark.petsc

COMMAND = ("-m", "eadams_fem")
CASE = """
version = 1
mesh = {cells = [6, 5], degree = 2}
equation = {diffusion = 0.1, source = "u - u^3 + sin(5*t)", initial = "x*y"}
boundary.left.dirichlet = "t"
time.end = 1
steps.rtol = 1e-6
output = {count = 3, plots = false}
probes = {a = [0.3, 0.4], b = [1, 1]}
"""


def test_three_ranks_agree_with_one(launch, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    command = (*COMMAND, "run", "case.toml", "--no-total-error", "--out")
    launch(None, *command, "one")
    done = launch(3, *command, "three", "--petsc=-eadams_pc_type sor")
    one, three = tmp_path / "one", tmp_path / "three"
    assert done.stdout.count("Finished") == 1
    stats = read_summary(three)["stats"]
    assert stats["ranks"] == 3 and "sor" in stats["linear_solver"]
    assert_times(three, [0, 0.5, 1])
    assert read_csv(three / "probes.csv") == pytest.approx(read_csv(one / "probes.csv"), abs=2e-6)
    serial, parallel = read_series(one)[-1], read_series(three)[-1]
    assert cell_sizes(parallel.grid).sum() == pytest.approx(1)
    values = dict(zip(map(tuple, serial.x.T.round(9)), serial.fields["u"], strict=True))
    expected = [values[tuple(point)] for point in parallel.x.T.round(9)]
    assert parallel.fields["u"] == pytest.approx(expected, abs=2e-6)


def test_bad_input_gives_one_message(launch, tmp_path):
    (tmp_path / "case.toml").write_text(CASE + "boundary.rigth.dirichlet = 0")
    done = launch(2, *COMMAND, "run", "case.toml", "--out", "out", check=False)
    assert done.returncode == 2
    assert done.stderr.count("eadams: error") == 1 and "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


def test_an_unexpected_error_on_one_rank_ends_all(launch):
    script = """
from mpi4py import MPI
from eadams_fem.cli import doctor, main

doctor.run = lambda arguments: 1 / 0 if MPI.COMM_WORLD.rank else MPI.COMM_WORLD.Barrier()
raise SystemExit(main.main(["doctor"]))
"""
    done = launch(2, "-c", script, check=False, timeout=60)
    assert done.returncode == 1 and "ZeroDivisionError" in done.stderr


def test_doctor_sees_the_ranks(launch):
    assert launch(2, *COMMAND, "doctor").stdout.count("launcher 2, mpi4py 2, PETSc 2") == 1


def test_doctor_sees_a_foreign_launcher(launch):
    script = """
import os
from mpi4py import MPI
from eadams_fem.cli.main import main

os.environ["PMI_SIZE"] = "2"
raise SystemExit(main(["doctor"]))
"""
    done = launch(None, "-c", script, check=False)
    assert done.returncode == 1 and "another MPI" in done.stderr
