"""Look at a problem's semi-discrete system without the package's own stepper."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from eadams_fem.system.system import discretize


@pytest.fixture(scope="session")
def assemble():
    return lambda problem, backend="scipy": discretize(problem, backend)


@pytest.fixture(scope="session")
def integrate(assemble):
    """The field at the end of a span, by SciPy's Radau method on dense matrices."""

    def run(problem, end, backend="scipy", rtol=1e-9):
        system = assemble(problem, backend)
        inverse = np.linalg.inv(system.mass.rows().toarray())
        operator = inverse @ system.stiffness.rows().toarray()
        result = solve_ivp(
            lambda t, w: inverse @ system.load(t, None if system.linear else w) - operator @ w,
            (0, end),
            system.initial(0.0),
            method="Radau",
            jac=-operator if system.linear else None,
            rtol=rtol,
            atol=rtol,
        )
        assert result.success
        return system.expand(end, result.y[:, -1])

    return run
