import numpy as np
import pytest
from scipy.linalg import eigh

import eadams_fem as ea
from eadams_fem.studies import paper
from eadams_fem.studies.paper_examples import EXAMPLE_1, AllenCahn
from tests.references import Case, line


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "kind", "count"),
    [
        (1, "uniform", 3),
        (1, "adaptive", 6),
        (2, "uniform", 2),
        (2, "adaptive", 2),
        (3, "uniform", 4),
    ],
)
def test_the_published_tables(example, kind, count):
    for row in paper.recompute(example, kind, count):
        assert [cell for cell in row.cells if not cell.agrees] == []


def test_the_true_energy_error_is_named_apart():
    totals = EXAMPLE_1.uniform(128).paper.totals()
    assert totals["err_1"] == pytest.approx(8.3331e-3, rel=2e-4)
    assert 0.72 < totals["err_1_true"] / totals["err_1"] < 0.99


@pytest.mark.parametrize("fixed", [True, False])
def test_each_term_against_an_eigenbasis(backend, fixed):
    """Rough data with a consistent mass, which the tables have not; singular K if not fixed."""
    mass, stiffness, x = line(70, fixed=fixed)
    case = Case(mass, stiffness, 1.0 * (x < 0.4), lambda t, u: 9 * np.sin(9 * t + 5 * x * t), 0.5)
    times = 0.5 * np.linspace(0, 1, 13) ** 1.3
    solution = case.solve(
        steps=ea.Grid(times), save_at=times, paper_estimators=ea.PaperEstimators(), backend=backend
    )
    sigma = solution.paper.sigma
    assert sigma == (0 if fixed else 2)
    values, modes = eigh(stiffness.toarray(), mass.toarray())
    states = solution.u @ (mass @ modes)
    points, weights = np.polynomial.legendre.leggauss(3)

    def source(t):
        return case.source(t, None) @ (mass @ modes)

    for n in range(2, len(times)):
        k, start = times[n] - times[n - 1], times[n - 1]
        z = np.maximum(k * values, 1e-6)
        phi1 = -np.expm1(-z) / z
        phi2, slope = (1 - phi1) / z, (states[n] - states[n - 1]) / k
        change = (source(start) - source(times[n - 2])) / (start - times[n - 2])
        squares = dict.fromkeys(["E_U", "E_Rf", "E_R", "E_f"], 0.0)
        for s, weight in zip(k * (points + 1) / 2, k * weights / 2, strict=True):
            residual = slope + values * (states[n - 1] + s * slope) - source(start + s)
            for name, vector, power in [
                ("E_U", s * (s - k) / 2 * phi1 * change, 1),
                ("E_Rf", phi1 * (source(start + s) - source(start) - s * change), -1),
                ("E_R", (phi1 - 1) * residual, -1),
                ("E_f", k * (phi1 / 2 - phi2) * change, -1),
            ]:
                growth = np.exp(3 * sigma * (0.5 - start - s))
                squares[name] += weight * growth * vector**2 @ (values + sigma) ** power
        for name, square in squares.items():
            assert solution.paper.terms[name][n - 1] == pytest.approx(np.sqrt(square), rel=1e-5)


def test_algorithm_1_for_a_semilinear_problem(backend):
    estimators = ea.PaperEstimators(mu=1.0, lipschitz=2.0)
    counts = []
    for tol in (1e-5, 1e-7):
        steps = ea.Algorithm1(tol, 0.1, 0.5)
        solution = ea.solve(
            AllenCahn().problem(), (0, 1), steps=steps, paper_estimators=estimators, backend=backend
        )
        assert 0.2 * tol < solution.paper.totals()["upper"] ** 2 <= tol
        counts.append(solution.stats.steps)
    assert counts[1] / counts[0] == pytest.approx(100 ** (1 / 4), rel=0.3)


@pytest.mark.parametrize(
    ("velocity", "linear", "method", "message"),
    [
        (9.0, True, None, "symmetric"),
        (0.0, False, None, "mu="),
        (0.0, True, ea.EAdams(), "EAdams2"),
    ],
)
def test_what_the_theorems_do_not_cover_is_refused(velocity, linear, method, message):
    mass, stiffness, x = line(20, velocity=velocity)
    with pytest.raises(ea.InputError, match=message):
        Case(mass, stiffness, x, lambda t, u: t, linear=linear).solve(
            method=method, paper_estimators=ea.PaperEstimators()
        )
