"""Each key for modelling, against a closed form."""

import math

import meshio
import numpy as np
import pytest

import eadams_fem as ea

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def load(tmp_path):
    def load(text, name="case.toml", **options):
        (tmp_path / name).write_text("version = 1\n" + text)
        return ea.load_case(tmp_path / name, **options)

    return load


def test_a_steady_case_with_a_contact_between_named_regions(load):
    # Code_Aster's TTLP100.
    case = load("""
        [mesh]
        cells = [{ edges = [0, 0.495, 0.99], cells = [2, 3], grading = [1, 4] }]
        regions.cold.x = [-inf, 0.495]
        boundaries.joint.between = ["cold", "rest"]
        [equation]
        diffusion = 40
        [boundary]
        left.dirichlet = 100
        right.dirichlet = 300
        joint.contact = 80
    """)
    solution = case.solve()
    assert case.span is None and solution.stats.engine == "steady"
    assert solution.flow("joint") == pytest.approx(-5369.1275)
    assert solution.maximum("cold") == pytest.approx(166.442953)
    assert np.diff(np.unique(solution.x)) == pytest.approx(
        0.495 * np.r_[0.5, 0.5, np.r_[1, 2, 4] / 7]
    )


@pytest.mark.parametrize(("coordinates", "area"), [("axisymmetric", 4), ("spherical", 16)])
def test_powers_are_totals_in_any_coordinates(load, coordinates, area):
    solution = load(f"""
        mesh = {{ cells = [[0, 0.5, 1, 2]], coordinates = "{coordinates}", regions.core = "x < 1" }}
        equation = {{ power.core = 30, source.rest = 0 }}
        boundary.right = {{ power = 12, robin = {{ h = 3, ambient = 1 }} }}
    """).solve()
    assert solution.mean("right") == pytest.approx(1 + 42 / (3 * area * math.pi))


def test_a_patch_and_point_sources_put_their_heat_where_they_are(load):
    solution = load("""
        mesh = { cells = [4, 4], lumped = true, boundaries.pad = { x = [0.5, 1], y = 1 } }
        equation.diffusion = 1e-12
        boundary.pad.power = "6*t"
        point_sources.fixed = { at = [0.1, 0.2], power = 1 }
        point_sources.torch = { at = ["t", 0.5], power = "4 * (t < 0.5)" }
        time.end = 1
    """).solve(track=True)
    parts = {name: heat[-1] for name, heat in solution.energy().parts.items()}
    assert (parts["point fixed"], parts["point torch"]) == pytest.approx((1, 2), rel=1e-3)
    # The first moment in x is kept, as nothing conducts.
    system = solution._system
    moment = solution.x[0] @ (system.mass @ solution.u[-1])
    assert moment == pytest.approx(3 * 0.75 + 1 * 0.1 + 2 * 0.25, rel=1e-3)


def test_a_point_source_at_a_point_of_the_mesh_file_and_axisymmetric_elements(load, tmp_path):
    (tmp_path / "ring.inp").write_text(
        "*NODE\n1,1,0\n2,2,0\n3,2,1\n4,1,1\n*ELEMENT,TYPE=DCAX4,ELSET=all\n1,1,2,3,4\n"
        "*NSET,NSET=spot\n3\n"
    )
    text = """
        mesh = { file = "ring.inp", lumped = true }
        point_sources.torch = { at = "spot", power = 6 }
        time.end = 1
    """
    with pytest.warns(UserWarning, match="axisymmetric"):
        load(text).solve()
    for coordinates, volume in (("cartesian", 1), ("axisymmetric", 3 * math.pi)):
        solution = load(text, overrides={"mesh.coordinates": coordinates}).solve()
        assert solution.mean()[-1] == pytest.approx(6 / volume, rel=1e-4)
        assert solution.x[:, solution.u[-1].argmax()].tolist() == [2, 1]


ROOM = """
    mesh.cells = [1]
    parameters = { wanted = 20, heating = "30 * heater" }
    switches.heater = { of = "mean", on_below = "wanted - 1", off_above = "wanted + 1" }
    probes.p = 0.5
    events.warm = { at = "p", level = 20, direction = "rising" }
    equation = { reaction = 1, initial = 18, source = "heating" }
    steps.rtol = 1e-6
    time.end = 0.5
"""


@pytest.mark.parametrize("heating", ["30 * heater", "where(heater(t) > 0.5, 30, 0) * (t < 9)"])
def test_a_thermostat_and_an_event(load, heating):
    events = load(ROOM, overrides={"heating": heating}).solve().events
    assert events["heater"][:2] == pytest.approx(np.cumsum(np.log([12 / 9, 21 / 19])), rel=1e-4)
    assert events["warm"][0] == pytest.approx(math.log(12 / 10), rel=1e-4)


def test_a_boundary_that_is_held_and_then_released(load):
    # The table covers its own spell only.
    case = load("""
        mesh.cells = [2]
        tables.air = [[1, 0], [1.5, 0], [2, 0.001]]
        equation = { diffusion = 1e5, initial = 5 }
        time.end = 2
        output.times = [0.9, 2]
        [[boundary.left]]
        dirichlet = 100
        end = 1
        [[boundary.left]]
        robin = { h = 2, ambient = "air(t)" }
        start = 1
    """)
    assert case.breakpoints == [1.5]
    assert case.solve().mean() == pytest.approx([100, 100 * math.exp(-2)], rel=1e-3)


