"""Solving to an accuracy. True values are closed forms; scripts/accuracy.py has more problems."""

import json
import signal
from dataclasses import replace

import numpy as np
import pytest
import skfem

import eadams_fem as ea
from eadams_fem.core import signals
from eadams_fem.studies.to_accuracy import AccuracyRecord
from scripts.accuracy import TASKS, attempt, nafems_t3, nafems_t4

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def wave(x):
    return np.sin(np.pi * x[0])


def rod(cells=4, **terms):
    """With the defaults, u = exp(−π²t) sin πx."""
    return ea.Problem(
        ea.BoxMesh([cells]), **{"initial": wave, "dirichlet": {"boundary": 0}} | terms
    )


def missed(words, *arguments, **options):
    with pytest.raises(ea.SolveError, match=words) as caught:
        ea.solve_to_accuracy(*arguments, **options)
    assert caught.value.solution.study is caught.value.study
    return caught.value


def test_nafems_t3():
    found = ea.solve_to_accuracy(nafems_t3().problem, (0, 32), probes={"x": (0.08, 0.01)})
    assert abs(found.probe([[0.08]])[-1, 0] - 36.6031) < found.probe_error([[0.08]])[-1, 0] < 0.01
    assert isinstance(found, ea.Solution) and len(found.study.levels) <= 4
    assert found.u.shape == (2, found.study.column("unknowns")[-1])
    # The steps take a small share of the error, but are not needlessly short.
    assert 1e-3 < found.error_estimate[-1] / found.total_error[-1] < 0.3
    assert "To within 0.01: x" in str(found.study) and "excess" in found.study.table("csv")


def test_nafems_t4():
    point = [[0.6], [0.2]]
    found = ea.solve_to_accuracy(nafems_t4().problem, probes={"E": ((0.6, 0.2), 0.01)})
    assert abs(found.probe(point)[0, 0] - 18.2538) < found.probe_error(point)[0, 0] < 0.01
    # Splitting every cell needs 15,617.
    assert found.u.shape[1] < 8000 and found.problem.degree == 1
    assert ea.steady(found.problem).flow("bottom") == pytest.approx(found.flow("bottom"))


@pytest.mark.parametrize(
    "name, wishes, uniform_meets",
    [
        ("L-shape, field", {"field": 1e-3}, False),
        ("quadrilaterals, field", {"field": 1e-2}, True),
        ("contact, probe", {"probes": {"p": ((0.4, 0.3), 1e-2)}}, True),
    ],
)
def test_the_true_error_is_met_at_a_fair_size(name, wishes, uniform_meets):
    found = attempt(replace(TASKS[name], wishes=wishes))
    assert found.true < found.bar <= 1
    assert found.nodes <= 4 * found.uniform and found.levels <= 5
    # At the corner, even a uniform mesh that is larger than the chosen one fails.
    assert uniform_meets or not found.uniform_meets


@pytest.mark.parametrize("keep", ["all", "last"])
def test_every_kind_of_quantity(keep):
    found = ea.solve_to_accuracy(
        rod(3, degree=2),
        (0, 0.2),
        save_at=[0, 0.02, 0.2],
        keep=keep,
        events={"half": ea.Event("max", 0.5)},
        means={None: 1e-4},
        maxima={None: 1e-3},
        minima={None: 1e-3},
        peaks={None: 1e-2},
        flows={"left": 1e-3},
        heat={"right": 1e-4},
        event_times={"half": 1e-4},
    )
    decay = np.exp(-0.2 * np.pi**2)
    assert found.mean()[-1] == pytest.approx(2 / np.pi * decay, abs=1e-4)
    assert found.maximum()[-1] == pytest.approx(decay, abs=1e-3)
    assert found.peak().value == pytest.approx(1, abs=1e-2)
    assert found.flow("left")[-1] == pytest.approx(-np.pi * decay, abs=1e-3)
    assert found.heat("right")[-1] == pytest.approx((decay - 1) / np.pi, abs=1e-4)
    assert found.events["half"] == pytest.approx([np.log(2) / np.pi**2], abs=1e-4)
    assert len(found.u) == (3 if keep == "all" else 1) and found.u.shape[1] < 200


def test_early_times_count_unless_since_says_otherwise():
    options = {"save_at": [0, 0.01, 0.3], "field": 1e-3, "keep": "last"}
    always, late = (ea.solve_to_accuracy(rod(), (0, 0.3), since=t, **options) for t in (None, 0.3))
    assert always.total_error[1:].max() < 1e-3 and late.total_error[2] < 1e-3 < late.total_error[1]


def test_where_the_elements_are_exact_only_the_steps_are_refined():
    problem = ea.Problem(ea.BoxMesh([2]), source=lambda t, x, u: 1 + u**2)
    found = ea.solve_to_accuracy(problem, (0, 1), field=1e-6, steps=ea.Adaptive(1e-2))
    assert found.u[-1] == pytest.approx([np.tan(1)] * 3, abs=1e-6)


