from math import factorial

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dstn
from scipy.linalg import eigh, expm

import eadams_fem as ea
from eadams_fem.phi.scalar import moments
from tests.references import line, norm, square

EPS = np.finfo(float).eps
TOLERANCES = [1e-4, 1e-8, 1e-11]


def phi(j, z):
    with mpmath.workdps(40):
        return complex(mpmath.hyp1f1(1, j + 1, z) / factorial(j))


def dense(mass, stiffness, k, vectors):
    if abs(stiffness - stiffness.T).max() == 0:
        values, modes = eigh(stiffness.toarray(), mass.toarray())
        return sum(
            k**j * modes @ (np.real([phi(j, -k * v) for v in values]) * (modes.T @ (mass @ vector)))
            for j, vector in enumerate(vectors)
        )
    size, count = mass.shape[0], len(vectors) - 1
    block = np.diag(np.append(np.zeros(size), np.ones(count - 1)), 1)
    block[:size, :size] = -k * np.linalg.solve(mass.toarray(), stiffness.toarray())
    block[:size, size:] = np.transpose([k**j * vectors[j] for j in range(count, 0, -1)])
    return expm(block)[:size] @ np.concatenate([vectors[0], np.eye(count)[-1]])


def check(mass, stiffness, reach, tolerances=TOLERANCES, seed=0, **options):
    largest = np.abs(np.linalg.eigvals(np.linalg.solve(mass.toarray(), stiffness.toarray()))).max()
    k = reach / largest
    vectors = np.random.default_rng(seed).normal(size=(3, mass.shape[0])) / [[1], [k], [k * k]]
    expected = dense(mass, stiffness, k, vectors)
    size = max(norm(mass, k**j * vector / factorial(j)) for j, vector in enumerate(vectors))
    stats = {}
    for rtol in tolerances:
        result = ea.phi_combination(mass, stiffness, k, vectors, rtol=rtol, stats=stats, **options)
        assert norm(mass, result - expected) <= max(rtol, EPS * reach) * size
    return stats


@pytest.mark.parametrize("count", [1, 3, 6, 10])
def test_scalar_functions(count):
    z = np.outer([-1, 1j, 0.3 + 1j, 1], [0, 1e-12, 1e-3, 0.9, 1.6, 2.2, 3.4, 3.6, 9, 60]).ravel()
    expected = [[factorial(j) * phi(j + 1, point) for j in range(count)] for point in z]
    np.testing.assert_allclose(moments(z, count), expected, rtol=2e-13)


@pytest.mark.parametrize("reach", [1e-6, 1.0, 1e3, 1e6, 1e9])
@pytest.mark.parametrize("kind", ["uniform", "graded", "singular", "lumped", "advected", "plane"])
def test_tolerance_is_met(backend, kind, reach):
    mass, stiffness, _ = {
        "uniform": lambda: line(150),
        "graded": lambda: line(np.linspace(0, 1, 150) ** 3),
        "singular": lambda: line(150, fixed=False),
        "lumped": lambda: line(150, lumped=True),
        "advected": lambda: line(150, velocity=80.0),
        "plane": lambda: square(14),
    }[kind]()
    stats = check(mass, stiffness, reach, backend=backend)
    assert ("arnoldi" in stats["phi"]) == (kind == "advected")
    assert ("polynomial" in stats["phi"]) == (kind == "lumped" and reach <= 1)


@given(
    st.integers(0, 10**6), st.integers(1, 70), st.floats(-6, 9), st.floats(-11, -4), st.booleans()
)
def test_random_pencils(seed, size, log_reach, log_rtol, skew):
    rng = np.random.default_rng(seed)
    one, other = (np.linalg.qr(rng.normal(size=(size, size)))[0] for _ in range(2))
    mass = one * 10 ** rng.uniform(-2, 0, size) @ one.T
    stiffness = other * 10 ** rng.uniform(-6, 0, size) @ other.T
    stiffness = stiffness + stiffness.T + skew * 1e-3 * (one - one.T)
    pair = sp.csr_matrix(mass + mass.T), sp.csr_matrix(stiffness)
    check(*pair, 10**log_reach, [10**log_rtol], seed, backend="scipy")


@pytest.mark.slow
@pytest.mark.parametrize("velocity", [0.0, 60.0])
@pytest.mark.parametrize("method", ["shift-invert", "polynomial", "pade"])
def test_a_method_can_be_forced(backend, method, velocity):
    stats = check(*line(80, velocity=velocity)[:2], 50.0, phi=method, backend=backend)
    assert stats["phi"].startswith(method)


