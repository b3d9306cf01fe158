"""Heat flows at the saved times, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad

import eadams_fem as ea

TIGHT = ea.Adaptive(rtol=1e-9)


def exact(t, x):
    return np.exp(x[0] + 0.5 * x[1] - t)


def manufactured(n, degree=1, cell="simplex", **changes):
    """With k = 2 and c = 3, held on three sides that meet at corners."""
    terms = {
        "capacity": 3.0,
        "diffusion": 2.0,
        "source": lambda t, x: -5.5 * exact(t, x),
        "initial": lambda x: exact(0, x),
        "dirichlet": {"left": exact, "bottom": exact, "right": exact},
        "robin": {"top": (4.0, lambda t, x: 1.25 * exact(t, x))},
    }
    return ea.Problem(ea.BoxMesh((n, n), cell=cell), degree=degree, **(terms | changes))


def right_flows(t):
    up, across = 2 * (np.exp(0.5) - 1), np.e - 1
    flows = {"left": -2 * up, "right": 2 * np.e * up, "bottom": -across}
    return {name: np.exp(-t) * q for name, q in (flows | {"top": np.exp(0.5) * across}).items()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("degree", "cell", "changes"),
    [
        (1, "simplex", {}),
        (1, "cube", {"lumped": True}),
        (2, "simplex", {}),
        (1, "simplex", {"diffusion": lambda t, x: 2.0, "capacity": lambda t, x, u: 3.0}),
    ],
)
def test_flows_converge_at_the_order_of_the_solution(degree, cell, changes):
    errors = []
    for n in (4, 8, 16)[: 4 - degree]:
        solution = ea.solve(manufactured(n, degree, cell, **changes), (0, 0.5), steps=TIGHT)
        errors.append([solution.flow(name)[-1] - q for name, q in right_flows(0.5).items()])
    sizes = np.abs(errors).max(axis=1)
    assert np.log2(sizes[-2] / sizes[-1]) > degree + 0.8
    assert sizes[-1] < 4e-3


def test_parts_of_a_condition_add_up_to_it():
    held = ea.solve(manufactured(12, dirichlet={"boundary": exact}, robin=None), (0, 0.5))
    flows = {name: held.flow(name)[-1] for name in right_flows(0)}
    assert flows == pytest.approx(right_flows(0.5), abs=8e-3)
    assert held.flow("boundary")[-1] == pytest.approx(sum(flows.values()), rel=1e-12)

    given = ea.solve(ea.Problem(ea.BoxMesh((3, 5), upper=(2, 1)), neumann={"boundary": 7}), (0, 1))
    assert given.flow("top") == pytest.approx([14, 14])
    assert given.flow("left") == pytest.approx([7, 7])


@pytest.mark.parametrize("method", [ea.EAdams(), ea.BDF()], ids=["exponential", "implicit"])
def test_a_periodic_surface_temperature(backend, method):
    """The flux leads the temperature by an eighth of a period, which only u̇ can give."""

    def wave(t, x):
        return np.exp(-x[0]) * np.cos(2 * t - x[0])

    problem = ea.Problem(
        ea.BoxMesh((20,), upper=(2,)),
        degree=2,
        initial=lambda x: wave(0, x),
        dirichlet={"boundary": wave},
    )
    times, steps = np.linspace(0.5, 3, 6), ea.Adaptive(rtol=1e-7)
    solution = ea.solve(
        problem, (0, 3), method=method, steps=steps, save_at=times, backend=backend, track=True
    )
    assert solution.flow("left") == pytest.approx(np.cos(2 * times) - np.sin(2 * times), abs=5e-5)
    summed = (np.sin(2 * times) + np.cos(2 * times) - 1) / 2
    assert solution.heat("left") == pytest.approx(summed, abs=1e-5)


def wave_in_kelvin(t, x):
    return 300 + 10 * np.exp(-x[0]) * np.cos(2 * t - x[0])


ROWS = np.linspace(0, 3, 1501)
STIFF_SURFACES = {
    "held": {},
    "implicit": {"diffusion": ea.Curve([0, 1000], [1, 1])},
    "table": {
        "dirichlet": {
            "left": lambda t, x: np.interp(t, ROWS, wave_in_kelvin(ROWS, [0.0])),
            "right": wave_in_kelvin,
        },
        "breakpoints": ROWS,
    },
    "film": {"dirichlet": {"right": wave_in_kelvin}, "robin": {"left": (1e6, wave_in_kelvin)}},
    "contact": {"contact": {"joint": 1e7}},
}


@pytest.mark.parametrize("name", STIFF_SURFACES)
def test_the_error_in_time_is_not_magnified_by_thin_cells(name):
    """u may be 0.03 K out, and the first cell is a millionth of the wall."""
    axis = np.r_[0, np.geomspace(1e-6, 0.02, 40), np.linspace(0.03, 1, 98)]
    terms = {"dirichlet": {"boundary": wave_in_kelvin}} | STIFF_SURFACES[name]
    mesh = ea.BoxMesh([axis], boundaries={"joint": ((0.5,), (0.5,))})
    problem = ea.Problem(mesh, initial=lambda x: wave_in_kelvin(0, x), **terms)
    times = np.linspace(0.4001, 2.9001, 6)
    where, x = ("joint", 0.5) if name == "contact" else ("left", 0.0)
    right = 10 * np.exp(-x) * (np.cos(2 * times - x) - np.sin(2 * times - x))
    assert ea.solve(problem, (0, 3), save_at=times).flow(where) == pytest.approx(right, abs=0.1)


def test_a_jump_in_a_dirichlet_value_at_a_saved_time_gives_a_finite_flow():
    problem = ea.Problem(
        ea.BoxMesh((10,)), dirichlet={"left": lambda t, x: 1.0 * (t >= 1)}, breakpoints=[1]
    )
    assert np.abs(ea.solve(problem, (0, 2), save_at=[1, 2]).flow("left")).max() < 100


def test_advection_carries_heat_through_the_boundary():
    problem = ea.Problem(
        ea.BoxMesh((16, 2), upper=(1, 0.5)),
        advection=[3.0, 0.0],
        source=6.0,
        dirichlet={"left": 10.0},
        initial=10.0,
        degree=2,
    )
    solution = ea.steady(problem)
    slope = 2 * (1 - np.exp(-3))
    assert solution.flow("left")[-1] == pytest.approx(0.5 * (30 - slope), rel=1e-6)
    assert solution.flow("right")[-1] == pytest.approx(-0.5 * (36 - slope), rel=1e-6)
    assert solution.energy().parts.get("advection", [0])[-1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("coordinates", ["axisymmetric", "spherical"])
def test_flows_include_the_whole_circumference(coordinates):
    problem = ea.Problem(
        ea.BoxMesh((20,), lower=(1,), upper=(2,)),
        degree=2,
        coordinates=coordinates,
        dirichlet={"left": 1, "right": 0},
    )
    flow = 2 * np.pi / np.log(2) if coordinates == "axisymmetric" else 8 * np.pi
    assert ea.steady(problem).flow("left") == pytest.approx([flow], rel=1e-6)


def test_each_species_has_its_own_flow():
    problem = ea.Problem(
        ea.BoxMesh((30,)),
        degree=2,
        species={
            "a": ea.Species(reaction=4.0, dirichlet={"left": 1.0}),
            "b": ea.Species(coupling={"a": -4.0}, dirichlet={"right": 0.0}),
        },
    )
    solution = ea.solve(problem, (0, 30), steps=TIGHT)
    uptake = 2 * np.tanh(2)
    assert solution.flow("left")[-1] == pytest.approx([uptake, 0], abs=1e-5)
    assert solution.flow("right")[-1] == pytest.approx([0, -uptake], abs=1e-5)


def test_a_total_power_is_spread_over_what_the_mesh_has():
    mesh = ea.BoxMesh((4, 4), regions={"chip": ((0, 0.25), (0.5, 0.5))})
    problem = ea.Problem(
        mesh,
        coordinates="axisymmetric",
        source={"chip": ea.Power(lambda t: 6 * t)},
        neumann={"top": ea.Power(5.0)},
    )
    solution = ea.solve(problem, (0, 2), steps=TIGHT, track=True)
    assert solution.flow("top") == pytest.approx([5, 5])
    assert solution.mean()[-1] * np.pi == pytest.approx(12 + 10)
    assert solution.energy().parts["source"][-1] == pytest.approx(12)


def test_means_and_extremes_by_region():
    mesh = ea.BoxMesh((8, 8), regions={"chip": ((0.25, 0.5), (0.5, 1))})
    problem = ea.Problem(mesh, degree=2, initial=lambda x: x[0] ** 2 + x[1])
    solution = ea.solve(problem, (0, 1))
    assert solution.mean("chip")[0] == pytest.approx(4 * quad(np.square, 0.25, 0.5)[0] + 0.75)
    assert solution.mean("top")[0] == pytest.approx(4 / 3)
    assert solution.minimum("chip")[0] == pytest.approx(0.5625)
    assert solution.maximum("chip")[0] == pytest.approx(1.25)
    assert solution.mean() == pytest.approx([5 / 6, 5 / 6])


def test_an_infinite_flow_is_warned_of():
    solution = ea.steady(ea.Problem(ea.BoxMesh((4, 4)), dirichlet={"left": 1, "top": 0}))
    with pytest.warns(UserWarning, match=r"different values where they meet, at x = \(0, 1\)"):
        solution.flow("top")


def test_what_cannot_be_given_is_refused():
    mesh = ea.BoxMesh((4, 4), boundaries={"cut": ((0.5, 0), (0.5, 1))})
    solution = ea.solve(ea.Problem(mesh, initial=1), (0, 1))
    for ask, message in [
        (lambda: solution.flow("lft"), "Did you mean 'left'"),
        (lambda: solution.flow("cut"), "inside the body and has no condition"),
        (lambda: solution.heat("left"), "track=True"),
        (solution.peak, "track=True"),
        (lambda: solution.mean("chip"), "unknown region"),
        (lambda: ea.Problem(mesh, diffusion=ea.Power(1)), "for source and neumann"),
        (lambda: ea.Problem(mesh, source=ea.During((0, 1), 1)), "for boundary conditions"),
        (lambda: ea.During((2, 1), 0), "start < end"),
        (
            lambda: ea.Problem(
                mesh, dirichlet={"top": [ea.During((0, 2), 0), ea.During((1, 3), 1)]}
            ),
            "two values just after t = 1",
        ),
    ]:
        with pytest.raises(ea.InputError, match=message):
            ask()
