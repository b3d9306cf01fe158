"""Point sources, upwinding, and initial data from an earlier solution."""

import numpy as np
import pytest
import skfem
from scipy.special import erfc

import eadams_fem as ea
from tests.mesh.bodies import halves


@pytest.mark.parametrize("method", [ea.EAdams(), ea.BDF()], ids=["exponential", "implicit"])
def test_a_point_source_gives_the_heat_kernel_summed_over_time(backend, method):
    problem = ea.Problem(
        ea.BoxMesh((60,), lower=(-3,), upper=(3,)), degree=2, point_sources={"wire": (0.0, 2.0)}
    )
    solution = ea.solve(problem, (0, 0.25), method=method, backend=backend)
    x = np.array([0, 0.2, 0.7])
    right = np.exp(-(x**2)) / np.sqrt(np.pi) - x * erfc(x)
    assert solution.probe(x)[-1] == pytest.approx(right, abs=1e-4)


def test_a_moving_source_drags_its_steady_tail():
    problem = ea.Problem(
        ea.BoxMesh((100,), lower=(-4,), upper=(16,)),
        point_sources={"torch": (lambda t: 2 * t, 2.0)},
    )
    solution = ea.solve(problem, (0, 5), steps=ea.Adaptive(rtol=1e-3))
    assert solution.probe([9.0, 10.4, 11.0])[-1] == pytest.approx(np.exp([0, -0.8, -2]), abs=0.012)
    assert solution.mean()[-1] * 20 == pytest.approx(10, rel=1e-3)


def test_a_short_pulse_at_a_point_is_found():
    pulse = {"spark": ((0.3, 0.3), lambda t: 100.0 * (0.61 < t < 0.62))}
    solution = ea.solve(ea.Problem(ea.BoxMesh((4, 4)), point_sources=pulse), (0, 5))
    assert solution.u[-1] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (((2.0, 0.5), 1.0), r"at \(2, 0.5\), lies outside the mesh"),
        ((lambda t: (2 * t, 0.5), 1.0), "give it no power while it is outside"),
        (("tip", 1.0), "unknown point of the mesh"),
        (((0.5,), 1.0), "has shape"),
        (((0.5, 0.5), lambda t, x: 1.0), r"must be f\(t\)"),
        ((0.5, 0.5, 1.0), r"must be a pair \(point, power\)"),
    ],
)
def test_bad_point_sources_are_refused(source, message):
    with pytest.raises(ea.InputError, match=message):
        ea.solve(ea.Problem(ea.BoxMesh((2, 2)), point_sources={"torch": source}), (0, 1))


@pytest.mark.parametrize("speed", [1.0, 30.0, 1e4])
def test_a_steady_layer_is_exact_at_the_nodes(backend, speed):
    problem = ea.Problem(
        ea.BoxMesh((10,)), advection=[speed], dirichlet={"left": 0, "right": 1}, stabilize=True
    )
    solution = ea.steady(problem, backend=backend)
    right = (np.exp(speed * (solution.x[0] - 1)) - np.exp(-speed)) / (1 - np.exp(-speed))
    assert solution.u[0] == pytest.approx(right, abs=1e-9)
    assert solution.warnings == ()


@pytest.mark.parametrize("coordinates", ["cartesian", "axisymmetric"])
@pytest.mark.parametrize("cell", ["simplex", "cube"])
def test_upwinding_is_consistent_in_every_term(cell, coordinates):
    """A solution that lies in the space is reproduced, though every coefficient varies."""

    def exact(t, x):
        return (1 + t) * (1 + x[0] ** 2 + x[1])

    def source(t, x, u):
        conducted = 0.01 * (1 + t) * (2 + 2 * (coordinates == "axisymmetric")) + 0.01 * (1 + t)
        conducted += 0.01 * (1 + t) * x[1] * (2 + 2 * (coordinates == "axisymmetric"))
        carried = (1 + t) * (2 * x[0] * (2 + t) + 1)
        return (2 + t) * exact(t, x) / (1 + t) + carried - conducted + 4 * exact(t, x) - u

    problem = ea.Problem(
        ea.BoxMesh((3, 3), lower=(1, 0), upper=(2, 1), cell=cell),
        degree=2,
        coordinates=coordinates,
        capacity=lambda t, x: 2 + t,
        diffusion=lambda x: 0.01 * (1 + x[1]),
        advection=lambda t, x: [2 + t, 1.0],
        reaction=3.0,
        source=source,
        initial=lambda x: exact(0, x),
        dirichlet={"boundary": exact},
        stabilize=True,
    )
    solution = ea.solve(problem, (0, 1), steps=ea.Uniform(4))
    assert solution.u[-1] == pytest.approx(exact(1, solution.x), abs=1e-8)


