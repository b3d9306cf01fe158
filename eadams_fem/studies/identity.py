"""What tells a stored study from another."""

from __future__ import annotations

import hashlib
from itertools import pairwise
from typing import Any

import numpy as np

from ..exponential.methods import EAdams
from ..fem.system import FemSystem
from ..stepping.events import checked_events
from ..stepping.steps import steps_identity
from ..system.switch import all_on, checked_switches
from .levels import Runner


def identity(system: FemSystem, runner: Runner, settings: list[Any]) -> dict[str, Any]:
    """The same on any number of ranks. Functions are known by their values."""
    options, quantities = runner.options, runner.quantities
    with all_on(system):
        numbers = _numbers(system, runner)
    points = [x for point in quantities.points.values() for x in point.tolist()]
    steps = None if runner.steady else steps_identity(options["steps"])
    times = [] if runner.steady else options["save_at"].tolist()
    further = {
        "means": quantities.means,
        "flows": quantities.flows,
        "events": [(n, e.identity()) for n, e in checked_events(options.get("events")).items()],
        "switches": [(n, s.identity()) for n, s in checked_switches(system.switches).items()],
        "changes": list(system.changes),
        "accuracy": [(name, options[name]) for name in ("rtol", "atol") if name in options],
    }

    def digest(method: Any) -> str:
        listed = [*settings, runner.span, times, steps, method, points]
        listed += [len(numbers), system.space.total, "paper_estimators" in options]
        # Only those in use are listed, so that the first release's studies keep their digests.
        listed += [entry for entry in further.items() if entry[1]]
        return hashlib.sha256(repr(listed).encode()).hexdigest()

    method = options.get("method")
    # The first release stored EAdams() for a case file that names no method.
    return {
        "settings": digest(method),
        "or settings": digest(method or EAdams()),
        "numbers": numbers,
    }


def _numbers(outer: FemSystem, runner: Runner) -> list[float]:
    """Those of each stage that holds within the span."""
    (start, end), numbers = runner.span, []
    for early, late in pairwise([start, *(t for t in outer.changes if start < t < end), end]):
        system = outer.during(early)
        # An earlier run of the same problem may have chosen to integrate its sources otherwise.
        system.prepare([early], {})
        state = system.initial(early)
        pattern = 1 + np.sin(system.row_keys() % np.uint64(100_003))
        vectors = [state, system.mass @ pattern, system.stiffness @ pattern]
        for t in early + (late - early) * np.array([0.137, 0.381, 0.618, 0.877, 1.0]):
            vectors.append(system.load(t, None if system.linear else state))
            if runner.exact:
                vectors.append(system.restrict(t, system.sample(runner.exact, t)))
        numbers += [system.comm.dot(vector * pattern, vector) for vector in vectors]
        runner.quantities.begin(system, runner.span, 0)
        field = np.abs(system.expand(early, state)) + 0.731
        numbers += runner.quantities.integrate(end, field, 0.0)[0]
        if system.varying:
            numbers += system.signature((early, late))
    return numbers
