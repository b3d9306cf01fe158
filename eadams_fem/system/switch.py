"""Switches with hysteresis, and the histories from which a run's data read them.

A ``Switch`` holds no state. Each run keeps its own histories and puts them in force while it
works, so runs of one problem cannot disturb each other.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import check_number
from ..core.errors import InputError
from .quantity import Quantity
from .system import System

#: Up to so many switches, the data are also looked at with each one on alone.
_FEW = 4

Schedule = Callable[[float], bool]
_IN_FORCE: ContextVar[Mapping[Switch, Schedule]] = ContextVar(
    "switches", default=MappingProxyType({})
)


@dataclass(frozen=True, eq=False)
class Switch:
    """A thermostat. In a source, a boundary value or a coefficient, ``switch(t)`` is 1.0 or 0.0.

    List it in the problem's ``switches``. Its times of switching are in ``solution.events``.

    Args:
        where: the quantity that drives it: a point, "mean", "max" or "min", as for ``Event``.
        on_below: a heater goes on when the quantity falls below this,
        off_above: and off when it rises above this.
        on_above: a cooler has these two levels in their place. It goes on above this one,
        off_below: and off below this one.
        region: a region or a boundary, for "mean", "max" and "min"; by default the whole body.
        species: its name, if the problem has several.
        initially: whether it starts on, if the quantity starts between the two levels.

    Examples:
        >>> heater = ea.Switch("mean", on_below=19, off_above=21)
        >>> source = lambda t, x: 500 * heater(t)
    """

    where: ArrayLike | Literal["mean", "max", "min"]
    _: KW_ONLY
    on_below: float | None = None
    off_above: float | None = None
    on_above: float | None = None
    off_below: float | None = None
    region: str | None = None
    species: str | None = None
    initially: bool = False
    quantity: Quantity = field(init=False, repr=False)

    def __post_init__(self) -> None:
        quantity = Quantity.checked("A Switch", self.where, self.region, self.species)
        object.__setattr__(self, "quantity", quantity)
        names = ("on_below", "off_above", "off_below", "on_above")
        given = tuple(name for name in names if getattr(self, name) is not None)
        if given not in (names[:2], names[2:]):
            raise InputError(
                "A Switch needs on_below and off_above to heat, or on_above and off_below to cool."
            )
        for name in given:
            check_number(name, getattr(self, name))
        low, high = (getattr(self, name) for name in given)
        if not low < high:
            raise InputError(
                f"{given[0]} = {low:g} must be below {given[1]} = {high:g}. With no gap between "
                "its levels a switch would go back and forth without end."
            )
        if not isinstance(self.initially, bool | np.bool_):
            raise InputError(f"initially must be True or False, not {self.initially!r}.")

    def __call__(self, t: Any) -> Any:
        schedule = _IN_FORCE.get().get(self)
        if schedule is None:
            raise InputError(
                "A Switch was read that the running problem does not list. Give it a name, as in "
                "Problem(..., switches={'heater': heater}). It has a value only during a run in "
                "time; afterwards, its times are in solution.events."
            )
        if np.ndim(t):
            return np.vectorize(schedule, otypes=[float])(t)
        return float(schedule(t))

    def awaits(self, on: bool) -> tuple[float, int]:
        """The level that ends this state, and +1 if the quantity falls to it or −1 if it rises."""
        falling = self.off_below if on else self.on_below
        rising = self.off_above if on else self.on_above
        return (float(falling), +1) if falling is not None else (float(rising or 0.0), -1)

    def state_at(self, value: float, between: bool) -> bool:
        """Whether it is on at this value, if it is ``between`` within its levels."""
        level, side = self.awaits(between)
        return between == (side * (value - level) > 0)

    def identity(self) -> list[Any]:
        """As JSON values."""
        states = [list(self.awaits(on)) for on in (False, True)]
        return [repr(self.quantity), states, bool(self.initially)]


@dataclass
class History:
    """At a time of switching the earlier state holds, unless the present step began ``since``."""

    initially: bool = False
    times: list[float] = field(default_factory=list)
    since: float = -np.inf

    def __call__(self, t: float) -> bool:
        flips = (bisect_right if t == self.since else bisect_left)(self.times, t)
        return self.initially != bool(flips % 2)

    @property
    def on(self) -> bool:
        """The latest state."""
        return self.initially != bool(len(self.times) % 2)


class Switchboard:
    """A system's switches, with the histories of one run by name."""

    def __init__(self, system: System) -> None:
        self._system, self.switches = system, checked_switches(system.switches)
        self.histories = {name: History() for name in self.switches}

    def live(self) -> AbstractContextManager[None]:
        """The data follow the histories as they grow."""
        return self.following(self.histories)

    def replayed(self) -> AbstractContextManager[None]:
        """The same for times that are past."""
        return self.following({n: History(h.initially, h.times) for n, h in self.histories.items()})

    def held(self, setting: Mapping[str, bool]) -> AbstractContextManager[None]:
        """Those that are not named are off."""
        return self.following({name: History(setting.get(name, False)) for name in self.switches})

    def settings(self) -> list[dict[str, bool]]:
        """Those that show all that the data can do. In the first, all switches are on."""
        names = list(self.switches)
        alone = [{name: True} for name in names] if 1 < len(names) <= _FEW else []
        return [dict.fromkeys(names, True), *([{}] if names else []), *alone]

    @contextmanager
    def sampling(self, times: list[float]) -> Iterator[list[float]]:
        """For a check that knows only of times: these, each followed closely by one for each other
        setting. At all but the added times, every switch is on.
        """
        (first, *others), added = self.settings(), {}
        for t in times:
            for number, setting in enumerate(others, start=1):
                added[t + number * abs(float(np.spacing(t)))] = setting

        def schedule(name: str) -> Schedule:
            return lambda t: name in added.get(t, first)

        with self.following({name: schedule(name) for name in self.switches}):
            yield sorted([*times, *added])

    def flip(self, name: str, t: float) -> None:
        self.histories[name].times.append(t)
        self._system.forget()

    def begin_step(self, t: float) -> None:
        for history in self.histories.values():
            history.since = t
        self._system.forget()

    @contextmanager
    def following(self, schedules: Mapping[str, Schedule]) -> Iterator[None]:
        forget = self._system.forget if self.switches else lambda: None
        token = _IN_FORCE.set(
            {self.switches[name]: schedule for name, schedule in schedules.items()}
        )
        forget()
        try:
            yield
        finally:
            _IN_FORCE.reset(token)
            forget()


def all_on(system: System) -> AbstractContextManager[None]:
    """For a look ahead at the data."""
    if not system.switches:
        return nullcontext()
    return Switchboard(system).held(dict.fromkeys(system.switches, True))


def checked_switches(given: Mapping[str, Any]) -> dict[str, Switch]:
    for name, switch in given.items():
        if not isinstance(switch, Switch):
            raise InputError(f"switches[{name!r}] must be a Switch(...), not {switch!r}.")
    if len(set(given.values())) < len(given):
        raise InputError("switches lists the same Switch under two names. Give it one.")
    return dict(given)
