import json
import os
import signal
from dataclasses import replace

import numpy as np
import pytest

import eadams_fem as ea
from tests.references import zoo

ZOO = zoo()


def interrupt(case, folder, at, number=signal.SIGUSR1, **options):
    class Signal(ea.Monitor):
        def step(self, step):
            if step.t > at:
                os.kill(os.getpid(), number)

    with pytest.raises(ea.SolveError, match=f"Stopped by {number.name}") as caught:
        case.solve(checkpoints=ea.Checkpoints(folder), monitors=[Signal()], **options)
    return caught.value.solution


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("moving", {"steps": ea.Adaptive(1e-5)}),
        ("allen-cahn", {"steps": ea.Adaptive(1e-5)}),
        ("advected", {"steps": ea.Uniform(30), "breakpoints": [0.5]}),
        ("oscillating", {"steps": ea.Algorithm1(1e-3, 0.01, 0.1)}),
    ],
)
def test_a_resumed_run_is_the_same_run(backend, tmp_path, name, options):
    case, options = ZOO[name], options | {"backend": backend}
    whole = case.solve(**options)
    part = interrupt(case, tmp_path, 0.49 * case.end, **options)
    assert 5 < len(part.t) < 21
    resumed = case.solve(checkpoints=ea.Checkpoints(tmp_path, resume=True), **options)
    np.testing.assert_array_equal(resumed.step_times[: len(part.step_times)], part.step_times)
    np.testing.assert_allclose(resumed.u[: len(part.t)], part.u, rtol=1e-14)
    np.testing.assert_allclose(resumed.u, whole.u, atol=1e-5)
    # The later steps may differ, so the carried error is held against the truth.
    later = slice(len(part.t), None)
    np.testing.assert_allclose(resumed.error_estimate[later], case.errors(resumed)[later], rtol=0.2)
    assert np.all(case.errors(resumed) <= resumed.error_bound + 1e-11)
    assert resumed.stats.load_evaluations == pytest.approx(whole.stats.load_evaluations, rel=0.1)
    if whole.paper:
        assert resumed.paper.totals() == pytest.approx(whole.paper.totals(), rel=1e-4)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def stopped(tmp_path):
    interrupt(ZOO["allen-cahn"], tmp_path, 3.0, signal.SIGTERM)
    return tmp_path


def resume(folder, case=ZOO["allen-cahn"], **options):
    return case.solve(checkpoints=ea.Checkpoints(folder, resume=True), **options)


def test_another_problem_is_refused_and_the_checkpoint_kept(stopped):
    case = ZOO["allen-cahn"]
    for changes, options, cause in [
        ({"stiffness": 1.0001 * case.stiffness}, {}, "stiffness"),
        ({"initial": case.initial[::-1]}, {}, "initial"),
        ({"source": lambda t, u: u - 1.1 * u**3}, {}, "load"),
        ({"source": lambda t, u: u - u**3 + (u > 0.3)}, {}, "source"),
        ({}, {"steps": ea.Adaptive(1e-6)}, "steps"),
        ({}, {"save_at": [8.0]}, "save_at"),
    ]:
        with pytest.raises(ea.InputError, match=f"differs in {cause}"):
            resume(stopped, replace(case, **changes), **options)
    with pytest.raises(ea.InputError, match="resume=True"):
        case.solve(checkpoints=ea.Checkpoints(stopped))
    assert len(resume(stopped).t) == 21


@pytest.mark.parametrize("pattern", ["*.json", "*.npz"])
@pytest.mark.parametrize("damage", ["cut", "flip"])
def test_damage_is_refused(stopped, pattern, damage):
    (path,) = stopped.glob(pattern)
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data[:200] if damage == "cut" else data)
    with pytest.raises(ea.InputError, match="damaged"):
        resume(stopped)


def test_a_later_format_is_named(stopped):
    path = stopped / "checkpoint.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 3}))
    with pytest.raises(ea.InputError, match="format 3"):
        resume(stopped)


def test_signal_handlers_are_put_back(tmp_path):
    before = signal.getsignal(signal.SIGTERM)
    ZOO["pulse"].solve(checkpoints=ea.Checkpoints(tmp_path, every=0))
    assert signal.getsignal(signal.SIGTERM) is before
