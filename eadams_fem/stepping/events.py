"""Events as users give them, and the crossings that they get back."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import by_name, check_name, check_number
from ..core.errors import InputError
from ..system.quantity import Quantity
from ..system.switch import History, Switchboard
from ..system.system import System


@dataclass(frozen=True)
class Event:
    """A quantity crosses a level. The times are found inside the steps, on the dense output.

    Args:
        where: a point, or "mean", "max" or "min". A ``MatrixProblem`` takes the index of an
            unknown in place of a point.
        level: the value that the quantity passes.
        stop: end the run at the first crossing, and save that time last.
        direction: which crossings count.
        region: a region or a boundary, for "mean", "max" and "min"; by default the whole body.
        species: its name, if the problem has several.

    Examples:
        >>> events = {"cool": ea.Event("max", 30.0, direction="falling", stop=True)}
    """

    where: ArrayLike | Literal["mean", "max", "min"]
    level: float
    _: KW_ONLY
    stop: bool = False
    direction: Literal["rising", "falling", "either"] = "either"
    region: str | None = None
    species: str | None = None
    quantity: Quantity = field(init=False, repr=False)

    def __post_init__(self) -> None:
        quantity = Quantity.checked("An Event", self.where, self.region, self.species)
        object.__setattr__(self, "quantity", quantity)
        check_number("The level of an Event", self.level)
        check_name("An Event", str(self.direction), "direction", ("rising", "falling", "either"))
        if not isinstance(self.stop, bool | np.bool_):
            raise InputError(f"stop must be True or False, not {self.stop!r}.")

    def identity(self) -> list[Any]:
        """As JSON values."""
        return [repr(self.quantity), float(self.level), bool(self.stop), self.direction]


def checked_events(given: Any) -> dict[str, Event]:
    events = by_name("events", given, "{'cool': Event(point, 30.0)}")
    for name, event in events.items():
        if not isinstance(event, Event):
            raise InputError(
                f"events[{name!r}] must be an Event(...), not {event!r}. "
                "A Switch belongs in the problem's switches."
            )
    return events


@dataclass(frozen=True, kw_only=True, eq=False)
class Crossings:
    """Those of one event or switch. Each array has an entry for each crossing.

    Attributes:
        t: the times.
        rising: whether the quantity rose through the level.
        rate: its slope in time just before; infinite where it jumped.
        time_error: the estimated error of the time that the steps have caused; NaN with no
            estimate. Another error e in the quantity moves the time by −e / rate.
        initially: whether a switch was on at the start; None for an event.
    """

    t: np.ndarray
    rising: np.ndarray
    rate: np.ndarray
    time_error: np.ndarray
    initially: bool | None
    quantity: Quantity


def replaying(system: System, crossings: Mapping[str, Crossings]) -> AbstractContextManager[None]:
    """Within this, the system's data are those of the run that had these crossings.

    At a time of switching the earlier state holds, as it does in a field that was saved there.
    """
    histories = {
        name: History(found.initially, found.t.tolist())
        for name, found in crossings.items()
        if found.initially is not None
    }
    return Switchboard(system).following(histories)
