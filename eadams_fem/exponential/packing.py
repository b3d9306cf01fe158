"""Between coordinates in the Krylov space and the long vectors that a checkpoint keeps."""

from __future__ import annotations

from typing import Any

from ..phi.forcing import State
from ..phi.krylov import KrylovSpace
from .interval import Sample


def pack(item: Any, space: KrylovSpace) -> Any:
    if isinstance(item, dict):
        return {name: pack(value, space) for name, value in item.items()}
    if isinstance(item, list | tuple):
        return [pack(value, space) for value in item]
    if isinstance(item, State):
        return {"state": space.vector(item)}
    if isinstance(item, Sample):
        return {"sample": space.vector(item.load), "t": item.t, "missed": item.load.missed}
    return item


def unpack(item: Any, space: KrylovSpace) -> Any:
    """Collective."""
    if isinstance(item, list):
        return [unpack(value, space) for value in item]
    if not isinstance(item, dict):
        return item
    if "state" in item:
        return space.add_state(item["state"])
    if "sample" in item:
        load = space.add_load(item["sample"])
        load.missed += item["missed"]
        return Sample(item["t"], load)
    return {name: unpack(value, space) for name, value in item.items()}
