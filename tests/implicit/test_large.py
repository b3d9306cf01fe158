"""The ways of large systems, forced on small ones and on a few that are large indeed."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.fft import dstn, idstn
from scipy.integrate import solve_ivp
from scipy.sparse import kron
from scipy.sparse.linalg import factorized

import eadams_fem as ea
from eadams_fem.core.thresholds import moved_thresholds
from eadams_fem.implicit.companion import Companion
from eadams_fem.implicit.polynomials import combine
from scripts.stress.judging import examine
from tests.references import Case, line, rms, square, zoo
from tests.stepping.test_checkpoints import interrupt

ZOO = zoo()
UNBOUNDED = replace(ZOO["allen-cahn"], mu=None)


@pytest.fixture(autouse=True)
def lagging():
    with moved_thresholds(exact_newton=0):
        yield


def check(case, solution):
    error = case.errors(solution).max()
    assert error <= 0.8 * solution.tolerance
    assert 0.9 <= solution.error_estimate.max() / error <= 1.5


@pytest.mark.parametrize("name", ["moving", "advected", "allen-cahn", "oscillating"])
def test_mixing_meets_the_tolerance_and_knows_its_error(large_backend, name):
    for rtol in (1e-2, 1e-5):
        steps = ea.Adaptive(rtol)
        check(ZOO[name], ZOO[name].solve(method=ea.BDF(), steps=steps, backend=large_backend))


def counted(case):
    """The problem with a Jacobian that notes each call."""
    calls, plain = [], case.problem()

    def jacobian(t, u):
        calls.append(t)
        return case.mass.multiply((case.source(t, u + 1e-7) - case.source(t, u)) / 1e-7).tocsr()

    matrices = {"mass": case.mass, "stiffness": case.stiffness, "initial": case.initial}
    return ea.MatrixProblem(**matrices, load=plain._load, jacobian=jacobian), calls


@pytest.mark.parametrize(("speed", "differentiated"), [(1, False), (1e5, True)])
def test_only_a_stiff_source_is_differentiated(large_backend, speed, differentiated):
    mass, stiffness, x = square(9)
    shape = np.sin(np.pi * x[0]) * x[1]
    loss = np.linalg.solve(mass.toarray(), 0.05 * stiffness @ shape)

    def source(t, u):
        exact = shape * np.cos(3 * t)
        balance = loss * np.cos(3 * t) - 3 * shape * np.sin(3 * t)
        return balance + speed * (exact + exact**3 - u - u**3)

    case = Case(mass, 0.05 * stiffness, shape, source, linear=False)
    case.reference = lambda times: np.outer(np.cos(3 * times), shape)
    problem, calls = counted(case)
    solution = ea.solve(
        problem, (0, 1), method=ea.BDF(), save_at=np.linspace(0, 1, 7), backend=large_backend
    )
    assert 0.9 * case.errors(solution).max() <= solution.error_estimate.max() < solution.tolerance
    assert bool(calls) == differentiated and solution.stats.steps < 150


def test_without_the_estimate_the_error_is_as_small(large_backend):
    solution = UNBOUNDED.solve(estimate_error=False, backend=large_backend)
    assert solution.stats.engine == "implicit"
    assert UNBOUNDED.errors(solution).max() <= solution.tolerance
    assert solution.stats.load_evaluations < 4 * solution.stats.steps


@pytest.mark.parametrize("diffusion", [1e-4, 2e-2, 1e-1])
def test_cheap_preconditioners_on_a_large_square(backend, diffusion):
    """Sine waves are the modes of these matrices, and u' = −λu − u has a closed form."""
    mass, stiffness, _ = square(152)
    angles = np.pi * np.arange(1, 151) / 151
    rates = 6 * 151**2 * (1 - np.cos(angles)) / (2 + np.cos(angles))
    start = np.zeros((150, 150))
    start[30:90, 50:120] = 1
    times = np.geomspace(1e-3, 1, 7)
    decays = np.exp(-times[:, None, None] * (1 + diffusion * (rates[:, None] + rates)))
    exact = [idstn(decay * dstn(start, type=1), type=1).ravel() for decay in decays]
    problem = ea.MatrixProblem(
        mass=mass,
        stiffness=diffusion * stiffness,
        initial=start.ravel(),
        load=lambda t, u: -(mass @ u),
    )
    solution = ea.solve(problem, (0, 1), save_at=times, backend=backend)
    assert solution.stats.engine == "implicit" and solution.stats.survey_evaluations == 3
    error = rms(mass, solution.u - exact).max()
    # What the loose solves leave of the companion is a few hundredths of the tolerance.
    assert 0.9 * error <= solution.error_estimate.max() <= error + 0.1 * solution.tolerance


def test_the_default_keeps_every_bound_and_what_swings():
    def engine(case, **options):
        with moved_thresholds(large=0):
            return replace(case, end=0.1).solve(**options).stats.engine

    mass, stiffness, x = line(30, velocity=40.0)
    carried = Case(mass, stiffness, np.sin(np.pi * x), lambda t, u: -(u**3), linear=False)
    assert engine(UNBOUNDED) == "implicit"
    assert replace(UNBOUNDED, end=0.1).solve().stats.engine == "exponential"
    for case in (replace(UNBOUNDED, mu=1.0), ZOO["moving"], carried):
        assert engine(case) == "exponential"
    assert engine(UNBOUNDED, steps=ea.Uniform(5)) == "exponential"


