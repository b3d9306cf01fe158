"""The total error beside the other options of a run, and when the richer run fails."""

import signal

import numpy as np
import pytest
import skfem
from numpy import exp, pi, sin
from scipy import sparse
from skfem.helpers import dot, grad

import eadams_fem as ea
from eadams_fem.core.thresholds import moved_thresholds
from eadams_fem.total.assessment import added_seconds

TIMES = [0, 0.02, 0.05, 0.1]
POINT = [[0.3], [0.6]]


def exact(t, x):
    return exp(-2 * pi**2 * t) * sin(pi * x[0]) * sin(pi * x[1])


def plate(mesh=None, **terms):
    terms = {"initial": lambda x: exact(0, x), "dirichlet": {"boundary": 0}, **terms}
    return ea.Problem(ea.BoxMesh((8, 8)) if mesh is None else mesh, **terms)


def run(problem, **options):
    return ea.solve(problem, (0, 0.1), **{"save_at": TIMES, "total_error": True, **options})


def assert_sharp(solution, rtol=0.1):
    true = solution.probe(POINT)[-1] - exact(solution.t[-1], np.array(POINT))
    assert solution.probe_error(POINT, signed=True)[-1] == pytest.approx(true, rel=rtol)


class Rows(ea.Monitor):
    def __init__(self):
        self.rows = {}

    def assess(self, index, row):
        self.rows[index] = row

    def end(self, solution, error):
        self.solution = solution

    def table(self, read):
        return np.concatenate([read(self.rows[index]) for index in range(len(self.rows))])


@pytest.fixture(scope="module")
def whole():
    return run(plate(), track=True)


def test_the_run_itself_is_unchanged(whole):
    plain = run(plate(), track=True, total_error=False)
    assert np.array_equal(plain.u, whole.u)
    assert plain.stats == whole.stats
    assert plain.total_error is None
    with pytest.raises(ea.InputError, match="total_error=True"):
        plain.probe_error(POINT)


def test_the_field_of_errors(whole):
    true = whole.u - [exact(t, whole.x) for t in whole.t]
    assert np.abs(whole.field_error() - true).max() < 0.03 * np.abs(true).max()


@pytest.mark.parametrize("keep", ["all", "last"])
def test_monitors_get_each_saved_time(whole, keep):
    rows = Rows()
    solution = run(plate(), keep=keep, monitors=[rows], track=True)
    assert rows.solution is solution
    assert np.array_equal(solution.total_error, whole.total_error)
    assert solution.probe_error(POINT).shape == solution.probe(POINT).shape
    assert np.array_equal(solution.maximum_error()[-1], whole.maximum_error()[-1])
    for read in (
        lambda s: s.t,
        lambda s: s.total_error,
        lambda s: s.field_error(),
        lambda s: s.probe_error(POINT),
        lambda s: s.mean_error(),
        lambda s: s.flow_error("left"),
        lambda s: s.heat_error("left"),
    ):
        assert np.allclose(rows.table(read), read(whole), rtol=1e-6, atol=1e-15)


class Signal(ea.Monitor):
    def save(self, snapshot):
        if snapshot.index == 2:
            signal.raise_signal(signal.SIGUSR1)


@pytest.mark.parametrize("keep", ["all", "last"])
def test_a_resumed_run_has_it_at_every_time(whole, keep, tmp_path):
    with pytest.raises(ea.SolveError, match="SIGUSR1"):
        run(plate(), keep=keep, monitors=[Signal()], checkpoints=ea.Checkpoints(tmp_path))
    solution = run(plate(), keep=keep, checkpoints=ea.Checkpoints(tmp_path, resume=True))
    assert np.allclose(solution.total_error, whole.total_error, rtol=0.01)


def test_a_signal_ends_the_estimate_and_keeps_the_run(whole, tmp_path):
    def source(t, x):
        if x.shape[1] == 33**2:
            signal.raise_signal(signal.SIGUSR1)
        return 0.0

    with pytest.warns(UserWarning, match="told to stop"):
        solution = run(plate(source=source), checkpoints=ea.Checkpoints(tmp_path))
    assert np.allclose(solution.u, whole.u, atol=1e-4)
    assert np.isnan(solution.total_error).all()


@pytest.mark.parametrize("way", ["after", "initial"])
def test_an_earlier_solution_hands_on_its_error(way):
    def onward(first):
        if way == "after":
            return ea.solve(plate(), (0.08, 0.1), after=first, total_error=True)
        return ea.solve(plate(initial=first), (0.08, 0.1), total_error=True)

    solution = onward(ea.solve(plate(), (0, 0.08), total_error=True))
    assert not solution.warnings
    assert_sharp(solution)
    with pytest.warns(UserWarning, match="leaves out that of the earlier solution"):
        onward(ea.solve(plate(), (0, 0.08)))


