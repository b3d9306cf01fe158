"""Drawing one problem, running it, and saying how that went."""

from __future__ import annotations

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

import eadams_fem as ea

from . import linear, materials, reactions, spatial
from .draw import Draw, Settings
from .running import AT_A_JUMP, Result, run, species_atol
from .trial import Trial

KINDS = {
    kind.__name__: kind
    for kind in (
        *(linear.seed, linear.patch, linear.pulse, linear.schedule, linear.table),
        *(linear.swing, linear.film, linear.trap, spatial.heater, spatial.advection),
        *(reactions.window, reactions.switch, reactions.threshold),
        *(reactions.chemistry, reactions.ignition, reactions.front),
        *(materials.coefficient, materials.properties, materials.melting, materials.surface),
    )
}
#: Words of the warnings that say the error figures may not hold.
_ADMISSIONS = ("may have been missed", "may pass over", "may have passed over", "can multiply the")
#: The CPU seconds after which a run is given up.
PATIENCE = 30
#: The reference's own rtol starts at the first of these shares of the run's, and goes down the
#: list until its doubt is below the second share of the tolerance.
_ACCURACIES, _TRUSTED = (1e-4, 1e-6, 1e-8), 0.03
#: The run may find a peak of u that is this much above the one at the reference's times.
_PEAK_MARGIN = 1.02
#: Below this share of the tolerance, an error is too small to judge its estimate by.
_NOTABLE = 0.05


@dataclass
class Verdict:
    kind: str
    seed: int
    text: str
    #: met; warned, of the fault that it has; raised; slow; missed, in silence; or unjudged,
    #: for want of a good reference.
    outcome: str = "met"
    detail: str = ""
    #: Whether the outcome is one that the package must not have.
    fault: bool = False
    error_over_tolerance: float = np.nan
    estimate_over_error: float = np.nan
    seconds: float = 0.0

    def note(self, detail: str, excused: bool) -> None:
        self.fault |= not excused
        self.outcome = "missed" if self.fault else "warned"
        self.detail += f"{detail}. "


class _OutOfTime(BaseException):
    """Not an Exception, which a run would report as a fault of the user's function."""


@contextmanager
def _patience() -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise _OutOfTime

    before = signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, PATIENCE)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def drawn(kind: str, seed: int) -> tuple[Trial, Settings]:
    draw = Draw(kind, seed)
    settings = Settings.drawn(draw)
    return KINDS[kind](draw, settings), settings


def examine(kind: str, seed: int) -> Verdict:
    began, (trial, settings) = time.process_time(), drawn(kind, seed)
    verdict = Verdict(kind, seed, f"{trial.text}; {settings}")
    try:
        with _patience():
            result = run(trial, settings)
    except _OutOfTime:
        verdict.outcome, verdict.fault = "slow", trial.benign
        verdict.detail = f"No answer in {PATIENCE} s."
    except Exception as error:
        # Steps that were handed out cannot be repeated, so iterate may well miss and say so.
        fair = not trial.benign or (settings.iterate and "caution" in str(error))
        verdict.outcome, verdict.detail = "raised", f"{type(error).__name__}: {error}"
        verdict.fault = not (fair and isinstance(error, ea.EAdamsError))
    else:
        judge(verdict, trial, settings, result)
    verdict.seconds = time.process_time() - began
    return verdict


def judge(verdict: Verdict, trial: Trial, settings: Settings, result: Result) -> None:
    said = " ".join(result.warnings)
    if not np.isfinite(result.u).all():
        verdict.note("u is not finite", excused=False)
        return
    if trial.reference is not None:
        for fault in _time_faults(verdict, trial, settings, result):
            verdict.note(fault, any(words in said for words in _ADMISSIONS))
    if trial.check is not None and (fault := trial.check.fault(result.t, result.u)):
        verdict.note(fault, trial.check.warning in said)


def _time_faults(
    verdict: Verdict, trial: Trial, settings: Settings, result: Result
) -> Iterator[str]:
    atol = np.array(list(species_atol(trial, settings).values()))

    def norms(u: np.ndarray, whole: bool = not len(atol)) -> np.ndarray:
        """Shaped (times, groups), where a group has one tolerance."""
        if settings.norm == "max":
            each = np.abs(u).max(axis=2)
            return each.max(axis=1, keepdims=True) if whole else each
        squares = ((u @ trial.mass) * u).sum(axis=2) / trial.mass.sum()
        return np.sqrt(squares.mean(axis=1, keepdims=True) if whole else squares)

    # The tolerance refers to the largest u over all time, so the reference is looked at widely.
    marks = np.add.outer(trial.marks, AT_A_JUMP * trial.end * np.array([-1, 1])).ravel()
    times = np.r_[np.linspace(0, trial.end, 501), marks, result.step_times, result.t]
    times = np.unique(np.clip(times, 0, trial.end))
    saved = np.searchsorted(times, result.t)
    for share in _ACCURACIES:
        u, doubt = trial.reference(times, share * settings.rtol)
        tolerances = settings.rtol * _PEAK_MARGIN * norms(u).max(axis=0) + (
            atol if len(atol) else 0
        )
        if result.tolerance is not None and not len(atol):
            tolerances = np.minimum(tolerances, result.tolerance)
        tolerances = np.maximum(tolerances, 1e-300)
        if (norms(doubt[saved]) <= _TRUSTED * tolerances).all():
            break
    else:
        verdict.outcome, verdict.detail = "unjudged", "The reference is not accurate enough. "
    error, doubt = result.u - u[saved], doubt[saved]
    ratio = float(((norms(error) - norms(doubt)) / tolerances).max())
    if ratio > 1:
        yield f"The error is {ratio:.3g} times the tolerance"
    whole, unsure = norms(error, True)[:, 0], norms(doubt, True)[:, 0]
    if result.bound is not None and (beyond := whole - unsure > result.bound).any():
        at = int(np.argmax(beyond * whole))
        t, bound = result.t[at], result.bound[at]
        yield f"At t = {t:.6g} the error is {whole[at]:.3g}, but the bound {bound:.3g}"
    if verdict.outcome == "met":
        verdict.error_over_tolerance = float((norms(error) / tolerances).max())
        if verdict.error_over_tolerance > _NOTABLE and whole.max() > 10 * unsure.max():
            verdict.estimate_over_error = float(result.estimate.max() / whole.max())
