"""Heat across contacts, against closed forms and on several ranks."""

import numpy as np
import pytest
import skfem

import eadams_fem as ea
from eadams_fem.io.raster import Raster
from tests.mesh.bodies import halves, ring


def test_two_plates_settle_at_the_published_figures():
    # Code_Aster's TTLP100.
    mesh = ea.BoxMesh([10], upper=0.99, boundaries={"joint": (0.495, 0.495)})
    problem = ea.Problem(
        mesh,
        capacity=7.3e5,
        diffusion=40,
        contact={"joint": 80},
        dirichlet={"left": 100, "right": 300},
        initial=100,
    )
    solution = ea.solve(problem, (0, 1e5), steps=ea.Adaptive(rtol=1e-9), backend="scipy")
    faces = solution.u[-1, np.isclose(solution.x[0], 0.495)]
    assert faces == pytest.approx([166.442953, 233.557047], abs=1e-6)
    assert solution.flow("right")[-1] == pytest.approx(5369.1275, abs=1e-4)


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad, skfem.MeshTet, skfem.MeshHex])
@pytest.mark.parametrize("options", [{"lumped": True, "refine": 1}, {"degree": 2}])
def test_separate_bodies_pass_the_heat_of_resistances_in_series(kind, options):
    problem = ea.Problem(
        halves(kind),
        diffusion={"a": 1, "b": 2},
        contact={"joint": 4},
        dirichlet={"left": 0, "right": 1},
        **options,
    )
    indicator = ea.SpatialIndicator()
    solution = ea.steady(problem, monitors=[indicator], backend="scipy")
    assert solution.flow("right") == pytest.approx([1])
    assert (solution.mean("a")[0], solution.mean("b")[0]) == pytest.approx((0.25, 0.875))
    assert indicator.summary()["space_error"]["relative"] < 1e-8


@pytest.mark.parametrize("degree", [1, 2])
def test_a_curved_contact_converges_at_the_order_of_the_elements(degree):
    flow = 1 / (np.log(2) + 1 / (3 * 1.5))
    radii, angles = np.meshgrid(np.linspace(1.01, 1.99, 20), np.linspace(0.01, 1.56, 23))
    r, points = radii.ravel(), (radii * [np.cos(angles), np.sin(angles)]).reshape(2, -1)
    exact = flow * (np.log(r) + (r > 1.5) / (3 * 1.5))

    def errors(count):
        problem = ea.Problem(
            ring(count), degree=degree, contact={"joint": 3}, dirichlet={"inner": 0, "outer": 1}
        )
        solution = ea.steady(problem, backend="scipy")
        gaps = solution.probe(points)[0] - exact
        return np.sqrt(np.mean(gaps**2)), abs(solution.flow("outer")[0] - flow * np.pi / 2)

    assert (np.log2(np.divide(errors(4), errors(8))) > degree + 0.8).all()


def test_a_clad_rod_has_the_jump_of_its_gap():
    mesh = ea.BoxMesh(
        [[0, 0.5, 1, 1.1, 1.2]], regions={"fuel": (0, 1)}, boundaries={"gap": ("fuel", "rest")}
    )
    problem = ea.Problem(
        mesh,
        coordinates="axisymmetric",
        degree=2,
        source={"fuel": 8},
        contact={"gap": lambda t, x, u: 1 + u},
        dirichlet={"right": 0},
    )
    indicator = ea.SpatialIndicator()
    solution = ea.steady(problem, monitors=[indicator], backend="scipy")
    # The flux 4 is (1 + mean)·jump.
    outside = 4 * np.log(1.2)
    jump = np.sqrt((1 + outside) ** 2 + 8) - 1 - outside
    assert solution.probe([0.0])[0] == pytest.approx([outside + jump + 2], rel=1e-5)
    assert indicator.summary()["space_error"]["relative"] < 1e-3


@pytest.mark.parametrize("method", [ea.EAdams(), ea.BDF()])
def test_an_insulated_body_keeps_its_heat_and_shows_its_jump(method, monkeypatch):
    monkeypatch.setattr("eadams_fem.io.pixels._LONGEST", {2: 40})
    mesh = ea.BoxMesh(
        (4, 4),
        regions={"chip": ((0.25, 0.25), (0.75, 0.75))},
        boundaries={"glue": ("chip", "rest"), "crack": ((0.5, 0), (0.5, 0.25))},
    )
    problem = ea.Problem(
        mesh, diffusion=1e6, contact={"glue": 1, "crack": 0}, initial={"chip": 1, "rest": 0}
    )
    solution = ea.solve(
        problem, (0, 0.1), method=method, steps=ea.Adaptive(rtol=1e-6), backend="scipy"
    )
    assert solution.mean() == pytest.approx(0.25, rel=1e-6)
    # Each body is all but uniform, so their difference decays as that of two lumps.
    gap = np.exp(-2 * (1 / 0.25 + 1 / 0.75) * 0.1)
    assert (solution.mean("chip") - solution.mean("rest"))[-1] == pytest.approx(gap, rel=1e-4)
    (image,) = Raster(solution._system.space).images(solution.u[-1])
    assert np.sort(np.abs(np.diff(image.values[0, 21])))[-3:] == pytest.approx(
        [0, gap, gap], abs=1e-4
    )


