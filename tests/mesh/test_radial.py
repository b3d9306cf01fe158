"""Cylinders and spheres against closed forms."""

import numpy as np
import pytest
import skfem
from scipy.special import j0, jn_zeros
from skfem.helpers import dot, grad

import eadams_fem as ea
from eadams_fem.mesh.adapt import as_mesh, whole_cells

ROOT = jn_zeros(0, 1)[0]


def bessel(x):
    return j0(ROOT * x[0])


#: The slowest mode that is zero at r = 1, and at both ends of z; and its rate of decay.
MODES = {
    "cylinder": ("axisymmetric", 1, bessel, ROOT**2),
    "sphere": ("spherical", 1, lambda x: np.sinc(x[0]), np.pi**2),
    "can": ("axisymmetric", 2, lambda x: bessel(x) * np.sin(np.pi * x[1]), ROOT**2 + np.pi**2),
}


@pytest.mark.parametrize(
    ("body", "cell"),
    [("cylinder", "simplex"), ("sphere", "simplex"), ("can", "simplex"), ("can", "cube")],
)
@pytest.mark.parametrize(("degree", "lumped"), [(1, False), (1, True), (2, False)])
def test_a_mode_decays_at_the_order_of_the_elements(body, cell, degree, lumped):
    coordinates, dim, mode, rate = MODES[body]

    def error(cells):
        problem = ea.Problem(
            ea.BoxMesh([cells] * dim, cell=cell),
            coordinates=coordinates,
            degree=degree,
            lumped=lumped,
            initial=mode,
            dirichlet={"boundary": 0},
        )
        solution = ea.solve(problem, (0, 0.1), steps=ea.Adaptive(rtol=1e-9), backend="scipy")
        gaps = solution.u[-1] - np.exp(-0.1 * rate) * mode(solution.x)
        return np.sqrt(np.mean(gaps**2))

    coarse, fine = error(8), error(16)
    assert np.log2(coarse / fine) > degree + 0.8 and fine < (3e-3, 1e-5)[degree - 1]


@pytest.mark.parametrize(
    ("coordinates", "area", "volume"),
    [("axisymmetric", 4 * np.pi, 4 * np.pi), ("spherical", 16 * np.pi, 32 * np.pi / 3)],
)
def test_a_heated_core_has_its_parabola_and_its_flow(coordinates, area, volume):
    problem = ea.Problem(
        ea.BoxMesh([3], upper=2),
        coordinates=coordinates,
        degree=2,
        diffusion=5,
        source=ea.Power(30),
        robin={"boundary": (4, 20)},
    )
    indicator = ea.SpatialIndicator()
    solution = ea.steady(problem, monitors=[indicator], backend="scipy")
    flux = 30 / area
    assert solution.u[0] == pytest.approx(20 + flux / 4 + flux * (4 - solution.x[0] ** 2) / 20)
    assert solution.flow("right") == pytest.approx([-30])
    share = 1 / 2 if coordinates == "axisymmetric" else 2 / 5
    assert solution.mean() == pytest.approx([20 + flux / 4 + share * flux / 5])
    assert solution._system.volume == pytest.approx(volume)
    assert indicator.summary()["space_error"]["relative"] < 1e-8


def test_a_curved_half_disc_is_a_sphere():
    disc = skfem.MeshTri2.init_circle(3)
    half = as_mesh(whole_cells(disc).subset(disc.p[0, disc.t].mean(axis=0) > 0))
    problem = ea.Problem(
        half, coordinates="axisymmetric", degree=2, source=6, dirichlet={"boundary": 0}
    )
    solution = ea.steady(problem, backend="scipy")
    assert np.abs(solution.u[0] - 1 + (solution.x**2).sum(axis=0)).max() < 1e-3
    assert solution.flow("boundary") == pytest.approx([-8 * np.pi], rel=1e-4)


def test_forms_and_varying_coefficients_get_the_same_measure():
    def final(**terms):
        problem = ea.Problem(
            ea.BoxMesh([4, 3]), coordinates="axisymmetric", source=1, neumann={"top": 2}, **terms
        )
        options = {"method": ea.BDF(), "steps": ea.Uniform(4), "backend": "scipy"}
        return ea.solve(problem, (0, 0.1), **options).u[-1]

    expected = final(diffusion=3)
    form = skfem.BilinearForm(lambda u, v, w: 3 * dot(grad(u), grad(v)))
    assert final(stiffness_form=form) == pytest.approx(expected)
    assert final(diffusion=lambda t, x, u: 3 + 0 * u) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("coordinates", ["axisymmetric", "spherical"])
def test_a_core_melts_at_degree_two_with_all_its_heat(coordinates):
    problem = ea.Problem(
        ea.BoxMesh([3]),
        coordinates=coordinates,
        degree=2,
        latent_heat=ea.LatentHeat(2, solidus=0.4, liquidus=0.6),
        source=3,
    )
    solution = ea.solve(problem, (0, 1), steps=ea.Adaptive(rtol=1e-4), backend="scipy")
    assert solution.mean()[-1] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(("coordinates", "power"), [("axisymmetric", 1), ("spherical", 2)])
def test_the_indicator_is_the_error_of_interpolation(coordinates, power):
    # For u = 1 − r² the gradient's error has the square h² u_rr² / 12 in each unit of volume.
    problem = ea.Problem(
        ea.BoxMesh([40]), coordinates=coordinates, source=2 + 2 * power, dirichlet={"right": 0}
    )
    indicator = ea.SpatialIndicator()
    ea.steady(problem, monitors=[indicator], backend="scipy")
    expected = np.sqrt(2 * power * np.pi / (power + 1) * 4 / 12) / 40
    assert indicator.summary()["space_error"]["indicator"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("mesh", "options", "cause"),
    [
        (ea.BoxMesh([2, 2]), {"coordinates": "spherical"}, "need a 1D mesh"),
        (ea.BoxMesh([2, 2, 2]), {}, "1D or 2D"),
        (ea.BoxMesh([2]), {"coordinates": "axisymetric"}, "Did you mean 'axisymmetric'"),
        (ea.BoxMesh([2], lower=-1), {}, r"reaches x\[0\] = -1"),
        (ea.BoxMesh([4, 2], periodic=[0]), {}, "cannot be periodic"),
        (ea.BoxMesh([4]), {"degree": 2, "lumped": True}, "lumped=False"),
        (ea.BoxMesh([4, 4]), {"dirichlet": {"left": 0}}, "axis"),
        (ea.BoxMesh([4, 4]), {"robin": {"left": (1, 0)}}, "axis"),
    ],
)
def test_what_has_no_meaning_is_refused(mesh, options, cause):
    with pytest.raises(ea.InputError, match=cause):
        problem = ea.Problem(mesh, **{"coordinates": "axisymmetric", **options})
        ea.solve(problem, (0, 1), backend="scipy")
