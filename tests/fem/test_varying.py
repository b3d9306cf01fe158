"""Varying coefficients: they agree with fixed ones, and bad ones are named."""

import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose
from skfem.helpers import dot, grad

import eadams_fem as ea

FORMS = {
    "f(t, x)": lambda value: lambda t, x: value,
    "f(t, x, u)": lambda value: lambda t, x, u: value,
    "Curve": lambda value: ea.Curve([0, 1], [value, value]) if np.isscalar(value) else value,
}
MESHES = {
    "line": skfem.MeshLine().refined(2),
    "triangle": skfem.MeshTri().refined(1),
    "quadrilateral": skfem.MeshQuad().refined(1),
    "tetrahedron": skfem.MeshTet.init_tensor([0, 0.5, 1], [0, 1], [0, 1]),
    "hexahedron": skfem.MeshHex.init_tensor([0, 0.5, 1], [0, 1], [0, 1]),
}
HALVES = {"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5}


def assert_same_as_fixed(problem, form):
    """``problem`` takes a function that it applies to each coefficient."""
    options = {"method": ea.BDF(1), "steps": ea.Uniform(2), "estimate_error": False}
    fixed = ea.solve(problem(lambda value: value), (0, 0.5), **options)
    assert np.abs(fixed.u[-1] - fixed.u[0]).max() > 0.05
    assert_allclose(ea.solve(problem(FORMS[form]), (0, 0.5), **options).u, fixed.u, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cell", "form", "degree", "lumped"),
    [
        *((cell, "f(t, x, u)", 1, False) for cell in MESHES),
        *((cell, "Curve", 2, False) for cell in MESHES),
        ("triangle", "f(t, x)", 1, True),
        ("tetrahedron", "f(t, x)", 2, False),
    ],
)
def test_constant_functions_give_the_fixed_result(cell, form, degree, lumped):
    mesh = MESHES[cell].with_subdomains(HALVES)
    dim = mesh.dim()

    def problem(given):
        return ea.Problem(
            mesh,
            degree=degree,
            lumped=lumped,
            capacity={"a": given(2.0), "b": 3.0},
            diffusion={"a": given(np.eye(dim) + 0.2), "b": given(0.5)},
            advection={"b": given(np.arange(1, dim + 1) / 4)},
            reaction={"a": given(0.7)},
            initial=lambda x: 1 + x[0] * x[-1],
            dirichlet={"left": lambda t, x: 1 + t},
            robin={"right": (given(1.5), 0.3)},
            radiation={"right": ea.Radiation(given(0.5), 0.2, sigma=0.1)},
        )

    assert_same_as_fixed(problem, form)


@pytest.mark.parametrize("form", FORMS)
def test_constant_functions_of_species_give_the_fixed_result(form):
    def problem(given):
        one = ea.Species(capacity=given(2.0), coupling={"b": given(-1.0)}, initial=lambda x: x[0])
        other = ea.Species(diffusion=given(0.1), robin={"left": (given(2.0), 0.0)}, initial=1)
        return ea.Problem(ea.BoxMesh([3, 3], periodic=[1]), species={"a": one, "b": other})

    assert_same_as_fixed(problem, form)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("forms", "varying"),
    [
        ({"mass_form": skfem.BilinearForm(lambda u, v, w: (1 + w.x[0]) * u * v)}, "diffusion"),
        ({"stiffness_form": skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v)))}, "capacity"),
    ],
)
def test_constant_functions_beside_a_custom_form(forms, varying, form):
    basis = skfem.Basis(MESHES["triangle"], skfem.ElementTriP3())

    def problem(given):
        return ea.Problem(basis, initial=lambda x: x[0], **forms, **{varying: given(2.0)})

    assert_same_as_fixed(problem, form)


def heated(**terms):
    """u = t while the terms leave it alone."""
    return ea.Problem(ea.BoxMesh([2]), **{"source": 1} | terms)


