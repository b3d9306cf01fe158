"""Data that jump or hide between the nodes, and advection that the mesh cannot carry."""

import json
import re

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st

import eadams_fem as ea
from eadams_fem.fem import resolution, roughness

TIMES = [0.1, 0.5, 0.9]
BOXES = [(1, "simplex"), (2, "simplex"), (2, "cube"), (3, "simplex"), (3, "cube")]


def patch(x, low, high):
    return 1.0 * ((low < x) & (x < high)).all(axis=0)


def chip(t, x):
    return 100 * patch(x, 0.4, 0.6)


def spike(x, centre=0.55, width=0.02):
    return np.exp(-((x - centre) ** 2).sum(axis=0) / width**2)


def totals(text):
    return [float(n) for n in re.search(r"is (\S+) from .* but (\S+) by", text).groups()]


@pytest.fixture
def look(assemble):
    """The power that goes into an insulated body at t = 0.5, and the warnings."""

    def run(mesh, **terms):
        system = assemble(ea.Problem(mesh, **terms))
        said = system.prepare(TIMES).warnings
        return system.load(0.5, system.initial(0.0)).sum(), said

    return run


@pytest.mark.filterwarnings("error")
def test_a_chip_heats_its_plate():
    solution = ea.solve(ea.Problem(ea.BoxMesh((10, 10)), source=chip), (0, 100))
    assert solution.u[-1].mean() == pytest.approx(400, rel=1e-3)


@pytest.mark.parametrize(("dim", "cell"), BOXES)
@pytest.mark.parametrize("options", [{}, {"lumped": True}, {"degree": 2}])
def test_patches_put_in_their_power(look, dim, cell, options):
    mesh = ea.BoxMesh((5,) * dim, cell=cell)
    assert look(mesh, source=chip, **options) == (pytest.approx(100 * 0.2**dim, rel=1e-12), [])
    for low, high in (0.33, 0.71), (0.42, 0.49):
        found = look(mesh, source=lambda t, x, a=low, b=high: patch(x, a, b), **options)
        assert found == (pytest.approx((high - low) ** dim, rel=0.02 if dim == 3 else 0.01), [])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.2, 0.8), st.floats(0.2, 0.8), st.floats(0.01, 0.2), st.integers(3, 30))
def test_any_disc_puts_in_its_power(assemble, a, b, radius, cells):
    mesh = ea.BoxMesh((cells, cells))
    system = assemble(ea.Problem(mesh, source=lambda t, x: np.hypot(x[0] - a, x[1] - b) < radius))
    said = system.prepare(TIMES).warnings
    assert said or system.load(0.0, None).sum() == pytest.approx(np.pi * radius**2, rel=0.05)


@pytest.mark.parametrize("lumped", [False, True])
@pytest.mark.parametrize(("dim", "cell"), BOXES[1:])
def test_fluxes_put_in_their_power(look, dim, cell, lumped):
    mesh, area = ea.BoxMesh((5,) * dim, cell=cell), 0.12 ** (dim - 1)
    strip = lambda t, x: patch(x[1:], 0.43, 0.55)  # noqa: E731
    assert look(mesh, neumann={"left": strip}, lumped=lumped) == (pytest.approx(area, 0.01), [])
    found = look(mesh, robin={"left": (3.0, lambda t, x: 300 + strip(t, x))}, lumped=lumped)
    assert found == (pytest.approx(3 * (300 + area), abs=0.03 * area), [])


def test_an_unresolved_transfer_coefficient_is_reported(look):
    robin = {"left": (lambda x: patch(x[1:], 0.47, 0.53), 300.0)}
    (text,) = look(ea.BoxMesh((5, 5)), robin=robin)[1]
    assert "h of robin" in text and totals(text) == [0, pytest.approx(0.06, 0.01)]


def test_species_regions_and_sources_of_u(assemble):
    mesh = skfem.MeshQuad().refined(2).with_subdomains({"low": lambda x: x[1] < 0.5})
    species = {
        "a": ea.Species(source={"low": chip}),
        "b": ea.Species(source=lambda t, x, u: chip(t, x) * u[1]),
    }
    system = assemble(ea.Problem(mesh, species=species))
    assert not system.prepare(TIMES).warnings
    load = system.load(0.0, np.full(50, 3.0))
    assert np.bincount(system.row_species, load) == pytest.approx([2, 12], rel=0.005)


