"""Published problems, from the mesh to the answer."""

import numpy as np
import pytest
import skfem
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu

import eadams_fem as ea


def test_nafems_t3(backend):
    problem = ea.Problem(
        ea.BoxMesh([50], upper=0.1),
        degree=2,
        capacity=7200 * 440.5,
        diffusion=35.0,
        dirichlet={"left": 0.0, "right": lambda t, x: 100 * np.sin(np.pi * t / 40)},
    )
    solution = ea.solve(problem, (0, 32), steps=ea.Adaptive(rtol=1e-5), backend=backend)
    assert solution.probe([[0.08]])[-1, 0] == pytest.approx(36.6, abs=0.01)


def test_fenics_tutorial_is_exact_at_the_nodes(backend):
    def exact(t, x):
        return 1 + x[0] ** 2 + 3 * x[1] ** 2 + 1.2 * t

    problem = ea.Problem(
        ea.BoxMesh((8, 8)),
        source=-6.8,
        initial=lambda x: exact(0, x),
        dirichlet={"boundary": exact},
    )
    solution = ea.solve(problem, (0, 2), steps=ea.Adaptive(rtol=1e-10), backend=backend)
    assert np.abs(solution.u[-1] - exact(2, solution.x)).max() < 1e-8


def test_scikit_fem_example_19():
    def exact(t, x):
        decay = np.exp(-5 * np.pi**2 * t * (1 / 4 + 1 / 9) / 4)
        return decay * np.cos(np.pi * x[0] / 4) * np.cos(np.pi * x[1] / 6)

    mesh = skfem.MeshQuad.init_tensor(np.linspace(-2, 2, 17), np.linspace(-3, 3, 25))
    problem = ea.Problem(
        skfem.Basis(mesh, skfem.ElementQuad2()),
        diffusion=5.0,
        initial=lambda x: exact(0, x),
        dirichlet={"boundary": 0},
    )
    solution = ea.solve(problem, (0, 0.5), steps=ea.Adaptive(rtol=1e-7))
    assert np.abs(solution.u[-1] - exact(0.5, solution.x)).max() < 2e-6


@pytest.mark.parametrize("source_at", ["nodes", "quadrature"])
def test_hochbruck_ostermann(source_at):
    def exact(t, x):
        return x[0] * (1 - x[0]) * np.exp(t)

    def source(t, x, u):
        return 1 / (1 + u**2) + exact(t, x) + 2 * np.exp(t) - 1 / (1 + exact(t, x) ** 2)

    problem = ea.Problem(
        ea.BoxMesh([20]),
        degree=2,
        source=source,
        source_at=source_at,
        initial=lambda x: exact(0, x),
        dirichlet={"boundary": 0},
    )
    solution = ea.solve(problem, (0, 1), steps=ea.Adaptive(rtol=1e-8))
    assert np.abs(solution.u[-1] - exact(1, solution.x)).max() < 2e-8


@pytest.mark.slow
def test_pfhub_7a_has_order_two():
    kappa = 4e-4
    width = np.sqrt(2 * kappa)

    def phases(t, x):
        return 8 * np.pi * x[0], 22 * np.pi * x[0] + 0.0625 * np.pi * t

    def exact(t, x):
        slow, fast = phases(t, x)
        height = 0.25 + 0.0075 * t * np.sin(slow) + 0.03 * np.sin(fast)
        return (1 - np.tanh((x[1] - height) / width)) / 2

    def source(t, x, u):
        (slow, fast), tanh = phases(t, x), 1 - 2 * exact(t, x)
        speed = 0.0075 * np.sin(slow) + 0.03 * 0.0625 * np.pi * np.cos(fast)
        slope = np.pi * (0.06 * t * np.cos(slow) + 0.66 * np.cos(fast))
        bend = -(np.pi**2) * (0.48 * t * np.sin(slow) + 14.52 * np.sin(fast))
        forcing = (1 - tanh**2) / 2 * ((speed - kappa * bend) / width - tanh * slope**2)
        return forcing - 4 * u * (u - 1) * (u - 0.5)

    def error(n):
        problem = ea.Problem(
            ea.BoxMesh((2 * n, n), upper=(1, 0.5), cell="cube", periodic=[0]),
            diffusion=kappa,
            source=source,
            source_at="quadrature",
            initial=lambda x: exact(0, x),
            dirichlet={"bottom": 1, "top": 0},
        )
        solution = ea.solve(problem, (0, 8), steps=ea.Adaptive(rtol=2e-5))
        return np.sqrt(np.mean((solution.u[-1] - exact(8, solution.x)) ** 2))

    assert np.log2(error(50) / error(100)) == pytest.approx(2, abs=0.1)


def brusselator(fixed):
    a, b, epsilon = 0.6, 2.0, 1e-5

    def species(rest, source, reaction=None):
        return ea.Species(
            diffusion=0.025,
            reaction=reaction,
            source=lambda t, x, u: source(*u),
            initial=lambda x: rest + 0.1 * np.sin(np.pi * x[0]),
            dirichlet={"boundary": rest} if fixed else None,
        )

    nodes = 0.5 + np.arctan(-5 + np.arange(201) / 20) / (2 * np.arctan(5))
    return ea.Problem(
        skfem.Basis(skfem.MeshLine(nodes), skfem.ElementLineP1(), intorder=5),
        source_at="quadrature",
        species={
            "u": species(a, lambda u, v, w: a - (w + 1) * u + v * u**2),
            "v": species(b / a, lambda u, v, w: w * u - v * u**2),
            "w": species(b, lambda u, v, w: b / epsilon - w * u, reaction=1 / epsilon),
        },
    )


def test_sundials_brusselator(assemble):
    # SUNDIALS zeroes the right-hand side at the ends but keeps their mass rows, so they drift.
    system = assemble(brusselator(fixed=False))
    inner = np.repeat([0.0, 1.0, 0.0], [3, 597, 3])
    mass, stiffness = splu(system.mass.rows().tocsc()), system.stiffness.rows()
    states = solve_ivp(
        lambda t, u: mass.solve(inner * (system.load(t, u) - stiffness @ u)),
        (0, 10),
        system.initial(0),
        method="BDF",
        jac=-mass.solve(inner[:, None] * stiffness.toarray()),
        t_eval=[1, 10],
        rtol=1e-8,
        atol=1e-8,
    ).y
    rms = np.sqrt(np.mean(states.T.reshape(2, 201, 3) ** 2, axis=1))
    published = [[0.697286, 3.239618, 1.999988], [0.565426, 3.490944, 1.999990]]
    assert np.abs(rms - published).max() < 3e-6


def test_brusselator_with_fixed_ends():
    steps = ea.Adaptive(rtol=1e-6)
    solution = ea.solve(brusselator(fixed=True), (0, 10), steps=steps, save_at=[1, 10])
    rms = np.sqrt(np.mean(solution.u[-2:] ** 2, axis=-1))
    # By plain scikit-fem matrices and SciPy's BDF at rtol 1e-9; within 5e-4 of SUNDIALS's figures.
    reference = [[0.69734524, 3.23946302, 1.99998632], [0.56525351, 3.49135779, 1.99998887]]
    assert np.abs(rms - reference).max() < 2e-6
