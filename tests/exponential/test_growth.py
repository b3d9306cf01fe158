"""Modes that grow, of which the solution has hardly anything at first."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.linalg import eigh, expm

import eadams_fem as ea
from eadams_fem.linalg.backends import select_backend
from eadams_fem.linalg.pencil import Pencil
from eadams_fem.linalg.spectrum import SymmetricPart
from tests.references import line, rms

TIMES = np.linspace(0, 1, 5)
KINDS = ["modes", "patches", "advected", "rotating"]

pytestmark = pytest.mark.filterwarnings("ignore:The error bound")


def draw(kind, seed):
    """M, the semidefinite part of K, the rest of M⁻¹K negated, and the initial values."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    count, rate = int(rng.integers(30, 70)), rng.uniform(8, 17)
    velocity = rng.uniform(5, 60) * (kind == "advected")
    mass, stiffness, x = line(count, lumped=kind != "modes", velocity=velocity)
    seeds = 10 ** rng.uniform(-9, -3)
    if kind == "modes":
        growing = int(rng.integers(1, 4))
        initial = np.sin((growing + 1) * np.pi * x)
        initial += seeds * np.sin(np.pi * np.outer(x, np.arange(1, growing + 1))).sum(axis=1)
        diffusion = rate / np.pi**2 / ((growing + 0.9) ** 2 - 1)
        return mass, diffusion * stiffness, (rate + diffusion * np.pi**2) * sp.eye(len(x)), initial
    gain = np.full(len(x), -1.0)
    for centre in rng.uniform(0.6, 0.95, rng.integers(1, 4)):
        gain[abs(x - centre) < rng.uniform(0.02, 0.08)] = rate * rng.uniform(0.7, 1)
    initial = np.exp(-(((x - 0.25) / rng.uniform(0.05, 0.12)) ** 2)) + seeds * (seed % 2)
    stiffness, gain = 10 ** rng.uniform(-4, -2.7) * stiffness, sp.diags(gain)
    if kind != "rotating":
        return mass, stiffness, gain, initial
    turn = rng.uniform(2, 12) * np.array([[0, 3], [-1 / 3, 0]])
    mass, stiffness, gain = (sp.kron(sp.eye(2), part).tocsr() for part in (mass, stiffness, gain))
    return mass, stiffness, gain + sp.kron(turn, sp.eye(len(x))), np.append(initial, 0 * x)


def exact(mass, stiffness, initial):
    step = expm(-TIMES[1] * np.linalg.solve(mass.toarray(), stiffness.toarray()))
    return np.array([np.linalg.matrix_power(step, n) @ initial for n in range(len(TIMES))])


def check(kind, seed, backend, as_source=False, **options):
    mass, stiffness, gain, initial = draw(kind, seed)
    whole = (stiffness - mass @ gain).tocsr()
    terms = {"stiffness": whole}
    if as_source:
        terms = {"stiffness": stiffness, "load": lambda t, u: mass @ (gain @ u)}
    options.setdefault("steps", ea.Adaptive([1e-2, 1e-3, 1e-4][seed % 3]))
    options.setdefault("phi", "shift-invert" if seed % 2 else "auto")
    problem = ea.MatrixProblem(mass=mass, initial=initial, **terms)
    solution = ea.solve(problem, (0, 1), save_at=TIMES, backend=backend, **options)
    errors = rms(mass, solution.gather() - exact(mass, whole, initial))
    assert solution.tolerance is None or errors.max() <= solution.tolerance
    # The reference's own rounding grows too.
    slack = 1e-12 * np.abs(exact(mass, whole, np.ones(len(initial)))).max(axis=1)
    assert as_source or np.all(errors <= solution.error_bound + slack)
    return solution


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_random_growth(kind, seed):
    assert check(kind, seed, "scipy").stats.passes == 1


@pytest.mark.parametrize("seed", range(3, 5))
@pytest.mark.parametrize("kind", KINDS)
def test_random_growth_in_a_large_system(large_backend, kind, seed):
    assert check(kind, seed, large_backend).stats.passes == 1


