"""Dense data in each kind of term, with the other norms, monitors, checkpoints and ranks."""

import json
from pathlib import Path

import numpy as np
import pytest

import eadams_fem as ea
from eadams_fem.exponential import scheme
from tests.exponential.corner_cases import (
    SAVE_AT,
    Interrupted,
    Rod,
    Table,
    assert_honest,
    exact,
    interrupt,
)
from tests.references import line, rms

CELLS = 30
AIR, SUN, HEATER, GROUND = Table(500), Table(300, 1, held=True), Table(77, 2), Table(250, 3)
CORNERS = np.concatenate([table.times for table in (AIR, SUN, HEATER, GROUND)])


class Slope:
    """The derivative of a table."""

    def __init__(self, table):
        self.times, self._slopes = table.times, np.diff(table.values) / np.diff(table.times)

    def __call__(self, t):
        return self._slopes[np.searchsorted(self.times, t) - 1]


def wall():
    return ea.Problem(
        ea.BoxMesh([CELLS]),
        dirichlet={"left": lambda t, x: GROUND(t)},
        robin={"right": (5, lambda t, x: AIR(t))},
        neumann={"right": lambda t, x: SUN(t)},
        source=lambda t, x: HEATER(t) * x[0],
        breakpoints=CORNERS,
    )


def wall_errors(fields, times):
    """The reference keeps the Dirichlet value's derivative, which the package does without."""
    mass, stiffness, x = line(CELLS + 1, fixed=False)
    mass, stiffness, end = mass.tolil(), stiffness.tolil(), np.eye(CELLS)[-1]
    stiffness[-1, -1] += 5
    terms = [
        (-stiffness[1:, 0].toarray().ravel(), GROUND, 0),
        (-mass[1:, 0].toarray().ravel(), Slope(GROUND), 0),
        (5 * end, AIR, 0),
        (end, SUN, 0),
        ((mass @ x)[1:], HEATER, 0),
    ]
    free = exact(mass[1:, 1:], stiffness[1:, 1:], 0, terms, times)
    return mass.tocsr(), fields - np.column_stack([GROUND(times), free])


@pytest.mark.parametrize("norm", ["rms", "max"])
def test_all_kinds_of_data_at_once(norm, backend):
    steps = ea.Adaptive(1e-5, norm=norm)
    solution = ea.solve(wall(), (0, 1), steps=steps, save_at=SAVE_AT, backend=backend)
    mass, wrong = wall_errors(solution.u, SAVE_AT)
    assert_honest(solution, rms(mass, wrong) if norm == "rms" else np.abs(wrong).max(axis=1))
    if norm == "max":
        assert solution.tolerance == pytest.approx(1e-5 * np.abs(GROUND.values).max(), rel=1e-3)


def test_a_trace_species_meets_its_own_tolerance():
    species = {
        "heat": ea.Species(initial=300, neumann={"left": lambda t, x: 100 * AIR(t)}),
        "trace": ea.Species(diffusion=0.1, neumann={"left": lambda t, x: 1e-3 * SUN(t)}),
    }
    problem = ea.Problem(ea.BoxMesh([CELLS]), species=species, breakpoints=CORNERS)
    steps = ea.Adaptive(1e-4, {"heat": 0.0})
    solution = ea.solve(problem, (0, 1), steps=steps, save_at=SAVE_AT, backend="scipy")
    mass, stiffness, _ = line(CELLS + 1, fixed=False)
    trace = exact(mass, 0.1 * stiffness, 0, [(1e-3 * np.eye(CELLS + 1)[0], SUN, 0)], SAVE_AT)
    assert rms(mass, solution.u[:, 1] - trace).max() <= 1e-4 * rms(mass, trace).max()


def test_the_spatial_indicator_agrees_with_that_of_short_steps(monkeypatch):
    """The saved times lie on jumps, across which u must not be differenced."""
    times = np.arange(202.0)
    problem = ea.Problem(
        ea.BoxMesh([10]),
        diffusion=0.1,
        dirichlet={"left": lambda t, x: int(t) % 2},
        breakpoints=times,
    )

    def figure():
        indicator = ea.SpatialIndicator()
        options = {"steps": ea.Adaptive(1e-2), "estimate_error": False, "save_at": times[::30]}
        ea.solve(problem, (0, 201), monitors=[indicator], backend="scipy", **options)
        return indicator.summary()["space_error"]["rms"]

    crossing = figure()
    monkeypatch.setattr(scheme, "MANY_CORNERS", np.inf)
    assert crossing == pytest.approx(figure(), rel=0.05)


def test_a_case_file_with_a_table_of_held_values(tmp_path):
    np.savetxt(tmp_path / "sun.csv", np.column_stack([SUN.times, SUN.values]), delimiter=",")
    (tmp_path / "case.toml").write_text(
        f"""
        version = 1
        tables.sun = {{ file = "sun.csv", interpolation = "previous" }}
        mesh.cells = [{CELLS}]
        boundary.left.neumann = "sun(t) * cos(40 * t)"
        time.end = 1
        """
    )
    solution = ea.load_case(tmp_path / "case.toml").solve(backend="scipy")
    mass, stiffness, _ = line(CELLS + 1, fixed=False)
    expected = exact(mass, stiffness, 0, [(np.eye(CELLS + 1)[0], SUN, 40)], solution.t)
    assert_honest(solution, rms(mass, solution.u - expected))
    assert solution.stats.steps < len(SUN.times) / 2


@pytest.mark.parametrize("writer", ["crossing", "stopping"])
def test_a_checkpoint_of_either_engine_resumes(writer, tmp_path, monkeypatch):
    rod = Rod(Table(300), diffusion=0.05)
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        if writer == "stopping":
            patch.setattr(scheme, "MANY_CORNERS", np.inf)
        rod.solve(checkpoints=ea.Checkpoints(tmp_path, every=0), monitors=[interrupt(0.05)])
    with pytest.raises(Interrupted) as caught:
        rod.solve(checkpoints=ea.Checkpoints(tmp_path, resume=True), monitors=[interrupt(0)])
    assert caught.value.args[0].start > 0.02
    solution = rod.solve(checkpoints=ea.Checkpoints(tmp_path, resume=True))
    errors = rod.errors(solution)
    assert errors.max() <= solution.tolerance
    assert np.all(errors <= solution.error_bound + 1e-13)


@pytest.mark.petsc
def test_two_ranks_go_on_from_the_checkpoint_of_one(mpi, tmp_path):
    options = {"steps": ea.Adaptive(1e-5, norm="max"), "save_at": SAVE_AT}
    checkpoints = ea.Checkpoints(tmp_path / "state", every=0)
    with pytest.raises(Interrupted):
        ea.solve(wall(), (0, 1), checkpoints=checkpoints, monitors=[interrupt(0.05)], **options)
    mpi(
        2,
        f"""
        import sys
        sys.path.insert(0, {json.dumps(str(Path(__file__).parents[2]))})
        from tests.exponential.test_corners_on_meshes import *

        options = dict(steps=ea.Adaptive(1e-5, norm="max"), save_at=SAVE_AT)
        checkpoints = ea.Checkpoints("state", resume=True)
        solution = ea.solve(wall(), (0, 1), checkpoints=checkpoints, **options)
        assert solution.stats.ranks == 2
        assert_honest(solution, np.abs(wall_errors(solution.gather(), SAVE_AT)[1]).max(axis=1))
        """,
    )