def test_a_growing_mode():
    mass, stiffness, x = line(100)
    stiffness = stiffness - 25 * mass
    expected = dense(mass, stiffness, 1.0, [x])
    result = ea.phi_combination(mass, stiffness, 1.0, [x], rtol=1e-6, backend="scipy")
    assert norm(mass, result - expected) < 1e-6 * norm(mass, expected)


@pytest.mark.slow
@pytest.mark.parametrize(("nodes", "fallback"), [(300, "pade"), (450, "substeps")])
def test_a_stall_falls_back(nodes, fallback):
    mass, stiffness, _ = line(nodes, velocity=1e7)
    stats = check(mass, stiffness, 100.0, [1e-8], backend="scipy")
    assert stats["phi"].endswith("pade") if fallback == "pade" else stats["phi_substeps"] > 1


def test_a_result_lost_to_rounding_raises():
    mass, stiffness, x = line(np.linspace(0, 1, 500) ** 4, lumped=True)
    with pytest.raises(ea.SolveError, match="Rounding"):
        ea.phi_combination(mass, stiffness, 0.1, [np.cos(1e9 * x)], phi="polynomial")


def test_a_hopeless_stall_raises(monkeypatch):
    monkeypatch.setattr("eadams_fem.phi.propagator._MAX_SUBSTEPS", 8)
    mass, stiffness, x = line(2000, lumped=True)
    with pytest.raises(ea.SolveError, match="stalls"):
        ea.phi_combination(mass, stiffness, 0.1, [x], phi="polynomial", backend="scipy")


@pytest.mark.parametrize("nodes", [33, 129, 301])
def test_solves_do_not_grow_with_the_mesh(backend, nodes):
    mass, stiffness, x = square(nodes, lumped=True)
    data = 1.0 * ((x[0] < 0.6) & (x[1] > 0.3))
    stats = {}
    result = ea.phi_combination(mass, stiffness, 0.01, [data], backend=backend, stats=stats)
    rates = (2 * (nodes - 1) * np.sin(np.pi * np.arange(1, nodes - 1) / (2 * nodes - 2))) ** 2
    modes = dstn(data.reshape(nodes - 2, -1), 1, norm="ortho")
    exact = dstn(modes * np.exp(-0.01 * np.add.outer(rates, rates)), 1, norm="ortho").ravel()
    assert norm(mass, result - exact) <= 1e-8 * norm(mass, data)
    assert stats["linear_solves"] <= 25 and stats["factorizations"] == 1


@pytest.mark.parametrize(("scale", "size"), [(1e-20, 1e-200), (1e12, 1e200)])
def test_units_do_not_matter(scale, size):
    mass, stiffness, x = line(60)
    expected = ea.phi_combination(mass, stiffness, 0.01, [x, x], backend="scipy")
    scaled = ea.phi_combination(
        scale * mass, scale * stiffness, 0.01, [size * x] * 2, backend="scipy"
    )
    np.testing.assert_allclose(scaled / size, expected, atol=1e-8)


def test_trivial_input():
    mass, stiffness, x = line(20)
    assert not ea.phi_combination(mass, stiffness, 0.1, [0 * x, 0 * x]).any()
    np.testing.assert_array_equal(ea.phi_combination(mass, stiffness, 0, [x, x]), x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"k": -1.0}, "k must be at least 0"),
        ({"vectors": []}, "1 to 20"),
        ({"vectors": np.ones(18)}, "in a list"),
        ({"vectors": [np.ones(3)]}, r"must have \(18,\)"),
        ({"vectors": [np.full(18, np.nan)]}, "NaN"),
        ({"vectors": [np.full(18, 1j)]}, "complex"),
        ({"mass": -line(20)[0]}, "positive definite"),
        ({"mass": line(20)[0] - 0.6 * sp.diags(line(20)[0].diagonal())}, "positive definite"),
        ({"mass": line(20, velocity=1.0)[1]}, "not symmetric"),
        ({"stiffness": line(9)[1]}, "shape"),
        ({"phi": "taylor"}, "'shift-invert'"),
    ],
)
def test_bad_input(change, message):
    mass, stiffness, x = line(20)
    with pytest.raises(ea.InputError, match=message):
        ea.phi_combination(
            **{"mass": mass, "stiffness": stiffness, "k": 1, "vectors": [x]} | change
        )
