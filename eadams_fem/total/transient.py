"""The total error of a run in time: the rich run, and the choice of its time tolerance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import signals
from ..core.errors import EAdamsError, SolveError
from ..fem.system import on_mesh
from ..implicit.scheme import BDF
from ..stepping.events import replaying
from ..stepping.monitor import Monitor, Snapshot
from ..stepping.settings import Settings
from ..stepping.solution import Solution
from ..stepping.step import Step
from ..stepping.steps import Adaptive
from ..system.system import System
from .assessment import Abandoned, Comparison, Rival, Shelved, assessed, is_due
from .bars import quietly
from .figures import LEFT, NOISE
from .richer import better_than, same_nodes
from .shelf import Shelf

#: The rich run's time tolerance, as a share of the difference that is expected.
_AIM = 0.15
#: What is left of its time error may be this share; otherwise it is repeated, this often in all.
_ACCEPTED, _ATTEMPTS = 0.07, 3
#: No saved time is served to less than this share of the largest difference, or of u's size.
_SMALLEST, _FINEST = 1e-2, 1e-9
#: A first guess is at least this share of the solution's size, since it may miss a smooth error.
_LEAST_GUESS = 1e-7
#: Its rtol is a share of the tolerance over the size of u, or of this.
_LOOSEST = 1e-3
#: The saved times at which the guess is made.
_LOOKS = 3
#: A rich run is given up after this many times the run's steps, or else after this many.
_MORE_STEPS, _MOST_STEPS = 30, 3000
#: It goes on by this share of the time so far for an event that stopped the run, and that it lacks.
_OVERTIME = 0.25


@dataclass(frozen=True)
class Original:
    """How the run was made.

    Attributes:
        options: the arguments that chose its method.
        solve: ``solve``, with those arguments bound that the rich run shares.
    """

    problem: Any
    settings: Settings
    after: Solution | None
    options: dict[str, Any]
    solve: Callable[..., Solution]

    def repeat(self, times: np.ndarray, monitor: Monitor) -> None:
        settings = self.settings
        self.solve(
            self.problem,
            settings.span,
            steps=settings.steps,
            save_at=times,
            estimate_error=settings.estimate_error,
            events=settings.events,
            after=self.after,
            monitors=[monitor],
            keep="last",
            track=False,
            **self.options,
        )


class RunAssessor(Monitor):
    """Follows a run, and then gives its solution a total error. Every method is collective."""

    _revisits = True

    def __init__(self, wish: Any, keep_all: bool) -> None:
        self._wish, self._keep_all = wish, keep_all
        self._fields: Shelf | None = None

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        self.__exit__()
        self._fields = Shelf(system.comm, 1, in_memory=False)

    def save(self, snapshot: Snapshot) -> None:
        if self._fields is not None and not self._keep_all:
            # A full disk must not end the run. The field is then missed, and asked for again.
            with suppress(EAdamsError):
                self._fields.put(snapshot.index, snapshot.u)

    def complete(self, run: Solution, original: Original, monitors: Sequence[Monitor]) -> Solution:
        if not is_due(self._wish, run):
            return run
        shelved = self._shelved(run)
        if missing := set(range(len(run.t))) - shelved.fields.filled:
            # A checkpoint has kept only the last of the earlier fields.
            with quietly(), suppress(EAdamsError):
                original.repeat(run.t, _Refiller(shelved.fields, missing))
        after = original.after
        return assessed(
            original.problem,
            shelved,
            lambda rival: _settled(rival, original),
            monitors,
            start=after,
            earlier=None if after is None else [after],
        )

    def __enter__(self) -> RunAssessor:
        return self

    def __exit__(self, *_: object) -> None:
        if self._fields is not None:
            self._fields.close()

    def _shelved(self, run: Solution) -> Shelved:
        assert self._fields is not None
        return Shelved.of(run) if len(run.u) == len(run.t) else Shelved(run, self._fields)


class _Interruptible(Monitor):
    """A signal to stop ends the estimate, and leaves the run to finish its files."""

    _revisits = True

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        self._system = system

    def step(self, step: Step) -> None:
        if self._system.comm.any(signals.received() != 0):
            raise Abandoned(f"it was told to stop, at t = {step.t:.6g}.")


class _Refiller(_Interruptible):
    def __init__(self, fields: Shelf, missing: set[int]) -> None:
        self._fields, self._missing = fields, missing

    def save(self, snapshot: Snapshot) -> None:
        if snapshot.index in self._missing:
            self._fields.put(snapshot.index, snapshot.u)


class _Improver(_Interruptible):
    """Shelves the rich run's fields, each less its estimated time error."""

    def __init__(self, rival: Rival) -> None:
        run, self._rival = rival.run.solution, rival
        self.fields = Shelf(rival.pair.comm, len(run.t), in_memory=len(run.u) == len(run.t))
        self.unsettled = np.zeros((len(run.t), len(run.species) or 1))

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        super().begin(system, span, saved)
        self.unsettled[:] = np.nan

    def save(self, snapshot: Snapshot) -> None:
        field, left, pair = snapshot.u, np.array(snapshot.error_estimate), self._rival.pair
        if snapshot.deviation is not None and self._rival.later[snapshot.index]:
            stage = on_mesh(self._system.during(np.nextafter(snapshot.t, -np.inf)), "total_error")
            change = stage.local_change(snapshot.deviation)[:, : pair.home.own]
            field = field + change.reshape(field.shape)
            sizes = pair.rms(pair.squares(pair.embedded(change)))
            # The estimate also holds errors of unknown direction, such as those of Krylov spaces.
            known = float(np.sqrt((sizes**2).mean()))
            left = sizes * max(LEFT, left / known - 1 + LEFT) if known else left
        self.fields.put(snapshot.index, field)
        self.unsettled[snapshot.index] = left


