"""Derivatives that users did not write, against those of closed forms and of plain differences."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import eadams_fem as ea
from eadams_fem.core.comm import Comm
from eadams_fem.mesh.halo import Halo
from eadams_fem.system.colouring import colour_columns
from eadams_fem.system.differences import Differences
from eadams_fem.system.system import discretize
from tests.references import line


@given(st.integers(0, 10**6))
def test_no_row_has_a_colour_twice(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 60))
    pattern = rng.random((size, size)) < rng.uniform(0, 0.2)
    colours = colour_columns(Halo(Comm(), size, np.zeros(0, int)), *np.nonzero(pattern))
    assert all(len(set(colours[row])) == row.sum() for row in pattern) and colours.min() == 0


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_entries_outside_the_pattern_are_found(size):
    rng, calls = np.random.default_rng(size), []
    partners, u = rng.integers(0, size, (2, size)), rng.uniform(1, 2, size)

    def load(u):
        calls.append(1)
        return u[partners[0]] * np.sin(u[partners[1]])

    slopes = np.sin(u[partners[1]]), u[partners[0]] * np.cos(u[partners[1]])
    exact = sum(
        sp.csr_matrix((s, (np.arange(size), p)), (size, size))
        for s, p in zip(slopes, partners, strict=True)
    )
    differences = Differences(Comm(), sp.identity(size, format="csr"))
    assert abs(differences(load, u, 1e-5).rows() - exact).max() < 1e-6 and len(calls) < 400
    calls.clear()
    differences(load, u, 1e-5)
    assert len(calls) < 30


def coupled(size, kind):
    """A stiff load that ties each unknown to far ones, of which M and K know nothing."""
    mass, stiffness, x = line(size + 2, lumped=True)
    far = sp.csr_matrix(np.eye(size)[::-1] if kind == "mirror" else np.full((size, size), 1 / size))

    def source(t, u):
        return 1e4 * (np.cos(3 * t) * (1 + x) - 2 * u - u**3 - 1.9 * (far @ u))

    def jacobian(t, u):
        return -1e4 * (sp.diags(2 + 3 * u**2) + 1.9 * far)

    terms = {"mass": mass, "stiffness": 0 * stiffness, "initial": 0.0}
    return terms | {"load": lambda t, u: mass @ source(t, u)}, source, jacobian, far


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "kind", "given"),
    [(30, "mirror", what) for what in ("nothing", "jacobian", "pattern", "a wrong pattern")]
    + [(30, "mean", "nothing"), (410, "mean", "nothing")],
)
def test_a_matrix_problem(size, kind, given):
    terms, source, jacobian, far = coupled(size, kind)
    options = {
        "nothing": {},
        "jacobian": {"jacobian": lambda t, u: terms["mass"] @ jacobian(t, u)},
        "pattern": {"jacobian_pattern": far + sp.identity(size)},
        "a wrong pattern": {"jacobian_pattern": sp.eye(size, k=1)},
    }[given]
    solution = ea.solve(ea.MatrixProblem(**terms, **options), (0, 0.2), method=ea.BDF())
    dense = {"jac": lambda t, u: jacobian(t, u).toarray(), "rtol": 1e-8, "atol": 1e-10}
    exact = solve_ivp(source, (0, 0.2), np.zeros(size), "LSODA", **dense).y[:, -1]
    assert np.sqrt(np.mean((solution.u[-1] - exact) ** 2)) <= solution.tolerance
    assert solution.stats.steps < 200


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jacobian": np.eye(2)}, r"jacobian must be a function f\(t, u\)"),
        ({"jacobian": lambda t, u: np.eye(3)}, r"jacobian has shape \(3, 3\)"),
        ({"jacobian_pattern": np.eye(3)}, r"jacobian_pattern has shape \(3, 3\)"),
        ({"jacobian": lambda t, u: np.eye(2), "load": None}, "does not depend on u"),
    ],
)
def test_bad_jacobians(options, message):
    terms = {"mass": np.eye(2), "stiffness": np.eye(2), "initial": 1.0, "load": lambda t, u: u**2}
    with pytest.raises(ea.InputError, match=message):
        ea.solve(ea.MatrixProblem(**terms | options), (0, 1), method=ea.BDF())


@pytest.mark.parametrize(
    ("cells", "options"),
    [((5,), {"lumped": True}), ((2, 2), {"degree": 2}), ((2, 1, 1), {"source_at": "quadrature"})],
)
def test_the_tangent_of_every_term_is_its_derivative(cells, options):
    dim = len(cells)
    first = ea.Species(
        capacity=ea.Curve([0, 1, 2], [1, 3, 2]),
        latent_heat=ea.LatentHeat(2.0, 0.8, 1.3),
        diffusion=lambda t, x, u: (np.eye(dim) + 0.2)[..., None] * (1 + u[0] * u[1]),
        advection=lambda t, x, u: np.ones((dim, 1)) * u[1] ** 2,
        coupling={"b": lambda t, x, u: t * u[0]},
        robin={"right": (ea.Curve([0, 2], [1, 5]), 0.3)},
        dirichlet={"left": lambda t, x: 1 + t},
    )
    second = ea.Species(
        capacity=lambda t, x, u: 1 + x[0] + u[1] ** 2,
        diffusion=ea.Curve([0, 2], [1, 4]),
        source=lambda t, x, u: np.sin(u[0] * u[1]),
        radiation={"boundary": ea.Radiation(lambda t, x, u: u[0] / 2, 1.0, sigma=1.0)},
    )
    system = discretize(ea.Problem(ea.BoxMesh(cells), species={"a": first, "b": second}, **options))
    balance, rng = system.balance((0, 1)), np.random.default_rng(0)
    state, direction = rng.uniform(0.5, 1.5, (2, len(system.initial(0))))
    ahead, behind = (balance.at(0.3, state + side * 1e-6 * direction) for side in (1, -1))
    expected = (7 * (ahead.storage - behind.storage) - (ahead.inflow - behind.inflow)) / 2e-6
    tangent = balance.tangent(0.3, state, np.full(2, 1e-5))
    np.testing.assert_allclose(tangent.apply(7, direction), expected, atol=1e-5)
    np.testing.assert_allclose(tangent.rows(7) @ direction, expected, atol=1e-5)
    np.testing.assert_allclose(tangent.rows(7).diagonal(), [7, 1] @ np.array(tangent.diagonals))
