"""The runs that data/ holds half of. They must not change, or the data no longer belong to them."""

import numpy as np
import scipy.sparse as sp

import eadams_fem as ea

SPAN = (0.0, 1.0)
SAVE_AT = np.linspace(0, 1, 6)
NODES = np.arange(1, 12) / 12
STIFFNESS = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (11, 11)) * 144


def unmarked(t):
    return 0.0


def _on_a_line(load, diffusion, initial):
    return ea.MatrixProblem(
        mass=sp.identity(11), stiffness=diffusion * STIFFNESS, load=load, initial=initial
    )


def linear(mark):
    problem = _on_a_line(lambda t: np.cos(9 * t) * NODES + mark(t), 0.1, NODES)
    return problem, {"steps": ea.Adaptive(1e-5)}


def semilinear(mark):
    problem = ea.Problem(
        ea.BoxMesh([12]),
        diffusion=0.05,
        source=lambda t, x, u: 3 * (u - u**3) + mark(t),
        initial=lambda x: 0.5 * np.cos(4 * x[0]),
        one_sided_lipschitz=3.0,
    )
    return problem, {"steps": ea.Adaptive(1e-5)}


def two_ranks(mark):
    problem = ea.Problem(
        ea.BoxMesh([5, 4]),
        diffusion=0.1,
        source=lambda t, x: np.sin(7 * t + 3 * x[0]) + x[1] + mark(t),
        initial=lambda x: x[0] * x[1],
        dirichlet={"left": lambda t, x: t * x[1]},
    )
    return problem, {"steps": ea.Adaptive(1e-5)}


def algorithm1(mark):
    problem, _ = linear(mark)
    steps = ea.Algorithm1(1e-3, 0.01, 0.1)
    return problem, {"steps": steps, "paper_estimators": ea.PaperEstimators()}


def repeat_pass(mark):
    """Growth from a small seed magnifies the early errors, so the first pass misses."""
    problem = _on_a_line(lambda t, u: 16 * (u - u**3) + 1e-4 * mark(t), 0.01, 1e-5 * NODES)
    return problem, {"steps": ea.Adaptive(0, 1e-4)}


def jump_and_pulse(mark):
    """The jump is declared and lies before the checkpoint. The pulse is not, and lies after it."""

    def load(t):
        return (t > 0.3) * NODES + 20 * np.exp(-(((t - 0.7) / 0.005) ** 2)) + mark(t)

    return _on_a_line(load, 0.1, NODES), {"steps": ea.Adaptive(1e-5), "breakpoints": [0.3]}


RUNS = {
    run.__name__: run
    for run in (linear, semilinear, two_ranks, algorithm1, repeat_pass, jump_and_pulse)
}


def solve(name, mark=unmarked, **more):
    problem, options = RUNS[name](mark)
    return ea.solve(problem, SPAN, save_at=SAVE_AT, **options, **more)


def adaptive_study(**more):
    """It has no symmetry, so rounding cannot decide which cells are marked."""
    problem = ea.Problem(
        ea.BoxMesh([3, 3]),
        source=lambda t, x: np.exp(3 * x[0] + 1.3 * x[1]),
        dirichlet={"left": 0.0, "top": 0.0},
    )
    probes = {"corner": (1.0, 0.0)}
    return ea.study(problem, (0, 0.1), refine="adaptive", levels=4, probes=probes, **more)