def test_nodal_values_stand_for_their_interpolant():
    hat = np.array([0, 1, 2, 3, 4, 3, 2, 1, 0]) / 4
    problem = ea.Problem(ea.BoxMesh((8,)), initial=hat, dirichlet={"boundary": 0})
    solution = ea.solve(problem, (0, 0.05), total_error=True)
    k = pi * np.arange(1, 30, 2)
    true = solution.probe([0.5])[-1] - (8 / k**2 * exp(-0.05 * k**2)).sum()
    assert solution.total_error[0] < 1e-14
    assert solution.probe_error([0.5], signed=True)[-1] == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize("element", ["ElementTriP2", "ElementTriP3", "ElementQuadS2"])
def test_a_basis_and_forms_of_the_user(element):
    mesh = (skfem.MeshTri if "Tri" in element else skfem.MeshQuad)().refined(2)
    problem = plate(
        skfem.Basis(mesh, getattr(skfem, element)()),
        mass_form=skfem.BilinearForm(lambda u, v, w: 3 * u * v),
        stiffness_form=skfem.BilinearForm(lambda u, v, w: 3 * dot(grad(u), grad(v))),
    )
    assert_sharp(run(problem, steps=ea.Adaptive(1e-7)))


@pytest.mark.parametrize(
    "options",
    [
        {"steps": ea.Uniform(3), "estimate_error": False, "method": ea.BDF(2)},
        {"steps": ea.Algorithm1(1e-2, 0.01, 0.05)},
        {"steps": ea.Adaptive(1e-2, norm="max")},
        {"save_at": [0.05]},
    ],
    ids=["no estimate", "paper", "max norm", "early"],
)
def test_other_steps(options):
    assert_sharp(run(plate(), **options))


