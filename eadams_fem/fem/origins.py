"""Where the heat of a term comes from."""

from __future__ import annotations

from typing import Literal, NamedTuple


class Origin(NamedTuple):
    kind: Literal["boundary", "contact", "point", "volume"]
    name: str


SOURCE = Origin("volume", "source")
REACTION = Origin("volume", "reaction")
ADVECTION = Origin("volume", "advection")