def test_a_run_starts_from_its_own_steady_state(load):
    # Until t = 0 the end is held and the heater is off; then the bar only decays.
    solution = load("""
        mesh = { cells = [8], degree = 2 }
        switches.heater = { of = "max", on_below = -2, off_above = -1 }
        equation = { reaction = 1, source = "50 * heater" }
        boundary.left = { dirichlet = 1, end = 0 }
        initial.steady = true
        time.end = 1
    """).solve()
    assert solution.mean()[[0, -1]] == pytest.approx(math.tanh(1) * np.exp([0, -1]), rel=1e-4)


def test_a_run_starts_from_the_steady_state_of_another_case(load, tmp_path):
    warm = "mesh.cells = [3]\nboundary.left.dirichlet = 0\nboundary.right.dirichlet = %d"
    text = "mesh.cells = [5]\ninitial.steady = 'warm.toml'\ntime.end = 1"
    load(warm % 4, "warm.toml")
    case = load(text)
    solution = case.solve()
    assert solution.u[0] == pytest.approx(4 * solution.x[0])
    assert tmp_path / "warm.toml" in case.inputs
    load(warm % 5, "warm.toml")
    assert load(text).fingerprint != case.fingerprint
    with pytest.raises(ea.InputError, match="cannot start from itself"):
        load("mesh.cells = [3]\ninitial.steady = 'case.toml'", "warm.toml")


def test_a_run_starts_from_the_point_data_of_the_mesh_file(load, tmp_path):
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0.0]])
    data = {"T": 3 * points[:, 0] + points[:, 1]}
    meshio.write_points_cells(
        tmp_path / "m.vtu", points, [("triangle", [[0, 1, 2], [1, 3, 2]])], data
    )
    text = "mesh = { file = 'm.vtu', refine = 1, regions.west = 'x + y < 1' }\ntime.end = 1\n"
    solution = load(
        text + "initial.point_data.b = 'T'\nspecies = { a.initial = 2, b = {} }"
    ).solve()
    assert solution.u[0] == pytest.approx(np.array([2 + 0 * solution.x[0], [3, 1] @ solution.x]))
    with pytest.raises(ea.InputError, match=r"initial: .*'Temp'.*choices are: T"):
        load(text + "initial.point_data = 'Temp'").solve()


def test_stabilize_stops_the_wiggles(load):
    solution = load("""
        mesh.cells = [10]
        equation = { advection = 1, diffusion = 0.005, stabilize = true }
        boundary = { left.dirichlet = 0, right.dirichlet = 1 }
    """).solve()
    assert solution.u[0] == pytest.approx(np.exp(200 * (solution.x[0] - 1)), abs=0.05)


def test_new_words_are_still_free_as_names(load):
    names = ["power", "contact", "steady", "initial", "events", "switches", "start", "end"]
    names += ["at", "of", "T", "r", "body", "result"]
    parameters = "".join(f"parameters.{name} = 1\n" for name in names)
    case = load(f"""{parameters}
        mesh = {{ cells = [2], regions = {{ steady = "x < 0.5" }} }}
        equation = {{ source = "{"+".join(names)}", initial = {{ steady = 1, rest = 1 }} }}
        time.end = 1
    """)
    assert case.solve().mean()[-1] == pytest.approx(1 + len(names))


TIME = "time.end = 1\n"
SWITCH = TIME + "switches.s = { of = 'mean', on_below = 0, off_above = 1 }\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("steps.rtol = 1e-3", r"\[steps\] is for a run in time.*Add \[time\]"),
        ("output.every = 1", "output.every is for a run in time"),
        ("equation.source = 'sin(t)'", r"source depends on the time.*\[steady\]"),
        ("boundary.left = { dirichlet = 0, end = 1 }", "condition depends on the time"),
        ("initial.steady = true", r"there is no \[time\]"),
        ("time.start = 0", r"'end' is missing.*leave out \[time\]"),
        (TIME + "steady.rtol = 1e-3", r"\[steady\] is for a case with no"),
        (TIME + "initial = 20", r"initial = \.\.\. in \[equation\]"),
        (TIME + "initial.point_data = 'T'\nequation.initial = 1", "leave one out"),
        ("equation.source = '2*T'", "The unknown is called u"),
        ("equation = { source = 1, power = 2 }", "a source or a power"),
        ("equation.power = 'x'", "a power is a total"),
        ("boundary.left = { neumann = 1, power = 2 }", "either it or 'neumann'"),
        (
            TIME + "boundary.left = [{ dirichlet = 0, end = 2 }, { neumann = 1, start = 1 }]",
            "t = 1",
        ),
        ("mesh.regions.a = 'x'", "mesh.regions.a: write a box"),
        ("mesh.regions.a = 'x < t'", "only x, y and z"),
        ("mesh.regions.a = { y = [0, 1] }", "mesh.regions.a: this uses y"),
        ("mesh.regions.a = { x = 1 }", "lower end and the upper"),
        ("mesh.boundaries.a.between = ['b']", "another"),
        (TIME + "events.e = { level = 1 }", "events.e: say what is watched"),
        (TIME + "events.e = { at = 'nose', level = 1 }", "unknown probe, 'nose'"),
        (SWITCH + "events.s = { of = 'max', level = 1 }", "name of a switch too"),
        (SWITCH + "equation.initial = 's'", "cannot depend on the switch 's'"),
        (SWITCH + "parameters.s = 1", "already in use"),
        ("point_sources.p = { at = ['x'], power = 1 }", "point_sources.p.at: this depends on x"),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(ea.InputError, match=f"case.toml: .*{message}"):
        _ = load("mesh.cells = [4]\n" + text).problem
