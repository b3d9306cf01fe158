"""Deciding, from a quantity's values in order of time, when it has crossed a level.

A crossing is *clear* if the quantity comes up to the level at a steady pace. Any other counts
only once the quantity is beyond the level by more than its error, so noise makes none.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError
from ..system.switch import Switch
from ..system.system import System
from .events import Crossings, Event

#: The pace of an approach is measured from this many bands away.
_AWAY = 4.0
#: A crossing is clear if it keeps this share of that pace. A parabola that only just does goes
#: beyond the level by its error.
_STEADY = 0.5


class Value(NamedTuple):
    t: float
    value: float


class Crossing(NamedTuple):
    t: float
    rising: bool
    rate: float
    #: The true time less this one, as it is estimated; NaN with no estimate.
    shift: float
    #: By how much more it may be out, to either side.
    slack: float
    #: The size of the quantity's error.
    error: float
    clear: bool = True


#: Finds where the quantity passes a level between two of its values.
Locate = Callable[[Value, Value, float], Crossing]


@dataclass(frozen=True)
class Post:
    """An event or a switch, tied to a system."""

    name: str
    trigger: Event | Switch
    read: Callable[[np.ndarray], float]
    species: int

    @classmethod
    def of(cls, name: str, trigger: Event | Switch, system: System) -> Post:
        """Collective."""
        quantity, kind = trigger.quantity, type(trigger).__name__.lower()
        try:
            return cls(name, trigger, quantity.reader(system), quantity.species_number(system))
        except InputError as error:
            raise InputError(f"The {kind} {name!r} cannot be used: {error}") from None


class Sentry:
    """Follows one post through one pass. It makes no collective call of its own.

    Attributes:
        level: the one that is awaited.
        side: +1 above it, −1 below it, or 0 while the quantity has not yet left it.
        band: distances from the level up to this may be mere error.
    """

    def __init__(self, post: Post, first: Value, band: float, on: bool | None) -> None:
        """``on`` is the state of a switch, and None for an event."""
        self.post, self.band, self._initially = post, band, on
        self.found: list[Crossing] = []
        #: A crossing that is not clear, until the quantity is well beyond the level or back.
        self._pending: Crossing | None = None
        #: The last value that was well away from the level.
        self._away = first
        #: When it came within the band, if it has not gone back since, and the band then.
        self._near: float | None = None
        self._near_band = 0.0
        #: The first time at which it came near, and turned back.
        self._turned: float | None = None
        if isinstance(post.trigger, Switch):
            self.level, self.side = post.trigger.awaits(bool(on))
        else:
            self.level, self.side = float(post.trigger.level), 0
            self._leave(first)

    @property
    def is_switch(self) -> bool:
        return self._initially is not None

    @property
    def stops(self) -> bool:
        """Whether the next crossing ends the run."""
        return isinstance(self.post.trigger, Event) and self.post.trigger.stop and self._wanted

    def look(self, before: Value, after: Value, locate: Locate) -> Crossing | None:
        """The crossing that these values bring about or confirm. Nothing is changed."""
        if self._beyond(after) <= 0:
            return None
        if (pending := self._pending) is None:
            crossing = locate(before, after, self.level)
            return crossing._replace(clear=self._is_clear(crossing, before, after))
        if self._beyond(after) <= self.band or not self.stops:
            return pending
        # The steps that held the crossing may be over, so the run stops where it became sure.
        sure = locate(before, after, self.level - self.side * self.band)
        return sure._replace(slack=sure.slack + sure.t - pending.t, clear=False)

    def counts(self, crossing: Crossing, after: Value) -> bool:
        return crossing.clear or self.is_switch or self._beyond(after) > self.band

    def cross(self, crossing: Crossing, after: Value) -> None:
        """Take in a crossing that counts."""
        if self._wanted:
            self.found.append(crossing)
        self._pending, self._near, self._away, self.side = None, None, after, -self.side
        if isinstance(self.post.trigger, Switch):
            on = self._initially != bool(len(self.found) % 2)
            self.level, self.side = self.post.trigger.awaits(on)

    def stay(self, crossing: Crossing | None, after: Value) -> None:
        """Take in a value that has brought no crossing that counts."""
        self._pending = crossing
        if not self.side:
            self._leave(after)
            return
        distance = -self._beyond(after)
        if distance > max(self.band, 0.0 if self._near is None else self._near_band):
            if self._near is not None and self._turned is None:
                self._turned = self._near
            if distance > _AWAY * self.band or distance > -self._beyond(self._away):
                self._away = after
            self._near = None
        elif self._near is None and self._wanted and -self._beyond(self._away) > self.band:
            self._near, self._near_band = after.t, self.band

    def doubts(self, stopped: bool) -> list[str]:
        """Warnings. If the run has ``stopped``, others at the same level have come near it too."""
        kind = "switch" if self.is_switch else "event"
        name, found = f"the {kind} {self.post.name!r}", []
        remedy = "Tighten the tolerance, or move the level."
        if grazing := [crossing for crossing in self.found if not crossing.clear]:
            found.append(
                f"At t = {grazing[0].t:.6g} {name} only grazes its level: the quantity has an "
                f"error of about {grazing[0].error:.2g}, and hardly goes further than that. The "
                f"time is uncertain, and the crossing may not be real. {remedy}"
            )
        near = self._turned if self._turned is not None or stopped else self._near
        if near is not None:
            found.append(
                f"At t = {near:.6g} the quantity of {name} comes within its error of the level. "
                f"No crossing is reported there, but the true solution may have one. {remedy}"
            )
        return found

    def crossings(self) -> Crossings:
        t, rising, rate, shift, slack = np.reshape([c[:5] for c in self.found], (-1, 5)).T.copy()
        return Crossings(
            t=t,
            rising=rising > 0,
            rate=rate,
            time_error=np.abs(shift) + slack,
            initially=self._initially,
            quantity=self.post.trigger.quantity,
        )

    def state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "post"}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.found, self._away = [Crossing(*c) for c in state["found"]], Value(*state["_away"])
        self._pending = state["_pending"] and Crossing(*state["_pending"])

    @property
    def _wanted(self) -> bool:
        """Whether a crossing from the present side is one to report."""
        unwanted = "rising" if self.side > 0 else "falling"
        return getattr(self.post.trigger, "direction", None) != unwanted

    def _beyond(self, value: Value) -> float:
        return self.side * (self.level - value.value)

    def _leave(self, value: Value) -> None:
        if abs(value.value - self.level) > self.band:
            self.side, self._away = (1 if value.value > self.level else -1), value

    def _is_clear(self, crossing: Crossing, before: Value, after: Value) -> bool:
        if min(-self._beyond(before), self._beyond(after)) > _AWAY * self.band:
            return True
        distance, time = -self._beyond(self._away), crossing.t - self._away.t
        steady = np.isinf(crossing.rate) or abs(crossing.rate) * time >= _STEADY * distance
        return bool(steady and distance > crossing.error)
