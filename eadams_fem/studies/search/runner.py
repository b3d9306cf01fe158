"""One level of the search: its time tolerance, its run and its verdict."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...fem.problem import Problem
from ...stepping.steps import Adaptive
from ...total.bars import quietly
from ..levels import Runner, Trial
from ..outcome import JudgedLevel, Level
from .judge import Judge, Reading
from .obstacles import obstacles
from .wishes import Wish

#: With one of these doubts the bars themselves may be wrong.
DISTRUST = ("coarse", "unresolved", "failed")
#: The share of an accuracy that is left to the steps. It is small, since a tighter tolerance
#: costs far less than a finer mesh; and smaller where the tolerance's norm is not the quantity.
_TIME_SHARE, _TIME_SHARE_OF_FIELD = 0.1, 0.25
#: A level is run again if its steps may have caused this share of its excess, at most so often.
_TIME_TO_BLAME, _ATTEMPTS = 0.4, 3
#: A level that misses by more than this is not followed by the last, which alone needs all of the
#: accuracy in time.
_FAR_OFF = 30.0
#: The field is resolved if its RMS error is below this share of its range; or of its size, by
#: which a uniform field is judged.
_RESOLVED, _FLAT = 5e-3, 1e-6


@dataclass(frozen=True)
class JudgedTrial(Trial):
    level: JudgedLevel
    judge: Judge
    steps: Adaptive | None


@dataclass(frozen=True)
class _Memory:
    """What the next level needs of this one."""

    steps: Adaptive | None
    errors: np.ndarray
    readings: Sequence[Reading]


@dataclass(frozen=True)
class AccuracyRunner(Runner):
    """Every method is collective."""

    wishes: Sequence[Wish]
    since: float | None
    _memories: list[_Memory]

    def new_judge(self) -> Judge:
        return Judge(self.wishes, self.since, self.options.get("keep", "all") == "all")

    def run(self, problem: Problem, earlier: list[Level]) -> JudgedTrial:
        before = self._memories[-1] if earlier else None
        following = before.steps if before else self.options.get("steps")
        for _ in range(_ATTEMPTS):
            judge, steps = self.new_judge(), following
            with quietly():
                trial = self._solve(problem, steps, judge)
            level = self._judged(trial, judge, before)
            excess = max(reading.excess for reading in judge.readings)
            if steps is None or "failed" in level.doubts:
                break
            following, needed = self._balanced(steps, judge, excess)
            allowed = _TIME_TO_BLAME * needed / _TIME_SHARE * min(max(excess, 1), 1e300)
            if level.met or level.obstacle or judge.lag <= allowed or following == steps:
                break
        self._memories[:] = [_Memory(following, judge.errors, judge.readings)]
        return JudgedTrial(problem, level, trial.solution, trial.indicator, judge, steps)

    def _balanced(self, steps: Adaptive, judge: Judge, excess: float) -> tuple[Adaptive, float]:
        """The steps of the next level, and the RMS tolerance that the last one will need.

        The error in time must be small beside each accuracy. And since it may be as concentrated
        as the mesh's error, it must be small beside the RMS that will be left of that.
        """
        miss = max(excess, 1.0) if excess < np.inf else 1.0
        scales, floor = _scales(judge), self.finest_rtol
        only_field = all(wish.kind == "field" for wish in self.wishes)
        share = _TIME_SHARE_OF_FIELD if only_field else _TIME_SHARE
        atol = share * np.nan_to_num(np.max(judge.errors / scales)) * scales / miss
        for reading in judge.readings:
            wish = reading.wish
            if reading.gain > 0:
                atol[wish.species] = min(atol[wish.species], share * wish.accuracy / reading.gain)
        needed = float(np.sqrt(np.mean((atol + floor * judge.sizes) ** 2)))
        # Powers of two are the same on any number of ranks, as a checkpoint demands.
        atol = 2.0 ** np.round(np.log2(np.maximum(atol * max(miss / _FAR_OFF, 1), 1e-300)))
        names = judge.system.species
        by_species = dict(zip(names, atol.tolist(), strict=True)) if names else float(atol[0])
        return replace(steps, rtol=floor, atol=by_species), needed

    def _judged(self, trial: Trial, judge: Judge, before: _Memory | None) -> JudgedLevel:
        solution = trial.solution
        found = solution._assessment().doubts
        doubts = {kind: found[kind] for kind in DISTRUST if kind in found}
        resolved = not doubts and bool((judge.errors <= _RESOLVED * _scales(judge)).all())
        confirmed = True
        for number, reading in enumerate(judge.readings):
            if reading.wish.kind == "field" or not len(reading.value):
                continue
            if before and (drift := _drift(judge, before, number)) is not None:
                bar = np.maximum(reading.bar, np.abs(reading.estimate) + drift)
                judge.readings[number] = replace(reading, bar=bar)
            else:
                confirmed = resolved
        excess = max(reading.excess for reading in judge.readings)
        if excess <= 1 and not (confirmed or doubts):
            doubts["unconfirmed"] = "The bars are small, but on so coarse a mesh that may be luck."
        readings = {reading.wish.label: reading for reading in judge.readings}
        worst = max(judge.readings, key=_reduction)
        values = {label: _shown_value(reading) for label, reading in readings.items()}
        figures = {
            **trial.level.figures,
            "unknowns": judge.system.space.total * len(judge.system.equations),
            "total_rms": float(np.sqrt(np.mean(judge.errors**2))),
            "excess": excess,
        }
        return JudgedLevel(
            figures,
            {label: v for label, v in values.items() if readings[label].wish.kind != "field"},
            {label: judge.lag * reading.gain for label, reading in readings.items()},
            trial.level.space_error,
            bars={label: r.excess * r.wish.accuracy for label, r in readings.items()},
            accuracies={label: r.wish.accuracy for label, r in readings.items()},
            doubts=doubts,
            obstacle=next(obstacles(judge, solution, resolved), None),
            reduction=_reduction(worst),
            singular=judge.singular,
            of_field=worst.wish.kind == "field",
        )


def _scales(judge: Judge) -> np.ndarray:
    return np.maximum(np.maximum(judge.ranges, _FLAT * judge.sizes), 1e-300)


def _drift(judge: Judge, before: _Memory, number: int) -> np.ndarray | None:
    """What two levels show of the richer solution's own error; None if they cannot be compared.

    A value and its richer rival may agree by luck. Their corrected value then still moves from one
    level to the next, by about the earlier rival's error, which has since fallen with the field's.
    """
    now, then = judge.readings[number], before.readings[number]
    if now.value.shape != then.value.shape or not np.isfinite(then.estimate).all():
        return None
    error, earlier = judge.errors[now.wish.species], before.errors[now.wish.species]
    fall = error / earlier if earlier > error else 1.0
    return fall * np.abs((now.value - now.estimate) - (then.value - then.estimate))


def _reduction(reading: Reading) -> float:
    """By how much the mesh's part of the bar must fall."""
    room = reading.wish.accuracy - reading.floor
    if reading.excess == np.inf or not (room > 0).all():
        return reading.excess
    return float(((reading.bar - reading.floor) / room).max())


def _shown_value(reading: Reading) -> float:
    """The last saved one; for an event, the first."""
    values = reading.value[:1] if reading.wish.kind == "event" else reading.value[-1:]
    return float(values[0]) if len(values) else np.nan
