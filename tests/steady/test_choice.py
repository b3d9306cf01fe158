"""Problems with no steady state, with several, or with a family of them."""

import json

import numpy as np
import pytest
import skfem
from scipy.optimize import brentq

import eadams_fem as ea
from eadams_fem.core.thresholds import moved_thresholds

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ENDS = {"left": 0.0, "right": 0.0}


def bar(cells=20, length=1.0):
    return ea.BoxMesh((cells,), upper=(length,))


def two_bars():
    points = np.r_[np.linspace(0, 1, 6), np.linspace(2, 3, 6)]
    first = np.r_[0:5, 6:11]
    mesh = skfem.MeshLine1(points[None], np.array([first, first + 1]))
    return mesh.with_boundaries({"left": lambda x: x[0] == 0})


def test_net_heating(backend, tmp_path):
    problem = ea.Problem(ea.BoxMesh((6, 6)), source=100.0, neumann={"left": -30.0})
    with pytest.raises(ea.SolveError, match="no steady state: the net heating is 70 ") as caught:
        ea.steady(problem, backend=backend, monitors=[ea.Results(tmp_path)])
    assert len(caught.value.solution.t) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "failed"


@pytest.mark.parametrize(
    "terms, words",
    [
        ({"source": 1e-3, "initial": 300.0, "diffusion": 1e6}, "heating is 0.001 "),
        ({"source": -2.0, "diffusion": 0.0}, "cooling is 2 "),
        ({"source": 3.0, "diffusion": ea.Curve([0, 1], [1, 2])}, "heating is 3 "),
        ({"source": lambda t, x: x[0] ** 2 - 1 / 3}, "meant to balance"),
        (
            {"species": {"a": ea.Species(reaction=1, source=1), "b": ea.Species(source=4)}},
            "gain of 'b' is 4 ",
        ),
    ],
)
def test_kinds_of_net_heating(terms, words):
    with pytest.raises(ea.SolveError, match=words):
        ea.steady(ea.Problem(bar(), **terms))


def test_one_insulated_body_of_two():
    with pytest.raises(ea.SolveError, match=r"net heating is 5 .* at x = \(?[23]"):
        ea.steady(ea.Problem(two_bars(), source=5.0, dirichlet={"left": 1.0}))
    solution = ea.steady(ea.Problem(two_bars(), initial=lambda x: x[0], dirichlet={"left": 1.0}))
    assert solution.u[0] == pytest.approx(np.where(solution.x[0] < 1.5, 1.0, 2.5), abs=1e-9)


@pytest.mark.parametrize("sizes", [{}, {"direct_scipy": 0, "direct_petsc": 0, "direct_flat": 0}])
def test_balanced_fluxes_keep_the_initial_heat(sizes, backend):
    problem = ea.Problem(
        ea.BoxMesh((25, 25)), neumann={"left": -2.0, "right": 2.0}, initial=lambda x: 300 + x[1]
    )
    with moved_thresholds(**sizes):
        solution = ea.steady(problem, backend=backend)
    error = np.abs(solution.u[0] - (299.5 + 2 * solution.x[0])).max()
    assert error <= 3 * solution.error_estimate[0] + 1e-11 < 1e-6


@pytest.mark.parametrize("hot, final", [(4.0, 1.0 + 0.01 * 6 / 10.01), (30.0, 10.0)])
def test_latent_heat_is_conserved(hot, final):
    melting = ea.LatentHeat(10.0, solidus=1.0, liquidus=1.01)
    problem = ea.Problem(
        bar(21), lumped=True, latent_heat=melting, initial=lambda x: hot * (x[0] > 0.5)
    )
    assert ea.steady(problem).u == pytest.approx(final, rel=1e-8)


