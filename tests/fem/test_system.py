"""The semi-discrete system: Dirichlet lifts, norms, species and callbacks."""

import functools

import numpy as np
import pytest
import skfem

import eadams_fem as ea

LINE = ea.BoxMesh([6])


@pytest.mark.parametrize("lumped", [False, True])
def test_moving_dirichlet_data_need_no_derivative(integrate, assemble, backend, lumped):
    def exact(t, x):
        return np.cos(3 * t) * (1 + x[0]) + np.exp(t) * x[1]

    def source(t, x, u):
        return -3 * np.sin(3 * t) * (1 + x[0]) + np.exp(t) * x[1] + exact(t, x) ** 2 - u**2

    problem = ea.Problem(
        ea.BoxMesh((4, 3)),
        lumped=lumped,
        source=source,
        initial=lambda x: exact(0, x),
        dirichlet={"boundary": exact},
    )
    expected = assemble(problem, backend).sample(exact, 1.0)
    assert np.allclose(integrate(problem, 1.0, backend), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("data", "most"),
    [(lambda t, x: np.cos(x[0] + t), 3), (lambda t, x: np.abs(x[0] - t), 40)],
    ids=["separable", "travelling"],
)
def test_lifts_are_reused_and_change_nothing(assemble, backend, data, most):
    mesh = skfem.MeshTri().refined(5)
    system = assemble(ea.Problem(mesh, dirichlet={"top": data, "left": 2.0}), backend)
    mass = skfem.BilinearForm(lambda u, v, w: u * v).assemble(skfem.Basis(mesh, mesh.elem()))
    top, left = mesh.p[1] == 1, mesh.p[0] == 0
    free = ~top & ~left

    def run():
        system.initial(0)
        return np.array([system.restrict(t, np.zeros(len(top))) for t in np.linspace(0, 1, 40)])

    lifts = run()
    for t, lift in zip(np.linspace(0, 1, 40), lifts, strict=True):
        expected = mass[free] @ (data(t, mesh.p) * (top & ~left))
        assert np.abs(mass[free][:, free] @ lift - expected).max() < 1e-12 * np.abs(expected).max()
    assert len(system._lift._kept[0][0]) <= most
    assert np.array_equal(run(), lifts)
    field = system.expand(0.3, np.cos(np.arange(free.sum())))
    assert np.array_equal(field[top | left], np.where(left, 2, data(0.3, mesh.p))[top | left])
    assert system.rms(0.3, system.restrict(0.3, field)) == pytest.approx(
        np.sqrt(field @ mass @ field)
    )


def test_coupled_species_follow_their_closed_form(integrate, assemble):
    species = {
        "u": ea.Species(coupling={"v": -2.0}, initial=lambda x: x[0], diffusion=0),
        "v": ea.Species(capacity=3, source=lambda t, x, u: -6 * u[0], diffusion=0),
        "w": ea.Species(dirichlet={"boundary": 4.0}, initial=np.full(7, 4.0)),
    }
    problem = ea.Problem(LINE, species=species)
    x = np.linspace(0, 1, 7)
    assert np.allclose(integrate(problem, 1.0), [x * np.cos(2), -x * np.sin(2), 4 + 0 * x])
    assert assemble(problem).row_species.tolist() == [0, 1, *[0, 1, 2] * 5, 0, 1]
    assert np.array_equal(assemble(problem).sample(lambda t, x: [x[0], t, 0], 2.0)[1], 2 + 0 * x)


def test_radiation_reaches_its_steady_state(integrate):
    # The flux 1·(3 − 1) through the bar leaves its end, at u = 1, as 2u⁴.
    problem = ea.Problem(LINE, dirichlet={"left": 3}, neumann={"right": lambda t, x, u: -2 * u**4})
    assert np.allclose(integrate(problem, 20.0, rtol=1e-7), np.linspace(3, 1, 7))


class Heater:
    def __call__(self, t, x):
        return x[0]


@pytest.mark.parametrize(
    ("terms", "linear", "constant", "homogeneous"),
    [
        ({"source": 2, "dirichlet": {"left": 0}, "robin": {"right": (1, 5)}}, True, True, True),
        ({"dirichlet": {"left": 1}}, True, True, False),
        ({"dirichlet": {"left": lambda t, x: t}}, True, False, False),
        ({"source": lambda t, x, a=3: a}, True, False, True),
        ({"source": Heater()}, True, False, True),
        ({"source": np.vectorize(lambda t, x: t, signature="(),(d,n)->()")}, True, False, True),
        ({"source": functools.partial(lambda a, t, x: a, 1)}, True, False, True),
        ({"source": functools.partial(lambda t, x, u, a: a * u, a=1)}, False, False, True),
        ({"source": lambda t, x, u=None: u}, False, False, True),
        ({"neumann": {"left": lambda time, place, value: value}}, False, False, True),
    ],
)
def test_what_the_load_depends_on(assemble, terms, linear, constant, homogeneous):
    system = assemble(ea.Problem(LINE, **terms))
    assert (system.linear, system.constant, system.homogeneous) == (linear, constant, homogeneous)
    state = system.initial(0.0)
    assert system.load(0.5, None if linear else state).shape == state.shape


def test_callbacks_cannot_change_our_arrays(assemble):
    def overwrite(t, x, u):
        u += 1
        return u[0]

    def shift(x):
        x += 1
        return x[0]

    species = {"u": ea.Species(source=overwrite, initial=shift), "v": ea.Species(source=overwrite)}
    system = assemble(ea.Problem(LINE, species=species))
    state = system.initial(0)
    load = system.load(0, state)
    assert np.allclose([load[::2].sum(), load[1::2].sum()], 2.5)
    assert np.array_equal(state, system.initial(0))
    assert np.allclose(system.coordinates(), np.linspace(0, 1, 7))
    with pytest.raises(ea.SolveError, match=r"source failed at t = 0: .*read-only"):
        assemble(ea.Problem(LINE, source=lambda t, x: shift(x))).load(0, None)


def test_a_source_that_turns_nan_is_named_with_its_time(assemble):
    system = assemble(ea.Problem(LINE, source=lambda t, x: np.where(x[0] > 1.2 - t, np.nan, 0)))
    assert not system.load(0.1, None).any()
    with pytest.raises(ea.SolveError, match=r"source is NaN or infinite at t = 0.3, x = \(1\)"):
        system.load(0.3, None)
