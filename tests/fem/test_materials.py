"""Coefficients that depend on t and u, against published tables and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import erf, erfc

import eadams_fem as ea

#: SFPE's verification cases for heat transfer in fires, as listed in the FDS verification suite:
#: the centre, the middle of a side and a corner of a square of side 0.2, every 30 minutes.
SFPE = {
    7: [
        [9, 127, 315, 492, 640, 757],
        [721, 873, 952, 1005, 1045, 1077],
        [809, 921, 984, 1028, 1062, 1089],
    ],
    13: [
        [31, 85, 147, 272, 393, 500],
        [764, 904, 978, 1028, 1066, 1097],
        [835, 943, 1005, 1048, 1082, 1109],
    ],
}
SFPE_POINTS = [[0, 0.1, 0.1], [0, 0, 0.1]]
SFPE_13 = """
version = 1
mesh = { cells = [6, 6], upper = [0.1, 0.1], cell = "cube", degree = 2 }
tables = { k = "k.csv", c = [[99.9, 1089], [100, 5790], [120, 1000]] }
parameters.gas = "20 + 345 * log10(8*t/60 + 1)"
equation = { capacity = "2400 * c(u)", diffusion = "k(u)", initial = 20 }
time.end = 10800
output.every = 1800
[boundary]
right.robin = { h = 10, ambient = "gas" }
right.radiation = { emissivity = 0.8, ambient = "gas", absolute_zero = -273.15 }
top.robin = { h = 10, ambient = "gas" }
top.radiation = { emissivity = 0.8, ambient = "gas", absolute_zero = -273.15 }
"""


def test_sfpe_case_7():
    def gas(t, x):
        return 345 * np.log10(8 * t / 60 + 1)

    problem = ea.Problem(
        ea.BoxMesh((6, 6), upper=0.1, cell="cube"),
        degree=2,
        capacity=2400 * 1000,
        robin=dict.fromkeys(("right", "top"), (10, gas)),
        radiation=dict.fromkeys(("right", "top"), ea.Radiation(0.8, gas, absolute_zero=-273.15)),
    )
    solution = ea.solve(problem, (0, 10800), save_at=1800 * np.arange(1, 7))
    assert_allclose(solution.probe(SFPE_POINTS).T, SFPE[7], rtol=0, atol=1.5)


@pytest.mark.slow
def test_sfpe_case_13(tmp_path):
    (tmp_path / "k.csv").write_text("T (C),k (W/m K)\n0,1.5\n200,0.7\n1000,0.5\n")
    (tmp_path / "case.toml").write_text(SFPE_13)
    solution = ea.load_case(tmp_path / "case.toml").solve()
    assert_allclose(solution.probe(SFPE_POINTS)[1:].T, SFPE[13], rtol=0, atol=1.5)


# Aluminium that freezes at 660, with the data of Code_Aster's test TTNL02.
LATENT, SOLID, LIQUID = 1.08048e9, 3e6, 2.58e6
RANGE = 659.5, 660.5


def neumann(x, t):
    """Neumann's solution of the Stefan problem, and its front."""
    a, b = 210 / SOLID, 95 / LIQUID
    ratio = np.sqrt(a / b)

    def imbalance(s):
        solid = 210 * 80 * np.exp(-(s**2)) / (erf(s) * np.sqrt(np.pi * a))
        liquid = 95 * 80 * np.exp(-((s * ratio) ** 2)) / (erfc(s * ratio) * np.sqrt(np.pi * b))
        return solid - liquid - LATENT * s * np.sqrt(a)

    s = brentq(imbalance, 0.01, 1)
    z = np.asarray(x) / (2 * np.sqrt(a * t))
    u = np.where(z < s, 580 + 80 * erf(z) / erf(s), 740 - 80 * erfc(z * ratio) / erfc(s * ratio))
    return u, 2 * s * np.sqrt(a * t)


def test_the_stefan_problem():
    problem = ea.Problem(
        ea.BoxMesh([100], upper=0.1),
        capacity=ea.Curve(RANGE, [SOLID, LIQUID]),
        diffusion=ea.Curve(RANGE, [210, 95]),
        latent_heat=ea.LatentHeat(LATENT, *RANGE),
        initial=740,
        dirichlet={"left": 580, "right": 740},
    )
    solution, points = ea.solve(problem, (0, 6)), [0.005, 0.01, 0.015, 0.02]
    exact, front = neumann(points, 6)
    assert front == pytest.approx(0.011188, abs=1e-6)
    assert_allclose(solution.probe([points])[-1], exact, rtol=0, atol=1)
    assert np.interp(660, solution.u[-1], solution.x[0]) == pytest.approx(front, rel=0.02)