def test_an_adaptive_study_keeps_separate_bodies_in_contact():
    problem = ea.Problem(
        halves(skfem.MeshTri),
        contact={"joint": 4},
        source=lambda t, x: np.exp(3 * x[1] - 9 * abs(x[0] - 0.45)),
        source_at="quadrature",
        dirichlet={"right": 0},
    )
    study = ea.study(problem, (0, 0.1), refine="adaptive", levels=3, backend="scipy")
    assert len(study.mesh.boundaries["joint"]) > 2


def test_a_run_starts_from_both_sides_of_another_mesh():
    terms = {"degree": 2, "contact": {"joint": 3}, "dirichlet": {"inner": 0, "outer": 1}}
    first = ea.steady(ea.Problem(ring(6), **terms), backend="scipy")
    later = ea.solve(ea.Problem(ring(8), initial=first, **terms), (0, 5), backend="scipy")
    assert np.abs(later.u[0] - later.u[-1]).max() < 1e-3


RANKS = """
import warnings
import numpy as np, pytest, skfem
from mpi4py import MPI
import eadams_fem as ea
from eadams_fem.fem.probe import Locator
from eadams_fem.fem.transfer import nudges, transfer
from tests.mesh.bodies import halves, ring

warnings.simplefilter("ignore")
parts = dict(
    regions={"a": ((0, 0), (0.5, 0.5)), "b": lambda x: x[0] + 0.3 * x[1] > 0.7},
    boundaries={"joint": ("a", "rest"), "seam": ("b", "rest"), "lid": ((0.25, 1), (0.75, 1))},
)
board = ea.BoxMesh((4, 6), **parts)
crack = {"joint": ((0.5, 0.25, 0.25), (0.5, 0.75, 0.75))}
joint, both = dict(contact={"joint": 3}), dict(contact={"joint": 3, "seam": lambda x: 1 + x[1]})
cases = [
    (board, dict(both, degree=2, coordinates="axisymmetric")),
    (ea.BoxMesh((20, 16), periodic=[0], **parts), dict(both, refine=1, lumped=True)),
    (board, dict(refine=2, reaction=dict(b=5), neumann=dict(lid=1, seam=2))),
    (ea.BoxMesh((2, 4, 4), boundaries=crack), dict(joint, refine=1)),
    (halves(skfem.MeshHex, "both"), dict(joint, degree=2)),
    (halves(skfem.MeshLine1), dict(joint, coordinates="spherical")),
    (ring(4), dict(joint, degree=2)),
]

def observe(mesh, options, comm):
    problem = ea.Problem(mesh, comm=comm, initial=lambda x: np.sin(3 * x[0] + x[-1]), **options)
    indicator = ea.SpatialIndicator()
    stepping = dict(method=ea.BDF(), steps=ea.Uniform(2))
    solution = ea.solve(problem, (0, 0.01), monitors=[indicator], **stepping)
    space, u = solution._system.space, solution.u[-1]
    point = [1.5, 0.0] if space.cells.curved is not None else [0.5] * space.dim
    nodes, weights = Locator(space).weights(point)
    located = space.comm.sum(float(space.halo.spread(u)[nodes] @ weights))
    assert located == pytest.approx(solution.probe(point)[-1, 0])
    moved = transfer(space, u, space.points[:, : space.own], nudges(space))
    assert np.allclose(moved, u, atol=1e-9)
    return [space.gather(u), located, indicator.gather()], space.warnings

world = MPI.COMM_WORLD
shared = [observe(*case, world) for case in cases]
for index in range(world.rank, len(cases), world.size):
    (alone, said), (together, also) = observe(*cases[index], MPI.COMM_SELF), shared[index]
    assert said == also, index
    for part, (one, many) in enumerate(zip(alone, together)):
        assert np.abs(one - many).max() <= 1e-5 * np.abs(one).max(), (index, part)
with pytest.raises(ea.InputError, match="do not match"):
    ea.solve(ea.Problem(halves(skfem.MeshTri, across=(2, 3)), **joint), (0, 1))
print("agreed")
"""


@pytest.mark.petsc
def test_three_ranks_agree_with_a_serial_run(mpi):
    assert mpi(3, RANKS).stdout.count("agreed") == 3