def test_only_the_start_is_saved(whole):
    assert run(plate(), save_at=[0]).total_error == pytest.approx(whole.total_error[0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", [None, ea.BDF()])
@pytest.mark.parametrize("size", [0.0, 1.0])
def test_a_solution_with_no_error(size, method):
    def linear(t, x):
        return size * (1 + x[0] + 2 * t)

    problem = plate(initial=lambda x: linear(0, x), source=2 * size, dirichlet={"boundary": linear})
    solution = run(problem, method=method)
    assert (solution.total_error <= 1e-4 * size).all()
    true = np.abs(solution.probe(POINT) - [linear(t, np.array(POINT)) for t in TIMES])
    assert (true <= solution.probe_error(POINT)).all()


def is_merged(solution):
    return solution._total.better.u.shape == solution.u.shape


@pytest.mark.parametrize(
    "mesh", [{"mesh": ea.BoxMesh((48, 48))}, {"mesh": skfem.MeshQuad().refined(2), "refine": 3}]
)
def test_merged_cells_serve_a_large_smooth_problem(mesh):
    with moved_thresholds(merged_cells=0):
        solution = run(plate(**mesh))
    assert is_merged(solution)
    assert_sharp(solution)
    true = solution.u - [exact(t, solution.x) for t in TIMES]
    assert np.abs(solution.field_error() - true).max() < 0.05 * np.abs(true).max()
    assert np.allclose(solution.total_error, run(plate(**mesh)).total_error, rtol=0.03)
    inflow = solution.flow("left")[-1] + 2 * exp(-0.2 * pi**2)
    assert solution.flow_error("left", signed=True)[-1] == pytest.approx(inflow, rel=0.1)


@pytest.mark.parametrize(
    "terms",
    [
        {"mesh": ea.BoxMesh((25,))},
        {"mesh": ea.BoxMesh((24,), regions={"a": ((0,), (1 / 24,))})},
        {"diffusion": lambda x: 1 + (x[0] > 13 / 24)},
        {"source": lambda t, x: 1.0 * (x[0] > 0.5)},
        {"reaction": 3000.0},
    ],
    ids=["odd", "region", "coefficient", "source", "layer"],
)
def test_merged_cells_give_way_where_they_are_no_better(terms):
    def solved(**changes):
        given = {"mesh": ea.BoxMesh((24,)), "source": 1, "dirichlet": {"boundary": 0}, **changes}
        with moved_thresholds(merged_cells=0):
            return ea.steady(ea.Problem(**given), total_error=True)

    assert is_merged(solved())
    assert not is_merged(solved(**terms))
    assert not solved(**terms).warnings


def test_auto_goes_by_the_forecast():
    assert run(plate(), total_error="auto").total_error is not None
    large = ea.Problem(ea.BoxMesh((12,) * 3, cell="cube"), degree=2, dirichlet={"boundary": 1})
    solution = ea.steady(large, total_error="auto")
    assert solution.total_error is None
    assert added_seconds(solution) > 10


def test_refusals():
    matrices = ea.MatrixProblem(mass=sparse.eye(2), stiffness=sparse.eye(2), initial=np.ones(2))
    with pytest.raises(ea.InputError, match="no mesh"):
        ea.solve(matrices, (0, 1), total_error=True)
    with pytest.raises(ea.InputError, match="no mesh"):
        ea.steady(matrices, total_error=True)
    assert ea.solve(matrices, (0, 1), total_error="auto").total_error is None
    with pytest.raises(ea.InputError, match="True, False or 'auto'"):
        run(plate(), total_error="yes")


def test_data_that_exist_only_at_the_nodes_cost_the_estimate_alone(whole):
    rows = Rows()
    with pytest.warns(UserWarning, match="The solution stands.*shape"):
        solution = run(plate(source=lambda t, x: np.zeros(81)), monitors=[rows])
    assert np.allclose(solution.u, whole.u, atol=1e-4)
    assert np.isnan(solution.total_error).all()
    assert np.isnan(solution.flow_error("left")).all()
    assert np.isnan(rows.table(lambda row: row.field_error())).all()


def test_a_richer_space_that_does_not_fit_is_not_tried(monkeypatch):
    monkeypatch.setenv("EADAMS_MEMORY_GB", "1e-4")
    with pytest.warns(UserWarning, match="The solution stands.*GB of memory"):
        assert np.isnan(run(plate()).total_error).all()


def test_split_cells_stand_in_where_a_higher_degree_undershoots():
    def problem(cells):
        return ea.Problem(
            ea.BoxMesh((cells,)),
            lumped=True,
            initial=1e-2,
            source=lambda t, x, u: -1e-3 * np.log(np.where(u > 0, u, np.nan)),
            dirichlet={"left": 1},
        )

    options = {"method": ea.BDF(), "steps": ea.Adaptive(1e-3)}
    with pytest.warns(UserWarning, match="comes from split cells"):
        solution = ea.solve(problem(8), (0, 0.05), total_error=True, **options)
    fine = ea.solve(problem(200), (0, 0.05), method=ea.BDF())
    true = solution.mean()[-1] - fine.mean()[-1]
    assert solution.mean_error(signed=True)[-1] == pytest.approx(true, rel=0.2)


@pytest.mark.petsc
def test_ranks_agree_with_one(mpi):
    mpi(
        2,
        """
        import warnings
        import numpy as np, skfem
        from mpi4py import MPI
        import eadams_fem as ea
        from eadams_fem.stepping.events import Event
        from eadams_fem.core.thresholds import moved_thresholds

        warnings.simplefilter("ignore")
        x, bump = [[0.3], [0.6]], lambda x: 1.0 * (np.hypot(x[0] - 0.3, x[1] - 0.4) < 0.25)
        halves = {"a": ((0, 0), (0.5, 1)), "b": ((0.5, 0), (1, 1))}
        joined = ea.BoxMesh((4, 3), regions=halves, boundaries={"joint": ("a", "b")})
        heated = dict(source=1.0, dirichlet={"boundary": 0})
        melting = ea.LatentHeat(0.1, solidus=0.0, liquidus=0.2)
        # The first runs in time. The last leaves a rank without cells.
        cases = [
            dict(mesh=joined, degree=2, contact={"joint": 2}, initial=bump, robin={"top": (3, 0)}),
            dict(mesh=skfem.MeshTri.init_lshaped().translated((1, 1)), refine=2, **heated),
            dict(mesh=skfem.MeshTri.init_circle(2), point_sources={"p": ((0.1, 0), 1)}, **heated),
            dict(mesh=ea.BoxMesh((4, 2), periodic=[0]), latent_heat=melting, **heated),
            dict(mesh=skfem.MeshQuad(), degree=2, **heated),
        ]

        def figures(terms, comm):
            problem, more = ea.Problem(**terms, comm=comm), []
            if terms is cases[0]:
                options = dict(events={"e": Event("max", 0.8)}, track=True, keep="last")
                s = ea.solve(problem, (0, 0.02), total_error=True, **options)
                more = [s.heat_error("top"), s.event_error("e")]
            else:
                s = ea.steady(problem, total_error=True)
            bars = s.probe_error(x), s.mean_error(), s.maximum_error(), s.flow_error("boundary")
            more += [s.total_error, s.peak_error(), s._system.gather(s.field_error()).max()]
            return np.concatenate([np.ravel(v) for v in (*bars, *more)]), list(s._total.doubts)

        for number, terms in enumerate(cases):
            values, doubts = figures(terms, MPI.COMM_WORLD)
            assert all(np.array_equal(values, v) for v in MPI.COMM_WORLD.allgather(values))
            if MPI.COMM_WORLD.rank == 0:
                alone, same = figures(terms, MPI.COMM_SELF)
                assert doubts == same, (number, doubts, same)
                assert np.allclose(values, alone, rtol=0.05, atol=1e-6), (number, values, alone)

        with moved_thresholds(merged_cells=0):
            smooth = ea.Problem(ea.BoxMesh((24, 4)), source=1, dirichlet={"left": 0})
            s = ea.steady(smooth, total_error=True)
        assert s._total.better.stats.unknowns == s.stats.unknowns
        assert np.allclose(s.probe_error(x, signed=True), s.probe(x) - 0.255, rtol=0.05)
        """,
    )
