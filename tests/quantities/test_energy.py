"""Summed heat, the energy balance and peaks."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import eadams_fem as ea

MESH = ea.BoxMesh((6, 6), regions={"chip": ((0, 0), (0.5, 1))})
JOINED = ea.BoxMesh((6, 6), boundaries={"joint": ((0.5, 0), (0.5, 1))})
OPEN = {
    "initial": 1.0,
    "dirichlet": {"left": lambda t, x: 2 + np.sin(3 * t) * x[1]},
    "robin": {"right": (3.0, 0.5)},
    "neumann": {"top": lambda t, x: np.cos(t + x[0])},
}
PROBLEMS = {
    "linear": {"source": {"chip": 2.0}, "reaction": 0.5},
    "lumped": {"lumped": True, "point_sources": {"torch": ((0.05, 0.4), lambda t: 1 + t)}},
    "semilinear": {
        "source": lambda t, x, u: 1 - u**2,
        "radiation": {"bottom": ea.Radiation(1, 2, sigma=0.1)},
    },
    "materials": {
        "capacity": ea.Curve([1, 2], [1, 3]),
        "diffusion": lambda t, x, u: 1 + u,
        "latent_heat": ea.LatentHeat(1.0, 1.2, 1.5),
        "mesh": ea.BoxMesh((3, 3)),
    },
    "changing capacity": {
        "capacity": lambda t, x, u: 1 + t + u,
        "diffusion": ea.Curve([0, 3], [1, 2]),
    },
    "stabilized": {"advection": lambda t, x: [20 + 5 * t + x[0], 0 * x[0]], "stabilize": True},
    "contact": {"mesh": JOINED, "contact": {"joint": lambda t, x, u: 2 + u}},
    "released": {"dirichlet": {"left": [ea.During((0, 0.3), 3.0), ea.During((0.6, 2), 0.0)]}},
    "jump": {"dirichlet": {"left": lambda t, x: 1 + 2.0 * (t > 0.4)}},
    "jump, varying": {
        "dirichlet": {"left": lambda t, x: 1 + 2.0 * (t >= 0.4)},
        "capacity": ea.Curve([1, 3], [1, 2]),
    },
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:u (falls|rises)")
@pytest.mark.parametrize("rtol", [1e-3, 1e-5])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_balance_closes_to_the_tolerance(name, rtol):
    problem = ea.Problem(**({"mesh": MESH} | OPEN | PROBLEMS[name]))
    steps = ea.Adaptive(rtol=rtol)
    energy = ea.solve(problem, (0, 1), steps=steps, save_at=[0.2, 0.5, 1], track=True).energy()
    assert np.abs(energy.left_over).max() < rtol * (energy.supplied + energy.lost).max()
    assert sum(energy.parts.values()) == pytest.approx(energy.supplied - energy.lost)


@pytest.mark.parametrize("method", [ea.EAdams(), ea.BDF()], ids=["exponential", "implicit"])
def test_the_heat_of_a_shock_converges_at_second_order(method):
    """The first half cell is heated before the first step, and that heat counts."""
    errors = []
    for n in (40, 80):
        problem = ea.Problem(ea.BoxMesh((n,)), capacity=4.0, initial=20, dirichlet={"left": 120})
        solution = ea.solve(problem, (0, 0.1), method=method, steps=ea.Adaptive(1e-7), track=True)
        errors.append(solution.heat("left")[-1] - 400 * np.sqrt(0.1 / np.pi))
        assert solution.energy().stored[-1] == pytest.approx(4 * (solution.mean()[-1] - 20))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_a_tight_tolerance_after_a_shock_is_tracked_in_few_solves():
    problem = ea.Problem(ea.BoxMesh((1000,)), initial=1, dirichlet={"left": 0})
    solution = ea.solve(problem, (0, 1), steps=ea.Adaptive(1e-8), save_at=[3e-3, 1], track=True)
    assert solution.heat("left")[0] == pytest.approx(-2 * np.sqrt(3e-3 / np.pi), rel=1e-4)
    assert solution.stats.linear_solves < 500


def test_latent_heat_is_stored():
    problem = ea.Problem(
        ea.BoxMesh((4,)), capacity=2.0, latent_heat=ea.LatentHeat(5.0, 1, 1.1), source=3.0
    )
    solution = ea.solve(problem, (0, 3), track=True)
    assert solution.mean()[-1] == pytest.approx(2, rel=1e-4)
    assert solution.energy().stored[-1] == pytest.approx(9, rel=1e-4)


@settings(max_examples=8)
@given(st.floats(-6, 6), st.floats(-6, 6), st.floats(0.1, 30))
def test_a_cooling_body_loses_what_it_had_in_any_units(size, heat, h):
    length, capacity = 10**size, 10**heat
    problem = ea.Problem(
        ea.BoxMesh((8,), upper=(length,)),
        capacity=capacity,
        initial=1.0,
        robin={"right": (h / length, 0.0)},
    )
    solution = ea.solve(problem, (0, 400 * capacity * length**2), track=True)
    assert solution.heat("right")[-1] == pytest.approx(-capacity * length, rel=1e-4)


@pytest.mark.parametrize("method", [ea.EAdams(), ea.BDF()], ids=["exponential", "implicit"])
def test_peaks_between_saved_times(backend, method):
    """Two modes, of which the faster at first hides the slower."""

    def exact(t, x):
        fast, slow = np.exp(-9 * np.pi**2 * t), np.exp(-(np.pi**2) * t)
        return slow * np.sin(np.pi * x[0]) + 0.5 * fast * np.sin(3 * np.pi * x[0])

    problem = ea.Problem(
        ea.BoxMesh((40,), regions={"middle": ((0.475,), (0.5,))}),
        degree=2,
        initial=lambda x: exact(0, x),
        dirichlet={"boundary": 0},
    )
    steps = ea.Adaptive(rtol=1e-6)
    solution = ea.solve(problem, (0, 50), method=method, steps=steps, backend=backend, track=True)
    best = minimize_scalar(lambda t: -exact(t, [0.475]), bounds=(0, 0.1), options={"xatol": 1e-9})
    peak = solution.peak("middle")
    assert (peak.value, *peak.x) == pytest.approx((-best.fun, 0.475), abs=5e-6)
    assert peak.t == pytest.approx(best.x, rel=2e-3)
    highest = exact(np.linspace(0, 0.05, 4001)[:, None], solution.x).max(axis=0)
    assert solution.peak_field() == pytest.approx(highest, abs=1e-5)
    assert solution.peak().t == 0


def test_a_shock_on_consistent_mass_is_warned_of_and_the_remedy_works():
    terms = {"initial": 20, "dirichlet": {"left": 1000}}
    with pytest.warns(UserWarning, match=r"falls to .* allow nothing below 20\. .*lumped=True"):
        dipped = ea.solve(ea.Problem(ea.BoxMesh((10,)), **terms), (0, 1), save_at=[1e-3, 1])
    assert dipped.minimum()[0] < 10
    assert len(dipped.warnings) == 1
    lumped = ea.solve(
        ea.Problem(ea.BoxMesh((10,)), lumped=True, **terms), (0, 1), save_at=[1e-3, 1]
    )
    assert lumped.warnings == ()


def test_a_peak_that_only_the_mesh_makes_is_warned_of():
    problem = ea.Problem(ea.BoxMesh((10,)), initial=1000, robin={"left": (1e4, lambda t, x: 20)})
    with pytest.warns(UserWarning, match="rises to .* allow nothing above 1000"):
        assert ea.solve(problem, (0, 1), track=True).peak().value > 1005


@pytest.mark.parametrize(
    "terms",
    [
        {"source": lambda t, x: -50.0 * (0.3 < t < 0.35)},
        {"dirichlet": {"left": lambda t, x: 1 - 5 * np.sin(np.pi * t) ** 8}, "diffusion": 0.3},
        {"reaction": 2.0},
        {"radiation": {"left": ea.Radiation(1, 0.0, sigma=1.0)}},
        {"point_sources": {"sink": (0.5, -1.0)}},
        {"source": lambda t, x, u: u * (3 - u)},
    ],
)
def test_data_that_move_the_range_raise_no_alarm(terms):
    solution = ea.solve(ea.Problem(ea.BoxMesh((20,)), initial=1.0, **terms), (0, 1))
    assert np.abs(solution.u[-1] - 1).max() > 0.3
    assert solution.warnings == ()


RANKS = """
import json, sys
import numpy as np
import eadams_fem as ea