def test_conserved_combinations_of_species(backend):
    def rate(u):
        return 5 * u[0] * u[1] - u[2]

    species = {
        "a": ea.Species(source=lambda t, x, u: -rate(u), initial=lambda x: 4 * x[0]),
        "b": ea.Species(source=lambda t, x, u: u[2] - u[1] * 5 * u[0], initial=1, diffusion=0),
        "c": ea.Species(source=lambda t, x, u: rate(u), diffusion=0),
    }
    c = brentq(lambda c: rate([2 - c, 1 - c, c]), 0, 1, xtol=1e-15)
    solution = ea.steady(ea.Problem(bar(8), species=species), backend=backend)
    assert np.abs(solution.u[0] - [[2 - c], [1 - c], [c]]).max() < 1e-8


def test_an_exchange_on_iterative_solvers(backend):
    pair = {
        "a": ea.Species(reaction=3, coupling={"b": -1}, initial=lambda x: 8 * x[0]),
        "b": ea.Species(reaction=1, coupling={"a": -3}),
    }
    with moved_thresholds(direct_scipy=0, direct_petsc=0, direct_flat=0):
        solution = ea.steady(ea.Problem(ea.BoxMesh((17, 17)), species=pair), backend=backend)
    assert np.abs(solution.u[0] - [[1], [3]]).max() <= 3 * solution.error_estimate[0] < 1e-7


def test_a_reactant_that_fades_ever_more_slowly():
    species = {
        "a": ea.Species(source=lambda t, x, u: -2 * u[0] ** 2, initial=1),
        "b": ea.Species(source=lambda t, x, u: u[0] ** 2),
    }
    solution = ea.steady(ea.Problem(bar(2), species=species))
    assert np.abs(solution.u[0] - [[0], [0.5]]).max() <= 2 * solution.error_estimate[0] < 1e-7


def test_a_weighted_sum_is_conserved():
    stiffness, start = np.array([[2.0, -2.0], [-1.0, 1.0]]), np.array([3.0, 0.0])
    solution = ea.steady(ea.MatrixProblem(mass=np.eye(2), stiffness=stiffness, initial=start))
    assert solution.u[0] == pytest.approx([1.0, 1.0], abs=1e-9)


def test_a_continuum_that_depends_on_the_path_is_refused():
    def epidemic(t, u):
        return np.array([-2 * u[0] * u[1], (2 * u[0] - 1) * u[1]])

    problem = ea.MatrixProblem(
        mass=np.eye(2), stiffness=np.zeros((2, 2)), load=epidemic, initial=[1.0, 0.1]
    )
    with pytest.raises(ea.SolveError, match="with solve"):
        ea.steady(problem)


def bratu(strength, initial=0.0):
    def source(t, x, u):
        return strength * np.exp(u)

    return ea.Problem(bar(30), degree=2, source=source, dirichlet=ENDS, initial=initial)


def bratu_branch(strength, bracket):
    theta = brentq(lambda s: s - np.sqrt(2 * strength) * np.cosh(s / 4), *bracket)
    return lambda x: -2 * np.log(np.cosh((x[0] - 0.5) * theta / 2) / np.cosh(theta / 4))


@pytest.mark.parametrize("strength", [1.0, 3.51])
def test_bratu_below_the_critical_value(strength, backend):
    solution = ea.steady(bratu(strength), backend=backend)
    assert solution.u[0] == pytest.approx(bratu_branch(strength, (0, 4.79))(solution.x), abs=1e-4)


def test_bratu_beside_its_upper_branch():
    lower, upper = bratu_branch(2.0, (0, 4.79)), bratu_branch(2.0, (4.8, 20))
    solution = ea.steady(bratu(2.0, lambda x: 0.98 * upper(x)))
    assert solution.u[0] == pytest.approx(lower(solution.x), abs=1e-5)
    with pytest.raises(ea.SolveError, match="thermal runaway"):
        ea.steady(bratu(2.0, lambda x: 1.02 * upper(x)))


def test_bratu_above_the_critical_value():
    with pytest.raises(ea.SolveError, match=r"thermal runaway.* at x = \(?0.5"):
        ea.steady(bratu(3.52))


def test_an_ignition_that_burns_out_is_no_runaway():
    problem = ea.Problem(bar(2), source=lambda t, x, u: (1 - u) * np.exp(20 * u))
    assert ea.steady(problem).u == pytest.approx(1.0, abs=1e-9)