@pytest.mark.parametrize("kind", KINDS)
def test_growth_from_a_source(kind):
    check(kind, 0, "scipy", as_source=True)


@pytest.mark.parametrize("kind", ["modes", "patches"])
def test_growth_from_a_source_in_a_large_system(large_backend, kind):
    check(kind, 3, large_backend, as_source=True)


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_covers_growth_within_one_step(kind):
    check(kind, 5, "scipy", steps=ea.Uniform(1))


@pytest.mark.parametrize("estimate", [True, False])
def test_a_seed_beside_one_eigenvector(large_backend, estimate):
    problem = ea.Problem(
        ea.BoxMesh((20,)),
        lumped=True,
        reaction=-30.0,
        dirichlet={"boundary": 0.0},
        initial=lambda x: np.sin(2 * np.pi * x[0]) + 1e-4 * np.sin(np.pi * x[0]),
    )
    solution = ea.solve(
        problem, (0, 0.5), steps=ea.Adaptive(1e-2), backend=large_backend, estimate_error=estimate
    )
    peak = 1e-4 * np.exp(15 - 800 * np.sin(np.pi / 40) ** 2)
    assert solution.probe([[0.5]])[-1, 0] == pytest.approx(peak, rel=1e-3)


def test_a_phi_combination_keeps_the_seed(large_backend):
    mass, stiffness, gain, initial = draw("patches", 0)
    whole = (stiffness - mass @ gain).tocsr()
    result = ea.phi_combination(mass, whole, 1.0, [initial], rtol=1e-4, backend=large_backend)
    assert rms(mass, result - exact(mass, whole, initial)[-1]) <= 1e-4 * rms(mass, initial)


def test_the_search_finds_one_growing_node_among_many():
    mass, stiffness, x = line(20_001, lumped=True, fixed=False)
    gain = 5.0 * (np.arange(len(x)) == 777)
    stiffness = (1e-10 * stiffness - mass @ sp.diags(gain)).tocsr()
    chosen = select_backend("scipy", None)
    pencil = Pencil(chosen, chosen.matrix(mass), chosen.matrix(stiffness))
    inverse = sp.linalg.factorized((mass + 0.005 * stiffness).tocsc())
    near = slice(757, 797)
    least = eigh(stiffness[near, near].toarray(), mass[near, near].toarray())[0][0]
    assert 1.1 * least < SymmetricPart(pencil).lowest(inverse, 1.0)[0] <= least + 1e-9


def two_species(forward, back):
    free = ea.Species(reaction=forward, coupling={"held": -back}, dirichlet={"left": 1, "right": 0})
    held = ea.Species(diffusion=0, reaction=back, coupling={"free": -forward})
    return ea.Problem(ea.BoxMesh((20,)), lumped=True, species={"free": free, "held": held})


@pytest.mark.parametrize(("trap", "release"), [(100, 1), (1000, 10)])
def test_reversible_trapping_has_a_sharp_bound(large_backend, trap, release):
    solution = ea.solve(two_species(trap, release), (0, 20), backend=large_backend)
    mass, stiffness, _ = line(21, lumped=True, fixed=False)
    operator = np.kron([[trap, -release], [-trap, release]], np.eye(21)).astype(float)
    operator[:21, :21] += np.linalg.solve(mass.toarray(), stiffness.toarray())
    operator[[0, 20]] = 0
    error = solution.u[-1].ravel() - expm(-20 * operator)[:, 0]
    assert rms(sp.block_diag([mass] * 2), error) <= solution.error_bound[-1] <= solution.tolerance
    assert not solution.warnings


def test_an_uninformative_bound_names_the_coupling(backend):
    chain = {
        "parent": ea.Species(reaction=100.0, initial=lambda x: x[0]),
        "daughter": ea.Species(reaction=0.1, coupling={"parent": -100.0}),
    }
    with pytest.warns(UserWarning, match="uninformative.* symmetric part .* indefinite"):
        solution = ea.solve(ea.Problem(ea.BoxMesh((20,)), species=chain), (0, 5), backend=backend)
    assert solution.u[-1, 1] == pytest.approx(50 / 99.9 * np.exp(-0.5), abs=solution.tolerance)
    assert solution.error_estimate.max() < solution.tolerance < 1e3 < solution.error_bound[-1]