def test_large_meshes_keep_nodal_values_away_from_the_patch(look, monkeypatch):
    monkeypatch.setattr(resolution, "_MOST_PLAIN_POINTS", 0)
    monkeypatch.setattr(roughness, "_MOST_CELLS", 500)
    found = look(ea.BoxMesh((30, 30)), source=lambda t, x: x[0] + chip(t, x))
    assert found == (pytest.approx(4.5, rel=1e-12), [])


@pytest.mark.parametrize(
    "source",
    [
        lambda t, x: np.sin(9 * x[0] + t) * np.exp(x[1]),
        lambda t, x: spike(x),
        lambda t, x: abs(x[0] - 0.43) + np.sqrt(x[1]),
        lambda t, x, u: (u > 0.5) + x[0] * (t > 0.5),
    ],
)
def test_continuous_sources_keep_their_nodal_load(assemble, source):
    loads = []
    for source_at in "auto", "nodes":
        problem = ea.Problem(
            ea.BoxMesh((10, 10)), source=source, initial=lambda x: x[0], source_at=source_at
        )
        system = assemble(problem)
        assert system.prepare(TIMES).choices == {}
        loads.append(system.load(0.7, system.initial(0.0)))
    assert np.array_equal(*loads)


def test_warnings_give_both_totals(look):
    mesh = ea.BoxMesh((10, 10))
    power, (text,) = look(mesh, source=chip, source_at="nodes")
    assert power == pytest.approx(1) and totals(text) == [1, 4] and '"auto"' in text
    small = lambda t, x: patch(x, 0.51, 0.53)  # noqa: E731
    power, (text,) = look(mesh, source=small, source_at="quadrature")
    assert totals(text) == pytest.approx([power, 4e-4], rel=0.02)
    power, (text,) = look(mesh, source=lambda t, x: spike(x))
    assert totals(text) == pytest.approx([power, np.pi * 4e-4], abs=1e-5)
    (text,) = look(mesh, source=lambda t, x: spike(x) - spike(x, 0.25))[1]
    assert "Errors cancel" in text
    assert not look(mesh, source=lambda t, x: np.sin(2 * np.pi * x).prod(axis=0))[1]


def test_a_moving_edge_keeps_the_nodes_and_is_reported(look):
    power, (text,) = look(ea.BoxMesh((10, 10)), source=lambda t, x: patch(x - t / 5, 0.25, 0.39))
    assert power == pytest.approx(0.01) and "moving edge" in text
    assert totals(text)[1] == pytest.approx(0.14**2, rel=0.02)


def test_initial_heat_is_judged_without_its_offset(look):
    mesh = ea.BoxMesh((10, 10))
    (text,) = look(mesh, capacity=2.0, initial=lambda x: 1e4 + patch(x, 0.4, 0.6))[1]
    assert totals(text) == pytest.approx([20000.02, 20000.08], abs=1e-3)
    assert not look(mesh, initial=lambda x: np.sin(np.pi * x).prod(axis=0))[1]
    assert not look(ea.BoxMesh((100,)), initial=lambda x: 300 + (x[0] < 0.5))[1]


def test_a_run_follows_its_own_span_or_the_stored_choices(assemble):
    system = assemble(ea.Problem(ea.BoxMesh((10, 10)), source=lambda t, x: chip(t, x) * (t < 1)))
    nodal = system.load(0.5, None)
    choices = json.loads(json.dumps(system.prepare(TIMES).choices))
    integrated = system.load(0.5, None)
    assert system.prepare([2.0, 3.0]).choices == {}
    assert np.array_equal(system.load(0.5, None), nodal)
    assert system.prepare([2.0, 3.0], choices).choices == choices
    assert np.array_equal(system.load(0.5, None), integrated)
    assert system.prepare(TIMES, {}).warnings
    assert np.array_equal(system.load(0.5, None), nodal)


def test_a_time_at_which_the_source_fails_is_left_out(look):
    found = look(ea.BoxMesh((10, 10)), source=lambda t, x: chip(t, x) + 0 / (t - TIMES[0]))
    assert found == (pytest.approx(4), [])