def test_arrhenius_runaway_in_kelvin():
    def slab(strength):
        # Frank-Kamenetskii's parameter is then near `strength`, and critical a little above 3.51.
        def source(t, x, u):
            return strength * 9 * np.exp(1e4 / 300 - 1e4 / u)

        return ea.Problem(bar(8), source=source, dirichlet={"boundary": 300.0}, initial=300.0)

    assert 305 < ea.steady(slab(3.5)).u.max() < 311
    with pytest.raises(ea.SolveError, match="thermal runaway"):
        ea.steady(slab(4.0))


@pytest.mark.parametrize(
    "terms, words",
    [
        ({"source": lambda t, x, u: -5 - np.sqrt(u), "initial": 1.0}, "on the way.*NaN"),
        ({"diffusion": lambda t, x, u: 1 - u, "source": 5.0}, "diffusion turns negative"),
    ],
)
def test_a_function_that_fails_on_the_way_is_named(terms, words):
    with pytest.raises(ea.SolveError, match=words):
        ea.steady(ea.Problem(bar(4), robin={"left": (100.0, 0.0)}, **terms))


@pytest.mark.parametrize("initial, final", [(1e-9, 1), (0.5, 1), (-0.55, -1), (0.6, 1), (-30, -1)])
def test_bistable_reaction(initial, final):
    problem = ea.Problem(bar(4), source=lambda t, x, u: u - u**3, initial=initial)
    assert ea.steady(problem).u == pytest.approx(final, abs=1e-9)


@pytest.mark.parametrize("initial", [1.58, 1.6, 1.7, 4.65])
def test_newton_does_not_leap_to_another_well(initial):
    problem = ea.Problem(bar(2), source=lambda t, x, u: np.sin(u), initial=initial)
    assert ea.steady(problem).u == pytest.approx(np.pi, abs=1e-8)


def test_starting_on_an_unstable_state():
    with pytest.raises(ea.SolveError, match=r"unstable steady state.*exp\(1 t\)"):
        ea.steady(ea.Problem(bar(), source=lambda t, x, u: u - u**3))


@pytest.mark.parametrize("reaction", [-10.5, -2000.0, lambda x: -3e4 * (abs(x[0] - 0.5) < 0.02)])
def test_linear_growth(reaction, backend):
    problem = ea.Problem(bar(100), reaction=reaction, source=1.0, dirichlet=ENDS)
    with pytest.raises(ea.SolveError, match="no stable steady state"):
        ea.steady(problem, backend=backend)


def test_linear_gain_below_the_first_eigenvalue():
    solution = ea.steady(ea.Problem(bar(), degree=2, reaction=-9.0, source=9.0, dirichlet=ENDS))
    exact = np.cos(3 * (solution.x[0] - 0.5)) / np.cos(1.5) - 1
    assert solution.u[0] == pytest.approx(exact, rel=1e-4, abs=1e-9)


def brusselator(b, diffusions, ripple):
    species = {
        "u": ea.Species(
            diffusion=diffusions[0],
            source=lambda t, x, u: 2 - (b + 1) * u[0] + u[0] ** 2 * u[1],
            initial=lambda x: 2 + ripple * np.cos(np.pi * x[0]),
        ),
        "v": ea.Species(
            diffusion=diffusions[1],
            source=lambda t, x, u: b * u[0] - u[0] ** 2 * u[1],
            initial=b / 2,
        ),
    }
    return ea.Problem(bar(12), species=species)


def test_a_turing_pattern_is_that_of_the_transient():
    problem = brusselator(4.0, (0.07, 0.6), 1e-4)
    expected = ea.solve(problem, (0, 80), method=ea.BDF(), steps=ea.Adaptive(1e-3)).u[-1]
    assert np.ptp(expected[0]) > 1
    assert ea.steady(problem).u[0] == pytest.approx(expected, abs=1e-2)


def test_an_oscillator_has_no_stable_state():
    with pytest.raises(ea.SolveError, match=r"unstable.*oscillates with a period of 3.2"):
        ea.steady(brusselator(6.0, (1.0, 1.0), 0.0))