def test_each_species_has_its_own_accuracy():
    species = {
        "a": ea.Species(initial=wave, dirichlet={"boundary": 0}),
        "b": ea.Species(initial=lambda x: 1e-6 * np.cos(3 * np.pi * x[0]), diffusion=0.1),
    }
    problem = ea.Problem(ea.BoxMesh([4]), species=species)
    found = ea.solve_to_accuracy(problem, (0, 0.1), probes={"end": (0.0, {"b": 1e-9})})
    exact = 1e-6 * np.exp(-0.09 * np.pi**2)
    assert found.probe([[0.0]])[-1, 1, 0] == pytest.approx(exact, abs=1e-9, rel=0)
    assert list(found.study.quantities) == ["b@end"]


def test_nodal_initial_values_stand_for_their_interpolant():
    k = np.pi * np.arange(1, 40, 2)
    hat = (8 / k**2 * np.exp(-0.02 * k**2)).sum()
    problem = rod(2, initial=np.array([0.0, 1.0, 0.0]))
    found = ea.solve_to_accuracy(problem, (0, 0.02), probes={"top": (0.5, 1e-3)})
    assert found.probe([[0.5]])[-1, 0] == pytest.approx(hat, abs=1e-3) and not found.warnings


def test_an_earlier_solution_brings_its_error_along():
    def start(cells):
        heated = rod(cells, source=lambda t, x: np.pi**2 * wave(x), source_at="nodes")
        return rod(initial=ea.steady(heated, total_error=True))

    found = ea.solve_to_accuracy(start(100), (0, 0.1), means={None: 1e-3})
    assert found.mean()[-1] == pytest.approx(2 / np.pi * np.exp(-0.1 * np.pi**2), abs=1e-3)
    missed("no longer falls", start(5), (0, 0.1), means={None: 1e-3})


def test_a_value_that_is_right_by_luck_is_confirmed_on_another_level():
    # Degrees 1 and 2 are both exact at the nodes here, however poor the field is.
    problem = rod(2, source=8.0)
    found = ea.solve_to_accuracy(problem, probes={"middle": (0.5, 0.2)})
    assert [level.met for level in found.study.levels] == [False, True]


def test_a_source_that_the_first_mesh_misses():
    def source(t, x):
        return np.exp(-(((x[0] - 0.3) / 0.004) ** 2)) / (0.004 * np.sqrt(np.pi))

    found = ea.solve_to_accuracy(rod(source=source), probes={"far": (0.75, 1e-4)})
    assert found.probe([[0.75]])[0, 0] == pytest.approx(0.3 * 0.25, abs=1e-4)


def test_a_box_keeps_its_nodes_and_its_regions():
    mesh = ea.BoxMesh(([0, 0.3, 1], 1), cell="cube", regions={"hot": ((0, 0), (0.3, 1))})
    problem = ea.Problem(mesh, source={"hot": 100.0}, dirichlet={"right": 0})
    found = ea.solve_to_accuracy(problem, means={"hot": 0.01})
    assert found.mean("hot")[0] == pytest.approx(21 + 3, abs=0.01)
    assert isinstance(found.problem.mesh, ea.BoxMesh) and 0.3 in found.x[0]


def test_the_size_limit_leaves_the_best_solution():
    problem = ea.Problem(
        skfem.MeshTri.init_lshaped(), source=1, dirichlet={"boundary": 0}, refine=1
    )
    error = missed("max_unknowns = 500", problem, field=1e-6, max_unknowns=500)
    assert 250 < error.solution.u.shape[1] <= 500 and error.solution.total_error[0] < 3e-3


def test_what_no_refinement_can_cure_is_said_early():
    box, held = ea.BoxMesh([6, 6]), {"dirichlet": {"boundary": 0}}
    wire = ea.Problem(box, point_sources={"wire": ((0.5, 0.5), 1.0)}, **held)
    disc = ea.Problem(skfem.MeshTri.init_circle(2), source=4, **held)
    clash = ea.Problem(box, dirichlet={"left": 0, "top": 1})
    steps = ea.Problem(replace(box, regions={"a": ((0, 0), (0.4, 1))}), source={"a": 1}, **held)
    for words, problem, wishes in [
        ("infinite", wire, {"probes": {"p": ((0.5, 0.5), 0.1)}}),
        ("infinite", wire, {"maxima": {None: 0.1}}),
        ("curved", disc, {"field": 1e-3}),
        ("no finite value", clash, {"flows": {"top": 0.1}}),
        ("does not follow its parts", steps, {"field": 0.1}),
        ("jumps inside cells", rod(diffusion=lambda x: 1 + 9 * (x[0] < 0.3)), {"field": 0.1}),
        ("rounding", rod(30, source=wave_source), {"field": 1e-14}),
    ]:
        assert len(missed(words, problem, **wishes).study.levels) <= 2
    never = {"events": {"hot": ea.Event(0.5, 2.0)}, "event_times": {"hot": 0.1}}
    missed("does not come about", rod(20), (0, 0.1), **never)


