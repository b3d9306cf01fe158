"""What tells a stored study from another."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from ..exponential.methods import EAdams
from ..fem.system import FemSystem
from ..stepping.steps import steps_identity
from .levels import Runner


def identity(system: FemSystem, runner: Runner, settings: list[Any]) -> dict[str, Any]:
    """The same on any number of ranks. Functions are known by their values."""
    comm, (start, end), options = system.comm, runner.span, runner.options
    state = system.initial(start)
    pattern = 1 + np.sin(system.row_keys() % np.uint64(100_003))
    vectors = [state, system.mass @ pattern, system.stiffness @ pattern]
    for t in start + (end - start) * np.array([0.137, 0.381, 0.618, 0.877, 1.0]):
        vectors.append(system.load(t, None if system.linear else state))
        if runner.exact:
            vectors.append(system.restrict(t, system.sample(runner.exact, t)))
    numbers = [comm.dot(vector * pattern, vector) for vector in vectors]
    runner.quantities.begin(system, runner.span, 0)
    numbers += runner.quantities.integrate(np.abs(system.expand(start, state)) + 0.731, 0.0)[0]
    if system.varying:
        numbers += system.signature(runner.span)
    points = [x for point in runner.quantities.points.values() for x in point.tolist()]
    steps = steps_identity(options["steps"])

    def digest(method: Any) -> str:
        listed = [*settings, runner.span, options["save_at"].tolist(), steps, method, points]
        listed += [len(numbers), system.space.total, "paper_estimators" in options]
        return hashlib.sha256(repr(listed).encode()).hexdigest()

    method = options.get("method")
    # The first release stored EAdams() for a case file that names no method.
    return {
        "settings": digest(method),
        "or settings": digest(method or EAdams()),
        "numbers": numbers,
    }