@pytest.mark.parametrize("lumped", [False, True])
@pytest.mark.parametrize("slope", [-1.0, 2.0])
def test_the_assembled_source_keeps_to_the_slope_that_the_bound_uses(assemble, lumped, slope):
    species = {
        "a": ea.Species(
            source=lambda t, x, u: slope * u[0] + 50 * u[1] - patch(x, 0.3, 0.7) * u[0]
        ),
        "b": ea.Species(source=lambda t, x, u: slope * u[1] - 50 * u[0]),
    }
    problem = ea.Problem(
        ea.BoxMesh((4,)), species=species, lumped=lumped, one_sided_lipschitz=slope
    )
    system = assemble(problem)
    assert system.prepare(TIMES).choices
    jacobian = np.array([system.load(0.0, unit) for unit in np.eye(10)])
    excess = (jacobian + jacobian.T) / 2 - system.one_sided_lipschitz * system.mass.rows().toarray()
    assert np.linalg.eigvalsh(excess).max() < 1e-12


@pytest.mark.parametrize(("dim", "cell"), BOXES)
def test_the_cell_peclet_number(look, dim, cell):
    mesh, flow = ea.BoxMesh((8, 2, 2)[:dim], cell=cell), [100, 0, 0][:dim]
    (text,) = look(mesh, advection=flow, diffusion=[0.01, 50, 50][:dim])[1]
    assert "Péclet number reaches 625 " in text
    assert "312.5" in look(mesh, advection=flow, diffusion=0.01, degree=2)[1][0]
    assert "infinite" in look(mesh, advection=flow, diffusion=0)[1][0]
    assert not look(mesh, advection=flow, diffusion=6.25)[1]


def test_a_run_says_where_advection_is_too_strong():
    problem = ea.Problem(ea.BoxMesh((8,)), advection=lambda x: 100 * x, dirichlet={"left": 1})
    with pytest.warns(UserWarning, match=r"5.859 near \(0.9375\), and is above 1 in 7 of 8 cells"):
        ea.solve(problem, (0, 0.01))


@pytest.mark.filterwarnings("ignore:The mesh does not resolve")
@pytest.mark.parametrize(
    ("terms", "error"),
    [
        ({"source": chip, "source_at": "nodes"}, 300),
        ({"initial": lambda x: chip(0, x)}, 3),
        ({"source": chip}, 0),
    ],
)
def test_the_spatial_indicator_sees_missing_heat(terms, error):
    indicator = ea.SpatialIndicator()
    ea.solve(ea.Problem(ea.BoxMesh((10, 10)), **terms), (0, 100), monitors=[indicator])
    assert indicator.summary()["space_error"]["rms"] == pytest.approx(error, rel=0.01, abs=0.1)


SCRIPT = """
import warnings
import numpy as np, skfem
from mpi4py import MPI
import eadams_fem as ea
from eadams_fem.system.system import discretize

warnings.simplefilter("ignore")
disc = lambda t, x: 1.0 * (np.hypot(x[0] - 0.13, x[1] - 0.1) < 0.15)
cases = [
    dict(source=disc, neumann={"left": disc}, advection=[90, 0]),
    dict(source=disc, source_at="nodes", initial=lambda x: disc(0, 3 * x)),
    dict(source=lambda t, x, u: -u * disc(t, x), initial=1, one_sided_lipschitz=0, lumped=True),
    dict(source=lambda t, x: disc(t, x - t)),
]
plate, pair = skfem.MeshTri().refined(3), skfem.MeshTri()
for mesh, terms in [*((plate, terms) for terms in cases), (pair, cases[0])]:
    found = []
    for comm in MPI.COMM_WORLD, MPI.COMM_SELF:
        system = discretize(ea.Problem(mesh, comm=comm, **terms))
        prepared = system.prepare([0.1, 0.2])
        load = system.gather(system.expand(0.1, system.load(0.1, system.initial(0.0))))
        found.append((prepared, load))
    assert found[0][0] == found[1][0] and np.allclose(found[0][1], found[1][1], atol=1e-14)

errors = []
for comm in MPI.COMM_WORLD, MPI.COMM_SELF:
    problem, indicator = ea.Problem(plate, comm=comm, **cases[1]), ea.SpatialIndicator()
    ea.solve(problem, (0, 0.5), steps=ea.Uniform(1), monitors=[indicator])
    errors.append(indicator.summary()["space_error"]["rms"])
assert np.isclose(*errors, rtol=1e-3)

fails_in_a_corner = lambda t, x: np.where(x[0] + x[1] > 1.9, np.nan, disc(t, x))
system = discretize(ea.Problem(skfem.MeshTri().refined(3), source=fails_in_a_corner))
prepared = system.prepare([0.1, 0.2])
assert not prepared.warnings and not prepared.choices
print("agreed")
"""


@pytest.mark.petsc
def test_ranks_agree_with_a_serial_run(mpi):
    assert mpi(3, SCRIPT).stdout.count("agreed") == 3
