"""The total error says when it should not be believed, and only then."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import skfem

import eadams_fem as ea
from scripts.total_error.campaign import judge
from scripts.total_error.problems import advection, box, kernel, layers, stefan

HEATED = {"source": 1.0, "dirichlet": {"boundary": 0}}


def steady(mesh, **terms):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        solution = ea.steady(ea.Problem(mesh, **(terms or HEATED)), total_error=True)
    assert [str(warning.message) for warning in given] == list(solution.warnings)
    return solution, solution._total.doubts


def polygon(sides):
    angles = 2 * np.pi * np.arange(sides) / sides
    points = np.hstack([[[0], [0]], [np.cos(angles), np.sin(angles)]])
    ring = np.arange(sides)
    return skfem.MeshTri(points, np.array([0 * ring, 1 + ring, 1 + (ring + 1) % sides]))


@pytest.mark.parametrize(("sides", "refine"), [(16, 3), (40, 2)])
def test_a_disc_of_straight_cells(sides, refine):
    solution, doubts = steady(polygon(sides), refine=refine, degree=2, **HEATED)
    assert f"has {sides} small kinks" in doubts["curved"]
    assert "second order" in doubts["curved"]
    for true, bar in [
        (solution.probe([0, 0]) - 0.25, solution.probe_error([0, 0])),
        (solution.flow("boundary") + np.pi, solution.flow_error("boundary")),
    ]:
        assert abs(true) < bar < 2.5 * abs(true)


def test_a_ball_and_a_thin_disc_of_straight_cells():
    assert "curved" in steady(skfem.MeshTet.init_ball(2))[1]
    ring = skfem.MeshHex.init_tensor([1, 1.5, 2], np.linspace(0, 2, 9), [0, 0.3])
    radius, angle, height = ring.p
    ring = skfem.MeshHex(np.array([radius * np.cos(angle), radius * np.sin(angle), height]), ring.t)
    assert "curved" in steady(ring, source=1.0, robin={"boundary": (1, 0)})[1]


def test_a_curved_interface():
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 9)] * 2)
    x, y = mesh.p
    bent = skfem.MeshTri(np.array([x + 0.6 * x * (1 - x) * np.sin(np.pi * y), y]), mesh.t)
    left = x[mesh.t].mean(axis=0) < 0.5
    bent = bent.with_subdomains({"a": np.flatnonzero(left), "b": np.flatnonzero(~left)})
    held = {"dirichlet": {"left": 0, "right": 1}, "degree": 2}
    assert "curved" in steady(bent, diffusion={"a": 1, "b": 9}, **held)[1]
    assert not steady(bent, source=lambda t, x: np.cos(x[0]), **held)[1]


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "mesh",
    [
        polygon(3).refined(3),
        skfem.MeshTri2.init_circle(2),
        box(12),
        box(10, cell="cube"),
        ea.BoxMesh((8, 8), periodic=[0]),
        ea.BoxMesh(([0, 0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 0.85, 1], 8)),
    ],
    ids=["triangle", "curved cells", "square", "quadrilaterals", "periodic", "graded"],
)
def test_ordinary_problems_raise_no_doubt(mesh, degree):
    assert not steady(mesh, degree=degree, source=1.0, robin={"boundary": (5, 0)})[1]


@pytest.mark.parametrize("sides", [4, 6, 8])
def test_a_true_polygon_is_not_taken_for_a_circle(sides):
    assert not steady(polygon(sides), refine=3, **HEATED)[1]


def test_corners_of_materials_and_an_edge_in_3d():
    chip = ea.BoxMesh((16, 16), regions={"chip": ((0.25, 0.25), (0.75, 0.75))})
    ends = {"left": 0, "right": 1}
    assert "singular" in steady(chip, diffusion={"chip": 100, "rest": 1}, dirichlet=ends)[1]
    step = skfem.MeshHex().refined(3).restrict(lambda x: (x[0] < 0.5) | (x[1] < 0.5))
    assert "singular" in steady(step, dirichlet={"top": 0, "right": 1})[1]


@pytest.mark.parametrize("dim", [2, 3])
def test_a_point_source(dim):
    centre, far = np.full((dim, 1), 0.5), np.array([[0.15], [0.3], [0.4]])[:dim]

    def exact(t, x):
        r = np.linalg.norm(x - centre, axis=0)
        return -np.log(r) / (2 * np.pi) if dim == 2 else 1 / (4 * np.pi * r)

    terms = {"point_sources": {"torch": (centre, 1.0)}, "dirichlet": {"boundary": exact}}
    solution, doubts = steady(box(16 if dim == 2 else 8, dim), **terms)
    assert list(doubts) == ["point source"]
    assert "'torch'" in doubts["point source"]
    assert solution.probe_error(centre) == solution.maximum_error() == np.inf
    assert solution.peak_error() == np.inf
    assert np.isfinite([solution.maximum_error("left"), solution.minimum_error()]).all()
    true = abs(solution.probe(far) - exact(0, far))
    assert true < solution.probe_error(far) < 2 * true


def test_a_point_source_on_a_line_is_harmless():
    terms = {"point_sources": {"p": ((0.5,), 1.0)}, "dirichlet": {"boundary": 0}}
    solution, doubts = steady(box(8, 1), **terms)
    assert not doubts
    assert solution.maximum_error() < 1e-9


def test_a_conductivity_that_jumps_inside_cells():
    outcome = judge(layers(16))
    assert "diffusion jumps inside cells" in outcome.solution._total.doubts["unresolved"]
    assert 0.5 < outcome.ratios.item() < 2
    aligned = {"diffusion": lambda x: 1 + 9 * (x[0] < 0.5), **HEATED}
    assert not steady(box(16), **aligned)[1]


@pytest.mark.parametrize("degree", [1, 2])
def test_boundary_values_that_clash(degree):
    solution, doubts = steady(box(8), degree=degree, dirichlet={"left": 0, "top": 1})
    assert "singular" in doubts
    with pytest.warns(UserWarning, match="infinite"):
        assert solution.flow_error("top") == np.inf


def test_nafems_t4_is_not_doubted_and_its_bars_hold():
    """The gradient grows as a logarithm where the held side meets the cooled one."""
    films = {"right": (750, 0), "top": (750, 0)}
    terms = {"diffusion": 52, "dirichlet": {"bottom": 100}, "robin": films}
    solution, doubts = steady(ea.BoxMesh((18, 30), upper=(0.6, 1)), **terms)
    assert not doubts
    for true, bar in [
        (solution.probe([0.6, 0.2]) - 18.254, solution.probe_error([0.6, 0.2])),
        (solution.flow("bottom") - 10288, solution.flow_error("bottom")),
    ]:
        assert abs(true) < bar < 1.3 * abs(true)


def test_a_region_that_the_cells_do_not_follow():
    mesh = box(8, regions={"spot": lambda x: np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.3})
    assert "staircase" in steady(mesh, source={"spot": 1}, dirichlet={"boundary": 0})[1]


def test_a_source_that_both_spaces_miss():
    def source(t, x):
        return np.exp(-(((x[0] - 0.43) / 0.004) ** 2))

    _, doubts = steady(box(10, 1), source=source, dirichlet={"boundary": 0})
    assert "Refine the mesh" in doubts["unresolved"]


@pytest.mark.parametrize("known", [kernel(box(3)), advection(4)], ids=["kernel", "advection"])
def test_a_mesh_too_coarse_for_either_space(known):
    assert "coarse" in judge(known).solution._total.doubts


def test_latent_heat():
    outcome = judge(replace(stefan(10), times=(0, 0.02, 0.04)))
    assert ((outcome.ratios > 0.5) & (outcome.ratios < 2)).all()
    assert np.mean(outcome.samples["probes"].widths >= 1) > 0.9