def _settled(rival: Rival, original: Original) -> Comparison:
    """With a rich run whose time error is small beside the difference."""
    if len(rival.run.fields.filled) < len(rival.run.solution.t):
        raise Abandoned(
            "the run's fields could not be kept. Make room in TMPDIR, or keep them all."
        )
    guess, sizes = _guess(rival)
    tolerances = _AIM * guess
    comparison = _attempt(rival, original, tolerances, sizes)
    for _ in range(_ATTEMPTS - 1):
        figures = [f for f in comparison.figures[int(not rival.later[0]) :] if f.size[0] >= 0]
        if not figures:
            break
        sizes = np.max([f.size for f in figures], axis=0)
        wanted = np.maximum(_served([f.difference for f in figures]), _FINEST * sizes)
        missed = (np.array([f.unsettled for f in figures]) > _ACCEPTED * wanted).any(axis=0)
        if not missed.any():
            break
        tighter = np.minimum(_AIM * wanted.min(axis=0), tolerances / 3)
        tolerances = np.where(missed, tighter, tolerances)
        try:
            earlier, comparison = comparison, _attempt(rival, original, tolerances, sizes)
        except SolveError:
            break  # The one before stands, and its bars say how unsettled it is.
        earlier.close()
    return comparison


def _guess(rival: Rival) -> tuple[np.ndarray, np.ndarray]:
    """Each species' difference, at the saved time at which it is least; and its size."""
    run, comm = rival.run.solution, rival.pair.comm
    later = np.flatnonzero(rival.later) if rival.later.any() else np.array([0])
    found, sizes = [], []
    with replaying(run._system, run.crossings):
        for index in np.unique(later[np.linspace(0, len(later) - 1, _LOOKS).astype(int)]).tolist():
            field = np.atleast_2d(rival.run.fields.get(index))
            sizes.append(comm.max(np.abs(field).max(axis=1, initial=0.0)))
            found.append(rival.comparer.foresee(float(run.t[index]), field))
    size = np.max(sizes, axis=0)
    lag = 0.0 if run.error_estimate is None else np.nan_to_num(np.median(run.error_estimate[later]))
    guess = np.hypot(
        _served(found).min(axis=0), np.minimum(lag, size.max()) * size / (size.max() or 1)
    )
    return np.maximum(guess, _LEAST_GUESS * size), size


def _served(differences: Sequence[np.ndarray]) -> np.ndarray:
    return np.maximum(differences, _SMALLEST * np.max(differences, axis=0))


def _attempt(
    rival: Rival, original: Original, tolerances: np.ndarray, sizes: np.ndarray
) -> Comparison:
    run, settings, improver = rival.run.solution, original.settings, _Improver(rival)
    start, end = settings.span[0], float(run.step_times[-1])
    if run._record is not None or run.events:
        # Peaks, summed heat and events gain nothing from the correction of the saved fields.
        tolerances = LEFT * tolerances
    # Summed heat and peaks go by rtol, and so does a species that was zero when it was looked at.
    shares = tolerances[sizes > 0] / sizes[sizes > 0]
    steps = Adaptive(
        max(LEFT * float(shares.min(initial=_LOOSEST)), NOISE),
        dict(zip(run.species, tolerances, strict=True)) if run.species else tolerances[0],
        max_step=getattr(settings.steps, "max_step", None),
        max_steps=max(_MORE_STEPS * (run.stats.steps + run.stats.rejected), _MOST_STEPS),
    )
    options = {"method": BDF() if run.stats.engine == "implicit" else None, "steps": steps}
    passing = {name: replace(event, stop=False) for name, event in settings.events.items()}
    stops = [n for n, event in settings.events.items() if event.stop and len(run.events[n])]
    before = original.after and better_than(original.after)
    if before is not None and not same_nodes(before, rival.pair.home):
        before = None
    try:
        rich = original.solve(
            rival.problem,
            (start, end),
            save_at=run.t,
            events=passing,
            after=before,
            monitors=[improver],
            keep="last",
            **options,
        )
    except SolveError as error:
        # What lies beyond an event that stops a run, such as an ignition, may not be solvable.
        rich = error.solution
        if (
            isinstance(error, Abandoned)
            or rival.pair.home is not rival.pair.rich
            or not (rich and any(len(rich.events[n]) for n in stops))
        ):
            improver.fields.close()
            raise
        for index in np.flatnonzero(np.isnan(improver.unsettled[:, 0])).tolist():
            improver.fields.put(index, rival.pair.raised(rival.run.fields.get(index)))
        rich = replace(rich, step_times=np.union1d(rich.step_times, end))
    missing = {name: settings.events[name] for name in stops if not len(rich.events[name])}
    if missing and rich._ending is not None and end < settings.span[1]:
        span = end, min(end + _OVERTIME * (end - start), settings.span[1])
        with suppress(EAdamsError):
            more = original.solve(rival.problem, span, events=missing, after=rich, **options)
            rich = replace(rich, crossings=rich.crossings | {n: more.crossings[n] for n in missing})
    return rival.compare(Shelved(rich, improver.fields), improver.unsettled)
