import pytest

pytestmark = pytest.mark.petsc

SOURCE = """
    import numpy as np
    import pytest
    from petsc4py import PETSc
    from scipy.sparse import diags, kronsum
    import eadams_fem as ea
    from eadams_fem.core.thresholds import moved_thresholds
    from eadams_fem.linalg.backends import select_backend

    backend, line = select_backend(), diags([-1, 2.01, -1], [-1, 0, 1], shape=(20, 20))
    whole, rank = kronsum(line, line, "csr"), backend.comm.rank
    own, exact = slice(200 * rank, 200 * rank + 200), np.sin(np.arange(400))

    def solve(text):
        options = PETSc.Options("eadams_")
        given = dict(pair.split("=") for pair in text.split())
        for name, value in given.items():
            options[name] = value
        try:
            with moved_thresholds(direct_petsc=0, direct_flat=0):
                solver = backend.solver(backend.matrix(whole[own]), symmetric=True)
            found = solver.solve((whole @ exact)[own], 1e-11)
            np.testing.assert_allclose(found, exact[own], atol=1e-6, err_msg=text)
            solver.close()
            assert all(given.get(key, "") in solver.name for key in ("ksp_type", "pc_type"))
        finally:
            for name in given:
                options.delValue(name)

    for method in ("", *(f"ksp_type={name}" for name in ("minres", "gmres", "bcgs", "cr"))):
        for kind in ("", *(f"pc_type={name}" for name in ("asm", "gamg", "sor", "bjacobi"))):
            solve(f"{method} {kind}")
    for text in ("pc_type=gasm", "pc_type=asm pc_asm_type=restrict", "ksp_type=fgmres",
                 "ksp_type=gmres ksp_pc_side=left", "ksp_type=gmres ksp_norm_type=preconditioned"):
        solve(text)
    for text in ("ksp_max_it=1", "ksp_type=minres ksp_pc_side=right", "pc_type=nonsense"):
        with pytest.raises(ea.SolveError, match="-eadams_" + text.split("=")[0]) as caught:
            solve(text)
        assert "positive definite" not in str(caught.value)
"""


def test_our_defaults_fit_the_users_options_and_a_failure_names_those(mpi):
    mpi(2, SOURCE)