chip, joint = ((0, 0), (0.25, 0.5)), ((0.5, 0), (0.5, 1))
mesh = ea.BoxMesh((8, 6), regions={"chip": chip}, boundaries={"joint": joint})
found = []
for more in ({}, {"stabilize": True, "capacity": ea.Curve([0, 2], [1, 2])}):
    problem = ea.Problem(
        mesh, coordinates="axisymmetric", advection=[0, 2.0], contact={"joint": 3.0},
        source={"chip": ea.Power(2.0)}, robin={"boundary": (1.0, 0.0)},
        dirichlet=dict.fromkeys(["bottom", "right"], lambda t, x: np.sin(9 * t) * x[0]),
        point_sources={"torch": (lambda t: (0.7, 0.4 + t), 1.0)}, **more,
    )
    solution = ea.solve(problem, (0, 0.3), steps=ea.Adaptive(rtol=1e-5), track=True)
    for name in ("bottom", "right", "top", "joint"):
        found += [solution.flow(name)[-1], solution.heat(name)[-1]]
    peak = solution.peak("chip")
    found += [peak.value, *peak.x, solution.mean("chip")[-1], solution.energy().left_over[-1]]
if solution._system.comm.rank == 0:
    print(json.dumps(found))
"""


@pytest.mark.petsc
def test_ranks_agree(mpi):
    one, three = (json.loads(mpi(ranks, RANKS).stdout) for ranks in (1, 3))
    assert three == pytest.approx(one, rel=1e-3, abs=1e-4)