def test_upwinding_keeps_second_order_for_a_travelling_wave():
    def exact(t, x):
        return np.exp(-4e-6 * np.pi**2 * t) * np.sin(2 * np.pi * (x[0] - t))

    errors = []
    for n in (16, 32):
        problem = ea.Problem(
            ea.BoxMesh((n,), periodic=(0,)),
            diffusion=1e-6,
            advection=[1],
            initial=lambda x: exact(0, x),
            stabilize=True,
        )
        solution = ea.solve(problem, (0, 0.5), steps=ea.Adaptive(rtol=1e-6))
        errors.append(np.abs(solution.u[-1] - exact(0.5, solution.x)).max())
    assert errors[0] / errors[1] > 4
    with pytest.raises(ea.InputError, match="stabilize=True"):
        ea.solve(problem, (0, 0.5), method=ea.EAdams())


def test_a_steady_state_starts_a_run_on_another_mesh():
    first = ea.steady(ea.Problem(ea.BoxMesh((3, 2)), degree=2, source=2, dirichlet={"left": 0}))
    for mesh in (ea.BoxMesh((3, 2)), ea.BoxMesh((7, 5), cell="cube")):
        solution = ea.solve(ea.Problem(mesh, degree=2, initial=first), (0, 3))
        assert solution.u[0] == pytest.approx(solution.x[0] * (2 - solution.x[0]), abs=1e-9)
        assert solution.u[-1] == pytest.approx(2 / 3, rel=1e-4)
    with pytest.raises(ea.InputError, match="must cover the new one"):
        ea.solve(ea.Problem(ea.BoxMesh((2, 2), upper=(2, 1)), initial=first), (0, 1))


def test_species_and_both_sides_of_a_contact_are_carried_over():
    def problem(n, **more):
        mesh = ea.BoxMesh((n,), boundaries={"joint": ((0.5,), (0.5,))})
        ends = {"a": {"left": 0, "right": 2}, "b": {"left": 4, "right": 0}}
        species = {k: ea.Species(dirichlet=v, contact={"joint": 1.0}) for k, v in ends.items()}
        return ea.Problem(mesh, species=species, **more)

    solution = ea.solve(problem(6, initial=ea.steady(problem(2))), (0, 1))
    assert solution.flow("joint")[0] == pytest.approx([-1, 2])
    assert solution.u[1] == pytest.approx(solution.u[0], abs=1e-6)


def test_contact_needs_a_conductance_for_every_species():
    mesh = ea.BoxMesh((2,), boundaries={"joint": ((0.5,), (0.5,))})
    with pytest.raises(ea.InputError, match="'b' has no contact on 'joint'"):
        ea.Problem(mesh, species={"a": ea.Species(contact={"joint": 1}), "b": ea.Species()})


def test_bodies_that_touch_without_a_contact_keep_their_own_initial_values():
    mesh = halves(skfem.MeshTri)
    first = ea.solve(ea.Problem(mesh, initial={"a": 0, "b": 1}), (0, 1))
    second = ea.solve(ea.Problem(mesh, refine=1, initial=first), (0, 1))
    assert [second.mean(name)[0] for name in "ab"] == pytest.approx([0, 1], abs=1e-9)