def wave_source(t, x):
    return wave(x)


def test_a_probe_beside_a_point_source_and_a_curved_mesh():
    disc = ea.Problem(
        skfem.MeshTri2.init_circle(2),
        point_sources={"wire": ((0.0, 0.0), 2 * np.pi)},
        dirichlet={"boundary": 0},
    )
    found = ea.solve_to_accuracy(disc, probes={"near": ((0.03, 0.0), 0.02)})
    assert found.probe([[0.03], [0.0]])[0, 0] == pytest.approx(-np.log(0.03), abs=0.02)


def test_the_folder_holds_the_last_level_and_a_stopped_run_resumes(tmp_path):
    class Stop(ea.Monitor):
        def __init__(self, at):
            self.at, self.times = at, []

        def step(self, step):
            self.times.append(step.t)
            if step.t > self.at:
                raise ea.SolveError("stopped")

    def run(stop, resume):
        record = AccuracyRecord()
        return ea.solve_to_accuracy(
            rod(),
            (0, 0.1),
            field=1e-3,
            method=ea.BDF(),
            on_level=record,
            monitors=[ea.Results(tmp_path / "out", extras=[record], plots=False), stop],
            checkpoints=ea.Checkpoints(tmp_path / "kept", every=0, resume=resume),
        )

    with pytest.raises(ea.SolveError, match="stopped") as caught:
        run(Stop(0.05), resume=False)
    found = run(watch := Stop(1), resume=True)
    assert watch.times[0] > 0.05 and found.u == pytest.approx(caught.value.solution.u, abs=1e-6)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["status"] == "finished" and summary["mesh"]["nodes"] == found.u.shape[1] > 5
    assert summary["accuracy"]["met"] and summary["accuracy"]["quantities"]["field"]["bar"] < 1e-3


def test_a_queues_warning_ends_the_search_and_writes_nothing(tmp_path):
    options = {"field": 1e-4, "checkpoints": ea.Checkpoints(tmp_path / "kept")}
    with signals.noting(signals.WARNING):
        options["on_level"] = lambda study: signal.raise_signal(signal.SIGUSR1)
        error = missed("SIGUSR1 while the mesh", rod(), (0, 0.1), **options)
    assert len(error.study.levels) == 1 and not (tmp_path / "kept").exists()


@pytest.mark.parametrize(
    "options, words",
    [
        ({}, "say what is to be accurate"),
        ({"field": 0}, "above 0"),
        ({"field": {"c": 1}}, "unknown species"),
        ({"probes": {"p": 0.5}}, r"pair \(point, accuracy\)"),
        ({"probes": {"p": (7.0, 0.1)}}, "outside"),
        ({"flows": {"lft": 1}}, "Did you mean 'left'"),
        ({"flows": ["left"]}, "must be a dict"),
        ({"means": {"chip": 1}}, "chip"),
        ({"event_times": {"cool": 1}}, "unknown event"),
        ({"field": 1, "steps": ea.Uniform(3)}, "Adaptive"),
        ({"field": 1, "total_error": False}, "cannot be checked"),
        ({"field": 1, "save_at": [0]}, "after the start"),
        ({"field": 1, "span": None, "track": True}, "give a span"),
        ({"heat": {"left": 1}, "span": None}, "steady"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ea.InputError, match=words):
        ea.solve_to_accuracy(rod(), **{"span": (0, 0.01)} | options)


@pytest.mark.petsc
def test_one_and_three_ranks_choose_alike(mpi):
    source = """
        import numpy as np, skfem
        from mpi4py import MPI
        import eadams_fem as ea

        plate = dict(mesh=skfem.MeshTri.init_lshaped(), refine=1, source=1)
        plate["dirichlet"] = dict(boundary=0)
        rod = dict(mesh=ea.BoxMesh([2]), initial=np.array([0.0, 1, 0]), dirichlet=dict(left=0))
        for terms, span, wishes in [
            (plate, None, dict(probes=dict(p=((-0.3, 0.2), 2e-3)), maxima={None: 5e-3})),
            (rod, (0, 0.02), dict(field=3e-3, keep="last", monitors=[ea.Monitor()])),
        ]:
            one, three = (
                ea.solve_to_accuracy(ea.Problem(comm=comm, **terms), span, **wishes)
                for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
            )
            assert len(one.study.levels) > 1
            assert np.array_equal(one.study.column("nodes"), three.study.column("nodes"))
            assert np.allclose(one.gather(), three.gather(), atol=1e-5)
    """
    mpi(3, source)
