"""Real ``mpiexec`` runs. Each launch holds many checks, since a launch costs seconds."""

import numpy as np
import pytest

from tests.references import rms, zoo

pytestmark = pytest.mark.petsc


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_with_a_serial_run(mpi, tmp_path, ranks):
    import eadams_fem as ea

    mpi(
        ranks,
        """
        import numpy as np, eadams_fem as ea
        from mpi4py import MPI
        from tests.references import zoo

        results = {}
        for name, case in zoo().items():
            solution = case.solve(steps=ea.Uniform(80))
            results[name] = solution.gather()
            assert solution.stats.ranks == MPI.COMM_WORLD.size
        paper = ea.PaperEstimators()
        solution = zoo()["insulated"].solve(steps=ea.Uniform(20), paper_estimators=paper)
        totals = solution.paper.totals()
        if MPI.COMM_WORLD.rank == 0:
            np.savez("results.npz", upper=totals["upper"], **results)
        """,
    )
    results = np.load(tmp_path / "results.npz")
    for name, case in zoo().items():
        serial = case.solve(steps=ea.Uniform(80), backend="scipy")
        allowed = 1e-6 if name == "fisher" else 1e-9
        assert rms(case.mass, results[name] - serial.u).max() < allowed, name
    serial = zoo()["insulated"].solve(steps=ea.Uniform(20), paper_estimators=ea.PaperEstimators())
    assert results["upper"] == pytest.approx(serial.paper.totals()["upper"], rel=1e-6)


def test_error_control_on_two_ranks(launch):
    """The serial tests of the tolerance, the estimate and the awkward inputs, run collectively."""
    from pathlib import Path

    done = launch(2, "-m", "mpi4py", Path(__file__).with_name("collective_checks.py"), timeout=240)
    assert done.stdout.count("all checks passed") == 2


def test_distributed_matrices_and_own_communicators(mpi):
    mpi(
        3,
        """
        import numpy as np, pytest, eadams_fem as ea
        from mpi4py import MPI
        from petsc4py import PETSc
        from tests.references import harmonic, rms, square

        world = MPI.COMM_WORLD
        comm = world.Split(world.rank // 2)
        mass, stiffness, x = square(12)
        own = [slice(0, 100)] if comm.size == 1 else [slice(0, 13), slice(13, 100)]
        own = own[comm.rank]

        def distributed(matrix):
            rows = matrix[own]
            sizes = (rows.shape[0], 100)
            csr = rows.indptr, rows.indices, rows.data
            return PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=comm)

        pair = {"mass": distributed(mass), "stiffness": distributed(stiffness)}
        frequency, load = 3.0 + world.rank // 2, mass @ x[1]
        problem = ea.MatrixProblem(
            **pair, initial=x[0, own], load=lambda t: np.cos(frequency * t) * load[own]
        )
        solution = ea.solve(problem, (0, 0.5), steps=ea.Adaptive(1e-7))
        exact = harmonic(mass, stiffness, x[0], [load], [frequency], solution.t)
        assert solution.u.shape == (2, own.stop - own.start) and solution.stats.ranks == comm.size
        assert rms(mass, solution.gather() - exact).max() <= solution.tolerance
        product = ea.phi_combination(*pair.values(), 0.01, [x[0, own]])
        exact = harmonic(mass, stiffness, x[0], [], [], [0.01])[0]
        assert np.allclose(product, exact[own], atol=1e-7)

        def fragile(t):
            assert world.rank != 1 or t < 0.2, "only here"
            return load

        problem = ea.MatrixProblem(mass=mass, stiffness=stiffness, initial=x[0], load=fragile)
        with pytest.raises(ea.SolveError, match="on rank 1: AssertionError: only here"):
            ea.solve(problem, (0, 1))
        with pytest.raises(ea.InputError, match="own copy"):
            ea.solve(problem, (0, 1), backend="scipy")
        """,
    )


@pytest.mark.parametrize("preconditioner", ["default", "gamg", "copies"])
def test_amg_across_ranks(mpi, preconditioner):
    """A flat mesh of this size gets copies of its factors, unless it is taken for a larger one."""
    copies = preconditioner == "copies"
    solvers = ("cholmod", "redundant") if copies else ("cg+hypre", "cg+gamg")
    mpi(
        2,
        f"""
        import numpy as np, eadams_fem as ea
        from petsc4py import PETSc
        from eadams_fem.core.thresholds import moved_thresholds
        from tests.references import line, harmonic, rms, square

        if {preconditioner == "gamg"}:
            PETSc.Options()["eadams_pc_type"] = "{preconditioner}"
        mass, stiffness, _ = square(120)
        *one, x = line(120)
        data, stats = 1.0 * (x < 0.5), {{}}
        with moved_thresholds(**{ {} if copies else {"direct_flat": 0} }):
            result = ea.phi_combination(mass, stiffness, 0.02, [np.kron(data, data)], stats=stats)
        exact = harmonic(*one, data, [], [], [0.02])[0]
        assert rms(mass, result - np.kron(exact, exact)) < 1e-8 * 0.5
        assert stats["linear_solver"] in {solvers}
        assert stats["linear_solves"] <= 25, stats
        """,
    )