@pytest.mark.parametrize(("method", "engine"), [(None, "implicit"), (ea.EAdams(), "exponential")])
def test_a_checkpoint_goes_on_with_the_engine_that_made_it(tmp_path, method, engine):
    with moved_thresholds(large=0):
        interrupt(UNBOUNDED, tmp_path, 0.5 * UNBOUNDED.end, method=method)
        solution = UNBOUNDED.solve(checkpoints=ea.Checkpoints(tmp_path, resume=True))
    assert (solution.stats.engine, solution.stats.passes) == (engine, 1)
    assert UNBOUNDED.errors(solution).max() <= solution.tolerance


@pytest.mark.parametrize("shape", [(0,), (5,), (2, 20_001), (2**15,)])
def test_vectors_of_any_length_are_combined_without_their_offset(shape):
    vectors = np.random.default_rng(1).integers(-99, 99, (4, *shape)).astype(float)
    expected = np.tensordot([1, -3, 3, -1], vectors, 1)
    assert np.array_equal(combine([1.0, -3.0, 3.0, -1.0], list(vectors + 2.0**52)), expected)


def melting(cells, tilt):
    """Heat enters at the left; with no tilt, each column of nodes melts at one moment."""
    return ea.Problem(
        ea.BoxMesh(cells, cell="cube"),
        diffusion=0.3,
        latent_heat=ea.LatentHeat(1.0, solidus=0.3, liquidus=0.4),
        source=lambda t, x: 6 * np.exp(-3 * x[0] + tilt * x[1]),
    )


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "tilt", "crowded"), [((48, 48), -1, True), ((12, 40), 0, False)])
def test_the_companion_saves_its_short_steps_only_where_corners_cancel(
    cells, tilt, crowded, monkeypatch
):
    judged, averages = [], Companion._averages
    monkeypatch.setattr(
        Companion, "_averages", lambda *given: judged.append(averages(*given)) or judged[-1]
    )
    problem, times = melting(cells, tilt), np.linspace(0.1, 0.5, 5)
    options = {"save_at": times, "backend": "scipy"}
    solution = ea.solve(problem, (0, 0.5), steps=ea.Adaptive(1e-2), **options)
    fine = ea.solve(problem, (0, 0.5), steps=ea.Adaptive(2e-4), estimate_error=False, **options)
    mass = kron(*(line(count + 1, fixed=False)[0] for count in cells))
    error = rms(mass, (solution.u - fine.u)[:, np.lexsort(solution.x[::-1])])
    assert 0.9 < solution.error_estimate.max() / error.max() < 1.9
    assert np.mean(judged) > 0.25 if crowded else not any(judged)


@pytest.mark.parametrize("rtol", [4e-3, 1e-4])
def test_loose_solves_do_not_hide_the_errors_ahead_of_a_front(large_backend, rtol):
    mass, stiffness, x = line(np.linspace(0, 75, 58), fixed=False)
    solve = factorized(mass.tocsc())
    front = Case(mass, stiffness, 1.0 * (x < 5), lambda t, u: u * (1 - u), end=18, linear=False)
    front.reference = lambda times: (
        solve_ivp(
            lambda t, u: u * (1 - u) - solve(stiffness @ u),
            (0, 18),
            front.initial,
            "DOP853",
            times,
            rtol=1e-10,
            atol=1e-18,
        ).y.T
    )
    with moved_thresholds(direct_scipy=0):
        check(front, front.solve(steps=ea.Adaptive(rtol), backend=large_backend))


def test_what_is_carried_of_a_stiff_residual_does_not_stop_the_run():
    assert examine("chemistry", 153).outcome == "met"


def speeding(jump):
    """u' = 1 up to u = 0.7, and then 16; so u(1) = 5.5. Or it has a corner there instead."""
    faster = (lambda u: 15.0 * (u > 0.7)) if jump else (lambda u: np.maximum(u - 0.7, 0))
    return ea.Problem(ea.BoxMesh((2,)), source=lambda t, x, u: 1 + faster(u))


@pytest.mark.filterwarnings("error")
def test_a_jump_in_u_goes_to_the_other_engine_or_is_warned_of(backend):
    with moved_thresholds(large=0):
        solution = ea.solve(speeding(True), (0, 1), backend=backend)
        cornered = ea.solve(speeding(False), (0, 1), steps=ea.Adaptive(1e-7), backend=backend)
        *_, last = ea.iterate(speeding(True), (0, 1), backend=backend)
    assert (solution.stats.engine, cornered.stats.engine) == ("exponential", "implicit")
    assert "jump" in solution.stats.engine_reason and cornered.stats.rejected
    assert [*solution.u[-1], *last.u] == pytest.approx([5.5] * 6, abs=solution.tolerance)
    assert cornered.u[-1] == pytest.approx(np.exp(0.3) - 0.3, abs=cornered.tolerance)
    with pytest.warns(UserWarning, match=r"Near t = 0\.6.*jumps"):
        ea.solve(speeding(True), (0, 1), method=ea.BDF(), backend=backend)