def until_one(good, bad):
    return lambda t, x, u: np.where(u < 1, good, bad)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"capacity": until_one(1, -1)}, "capacity must be positive, but is -1"),
        ({"capacity": until_one(1, np.nan)}, "capacity is NaN"),
        ({"diffusion": until_one(1, -1)}, "diffusion turns negative: it is -1"),
        ({"diffusion": lambda t, x, u: [[until_one(1, -1)(t, x, u)]]}, "diffusion turns negative"),
        ({"diffusion": until_one(1, np.nan)}, "diffusion is NaN"),
        ({"reaction": until_one(0, np.inf)}, "reaction is NaN or infinite"),
        ({"advection": lambda t, x, u: [until_one(0, np.nan)(t, x, u)]}, "advection is NaN"),
        ({"robin": {"left": (until_one(0, -1), 0)}}, "h of robin on 'left' must be non-negative"),
        (
            {"radiation": {"left": ea.Radiation(until_one(0, 2), 0)}},
            "emissivity of radiation on 'left' must be from 0 to 1",
        ),
    ],
)
def test_a_property_that_goes_bad_is_named_with_the_value_of_u(terms, message):
    with pytest.raises(ea.SolveError, match=rf"{message}.*where u = (1\b|1\.0|0\.99)") as caught:
        ea.solve(heated(**terms), (0, 2))
    assert caught.value.time == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (lambda: {"capacity": ea.Curve([0, 1], [1, 0])}, "capacity must be positive, but is 0"),
        (lambda: {"diffusion": ea.Curve([0, 1], [1, -1])}, "diffusion must be non-negative"),
        (lambda: {"diffusion": ea.Curve([0, 1], [1, np.nan])}, "values of a Curve"),
        (lambda: {"diffusion": ea.Curve([1, 0], [1, 1])}, "0 follows 1"),
        (lambda: {"diffusion": ea.Curve([0, 1], [1])}, "one value for each u"),
        (lambda: {"diffusion": lambda u: u}, r"f\(t, x, u\) too, or a Curve"),
        (lambda: {"advection": ea.Curve([0, 1], [1, 1])}, "advection.*vector.*Curve"),
        (lambda: {"initial": ea.Curve([0, 1], [1, 1])}, "initial cannot depend on u"),
        (lambda: {"latent_heat": 5}, "must be LatentHeat"),
        (lambda: {"latent_heat": ea.LatentHeat(-1, 0, 1)}, "latent heat"),
        (lambda: {"latent_heat": ea.LatentHeat(1, 0, 0)}, "narrow range"),
        (lambda: {"latent_heat": {"ice": ea.LatentHeat(1, 0, 1)}}, "latent_heat.*'ice'"),
        (lambda: {"radiation": {"left": (0.8, 300)}}, "must be Radiation"),
        (lambda: {"radiation": {"left": ea.Radiation(80, 300)}}, "from 0 to 1"),
        (lambda: {"radiation": {"left": ea.Radiation(1, -20)}}, "absolute_zero=-273.15"),
        (lambda: {"radiation": {"lft": ea.Radiation(1, 20)}}, "radiation.*'lft'"),
    ],
)
def test_bad_materials_are_refused(terms, message):
    with pytest.raises(ea.InputError, match=message):
        ea.solve(ea.Problem(ea.BoxMesh([2, 2]), **terms()), (0, 1))


@pytest.mark.parametrize(
    "terms",
    [
        {"advection": lambda t, x: [20 * t]},
        {"advection": lambda t, x, u: [20 * u]},
        {"advection": [2], "diffusion": ea.Curve([0, 1], [2, 0.05])},
    ],
)
def test_advection_that_becomes_too_strong_is_warned_of(terms):
    assert not ea.solve(heated(**terms), (0, 0.15)).warnings
    with pytest.warns(UserWarning, match=r"Péclet number reaches .* at t = ") as caught:
        ea.solve(heated(**terms), (0, 1))
    assert len(caught) == 1


@pytest.mark.petsc
def test_three_ranks_agree_with_one(mpi):
    source = """
        import numpy as np
        import skfem
        from mpi4py import MPI
        import eadams_fem as ea
        from eadams_fem.system.system import discretize

        def figures(comm):
            regions = {"a": lambda x: x[0] < 0.3, "b": lambda x: x[0] > 0.3}
            problem = ea.Problem(
                skfem.MeshLine().refined(3).with_subdomains(regions),
                capacity={"a": lambda t, x, u: 1 + 50 * (abs(u - 0.5) < 0.01), "b": 1},
                diffusion=lambda t, x, u: 0.1 + u * u,
                advection=lambda t, x: [30 * t],
                source=2,
                lumped=True,
                comm=comm,
            )
            indicator = ea.SpatialIndicator()
            solution = ea.solve(problem, (0, 1), steps=ea.Uniform(3), monitors=[indicator])
            assert any("Péclet" in text for text in solution.warnings)
            signature = discretize(problem, None).signature((0, 1))
            return np.r_[solution.gather()[-1], indicator.gather(), signature]

        np.testing.assert_allclose(figures(MPI.COMM_WORLD), figures(MPI.COMM_SELF), rtol=1e-3)
    """
    mpi(3, source)
