"""A pulse far below the survey's resolution, on which one of the engine's samples falls."""

import numpy as np
import pytest

import eadams_fem as ea


def integrated(source, method, **options):
    problem = ea.MatrixProblem(
        mass=np.eye(1),
        stiffness=np.zeros((1, 1)),
        initial=np.ones(1),
        load=lambda t: np.array([source(t)]),
    )
    return ea.solve(problem, (0, 1), method=method, **options)


@pytest.mark.parametrize("method", [ea.EAdams(), ea.BDF()])
@pytest.mark.parametrize("sample", range(3))
def test_a_pulse_that_a_rejected_attempt_touched_is_kept(method, sample):
    times = []

    class AfterTheSurvey(ea.Monitor):
        def step(self, step):
            if step.t < 0.3:
                times.clear()

    def wave(t):
        times.append(t)
        return np.cos(5 * t)

    assert not integrated(wave, method, monitors=[AfterTheSurvey()]).warnings
    centre = list(dict.fromkeys(times))[sample]
    with pytest.warns(UserWarning, match="found by chance"):
        solution = integrated(lambda t: np.cos(5 * t) + 1e5 * (abs(t - centre) < 5e-6), method)
    assert solution.u[-1, 0] == pytest.approx(2 + np.sin(5) / 5, abs=solution.tolerance)