PEAK = ea.Curve(np.repeat(RANGE, 2), [SOLID, SOLID + LATENT, SOLID + LATENT, SOLID])
MELTING = {
    "LatentHeat": {"capacity": SOLID, "latent_heat": ea.LatentHeat(LATENT, *RANGE)},
    "Curve": {"capacity": PEAK},
    "function": {"capacity": lambda t, x, u: SOLID + LATENT * (abs(u - 660) < 0.5)},
}


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize("form", MELTING)
@pytest.mark.parametrize(("start", "end"), [(740, 580), (20, 1500)])
def test_no_step_is_long_enough_to_skip_a_latent_heat(form, steps, start, end):
    heat = SOLID * (end - start) + np.sign(end - start) * LATENT
    problem = ea.Problem(ea.BoxMesh([4]), initial=start, source=heat / 6, **MELTING[form])
    assert_allclose(ea.solve(problem, (0, 6), steps=ea.Uniform(steps)).u[-1], end, rtol=1e-6)


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize("form", MELTING)
def test_a_front_that_crosses_many_cells_in_a_step_keeps_the_heat(form, steps):
    mesh, flux = ea.BoxMesh([40], upper=0.04), -4e6
    terms = {"diffusion": 210, "initial": 740, "neumann": {"left": flux}, **MELTING[form]}
    u = ea.solve(ea.Problem(mesh, **terms), (0, 6), steps=ea.Uniform(steps)).u[-1]
    assert 10 < (u < RANGE[0]).sum() < 30
    lost = SOLID * (u - 740) - LATENT * np.clip(RANGE[1] - u, 0, 1)
    assert (lost[1:] + lost[:-1]).sum() * 0.001 / 2 == pytest.approx(6 * flux, rel=1e-6)


def barenblatt(t, x):
    return t ** (-1 / 3) * np.maximum(0, 1 - x[0] ** 2 / (12 * t ** (2 / 3)))


POROUS = {
    "Curve": ea.Curve([0, 20], [0, 40]),
    "2u": lambda t, x, u: 2 * u,
    "2 max(u, 0)": lambda t, x, u: 2 * np.maximum(u, 0),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:diffusion turns negative")
@pytest.mark.parametrize("lumped", [False, True])
@pytest.mark.parametrize("form", POROUS)
def test_barenblatt_converges_and_keeps_its_mass(form, lumped):
    errors, x = [], np.linspace(-1, 1, 801)[None]
    for cells in (20, 80):
        problem = ea.Problem(
            ea.BoxMesh([cells], lower=-1, upper=1),
            diffusion=POROUS[form],
            initial=lambda x: barenblatt(0.001, x),
            lumped=lumped,
        )
        solution = ea.solve(problem, (0.001, 0.01), save_at=[0.001, 0.004, 0.01])
        masses = (solution.u[:, 1:] + solution.u[:, :-1]).sum(axis=1) / cells
        assert_allclose(masses, masses[0], rtol=1e-8)
        errors.append(np.abs(solution.probe(x)[-1] - barenblatt(0.01, x)).mean())
    assert masses[0] == pytest.approx(4.618802, rel=2e-3)
    assert errors[1] < errors[0] / 4**1.5


def cooling(t, x):
    return 1 + np.exp(-t) * np.cos(x[0])


def film(cells, degree):
    def h(t, x):
        return np.exp(-t) * np.sin(1) / cooling(t, [1])

    mesh, initial = ea.BoxMesh([cells]), lambda x: cooling(0, x)
    return ea.Problem(mesh, degree=degree, initial=initial, robin={"right": (h, 0)})


@pytest.mark.parametrize("degree", [1, 2])
def test_a_changing_film_coefficient_keeps_the_order_in_space(degree):
    study = ea.study(film(3, degree), (0, 1), exact=cooling, levels=2)
    assert study.orders("L2")[-1] == pytest.approx(degree + 1, abs=0.1)
    assert study.levels[-1].figures["effectivity"] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_changing_film_coefficient_keeps_the_order_in_time(order):
    options = {"method": ea.BDF(order), "steps": ea.Uniform(12)}
    study = ea.study(film(40, 2), (0, 1), refine="time", exact=cooling, levels=2, **options)
    assert study.expected_order == order
    assert study.orders("L2")[-1] == pytest.approx(order, abs=0.25)
