"""A problem whose every quantity has a closed form, and that every element holds exactly.

u = scale · (x + sin t) on the unit square, with capacity 2 and conductivity 3.
"""

import os
import signal

import numpy as np

import eadams_fem as ea

TIMES = np.array([0.0, 0.5, 1.0, 2.0, 3.0])


def terms(scale=1.0, released=None):
    """From the time ``released`` on, the left side has the flux that keeps u the same."""

    def held(t, x):
        return scale * (x[0] + np.sin(t))

    found = {
        "capacity": 2.0,
        "diffusion": 3.0,
        "source": lambda t, x: 2 * scale * np.cos(t) + 0 * x[0],
        "initial": lambda x: scale * x[0],
        "dirichlet": {"left": held, "right": held},
    }
    if released is not None:
        found["dirichlet"]["left"] = ea.During((0, released), held)
        found["neumann"] = {"left": ea.During((released, 9), -3.0 * scale)}
    return found


def problem(scales=None, **options):
    mesh = ea.BoxMesh((4, 2), regions={"west": ((0, 0), (0.5, 1))})
    if scales is None:
        return ea.Problem(mesh, **terms(**options))
    return ea.Problem(mesh, species={name: ea.Species(**terms(s)) for name, s in scales.items()})


def solve(folder, given=None, end=3.0, before=(), results=None, **options):
    monitors = [
        *before,
        ea.Results(folder, **{"plots": False, "overwrite": True, **(results or {})}),
    ]
    settings = {"steps": ea.Adaptive(1e-6), "track": True, "keep": "last", **options}
    times = TIMES[TIMES <= end]  # noqa: SIM300
    return ea.solve(given or problem(), (0, end), save_at=times, monitors=monitors, **settings)


class Interruption(ea.Monitor):
    def __init__(self, after):
        self.after = after

    def step(self, step):
        if step.t > self.after:
            os.kill(os.getpid(), signal.SIGUSR1)