def test_an_uninformative_bound_names_the_lipschitz_constant():
    problem = ea.Problem(
        ea.BoxMesh((2,)), initial=0.5, source=lambda t, x, u: u - u**3, one_sided_lipschitz=1
    )
    with pytest.warns(UserWarning, match=r"uninformative.* one_sided_lipschitz = 1, .* exp\(1 t"):
        ea.solve(problem, (0, 30))


@pytest.mark.slow
def test_the_command_says_why(launch, tmp_path):
    (tmp_path / "chain.toml").write_text(
        """
        version = 1
        [mesh]
        cells = [10]
        [time]
        end = 5
        [species.parent]
        reaction = 100
        initial = "x"
        [species.daughter]
        coupling = { parent = -100 }
        """
    )
    done = launch(None, "-m", "eadams_fem", "run", "chain.toml", "--out", "out")
    printed = " ".join((done.stdout + done.stderr).split())
    assert printed.count("holds, but is uninformative") == 1 and "coupling between" in printed
    (summary,) = tmp_path.rglob("summary.json")
    assert "uninformative" in summary.read_text()


def test_errors_ahead_of_a_front_do_not_cancel_in_the_estimate():
    """Krylov errors grow in many modes, and at last are left only at the far end."""
    x, end = np.linspace(0, 45, 30), 18
    masses, initial = np.r_[0.5, np.ones(28), 0.5] * x[1], 1.0 * (x < 5)

    def slope(t, u):
        return np.diff(np.r_[0, np.diff(u) / x[1], 0]) / masses + u * (1 - u)

    right = solve_ivp(slope, (0, end), initial, "DOP853", rtol=1e-12, atol=1e-40).y[:, -1]
    problem = ea.Problem(
        ea.BoxMesh((29,), upper=45),
        lumped=True,
        source=lambda t, x, u: u * (1 - u),
        initial=initial,
    )
    solution = ea.solve(problem, (0, end), method=ea.EAdams(5), steps=ea.Uniform(150))
    error = np.sqrt(masses @ (solution.u[-1] - right) ** 2 / 45)
    assert 0.7 * error < solution.error_estimate[-1] < 30 * error


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_strong_flow_through_an_open_inlet(backend):
    """Noise in this flow stalls Krylov, and the symmetric part allows a growth of exp(5000)."""
    problem = ea.Problem(
        ea.BoxMesh((481,)),
        diffusion=0.0013,
        advection=[5.96],
        dirichlet={"right": 0},
        lumped=True,
        initial=lambda x: np.sin(np.pi * x[0]) ** 2,
    )
    solution = ea.solve(problem, (0, 0.868), steps=ea.Adaptive(1e-3), backend=backend)
    # The hump has left five times over, and the inlet has been at 0 all the while.
    assert np.abs(solution.u[-1]).max() <= solution.tolerance
    assert solution.stats.linear_solves < 3000


def test_a_species_in_other_units_that_another_feeds_takes_long_steps():
    held, mode = {"boundary": 0}, lambda x: np.sin(np.pi * x[0])
    species = {
        "a": ea.Species(diffusion=0.1, initial=mode, dirichlet=held),
        "b": ea.Species(diffusion=0.02, coupling={"a": -1e6}, dirichlet=held),
    }
    problem = ea.Problem(ea.BoxMesh((40,)), species=species, lumped=True)
    solution = ea.solve(problem, (0, 1), steps=ea.Adaptive(max_steps=30))
    fast, slow = np.array([0.1, 0.02]) * (80 * np.sin(np.pi / 80)) ** 2
    right = 1e6 * (np.exp(-slow) - np.exp(-fast)) / (fast - slow) * mode(solution.x)
    assert np.abs(solution.u[-1, 1] - right).max() < solution.error_bound[-1] < 1e-3 * right.max()
