import gc

import numpy as np
import pytest

import eadams_fem as ea
from eadams_fem.linalg.pencil import Pencil
from eadams_fem.phi.krylov import KrylovSpace


@pytest.mark.slow
@pytest.mark.parametrize("source", [1.0, lambda t, x: t * x[0], lambda t, x, u: -(u**3)])
@pytest.mark.parametrize("steps", [ea.Adaptive(), ea.Algorithm1(1e-2, 0.1, 0.1)])
def test_a_finished_run_holds_nothing_in_reference_cycles(backend, source, steps):
    """The collector runs seldom, and at different times on different ranks."""
    paper = None if isinstance(steps, ea.Adaptive) else ea.PaperEstimators(mu=0, lipschitz=1)

    def alive():
        return sum(type(item) in (KrylovSpace, Pencil, ea.Problem) for item in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = alive()
        problem = ea.Problem(ea.BoxMesh((30,)), source=source, initial=lambda x: x[0])
        ea.solve(problem, (0, 0.2), steps=steps, paper_estimators=paper, backend=backend)
        del problem
        assert alive() == before
    finally:
        gc.enable()


@pytest.mark.slow
def test_the_basis_stays_bounded_over_many_steps():
    problem = ea.Problem(
        ea.BoxMesh((600,)),
        diffusion=1e-3,
        source=lambda t, x: np.exp(-(((x[0] - t) / 0.005) ** 2)),
    )
    sizes = []
    for step in ea.iterate(problem, (0, 1), steps=ea.Adaptive(1e-4)):
        space = step._field.__self__.engine.propagator.space
        sizes.append(space.basis.size + space.loads.size + len(space.live))
    assert len(sizes) > 300 and max(sizes) < 250
