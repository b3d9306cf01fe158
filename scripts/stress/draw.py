"""Random numbers, and the settings of a run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar
from zlib import crc32

import numpy as np

T = TypeVar("T")


class Draw:
    """The numbers of one problem. They depend on nothing but its kind and seed."""

    def __init__(self, kind: str, seed: int) -> None:
        self.generator = np.random.default_rng([crc32(kind.encode()), seed])

    def between(self, low: float, high: float) -> float:
        return float(self.generator.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        """Each decade is as likely as any other."""
        return float(np.exp(self.between(np.log(low), np.log(high))))

    def count(self, low: int, high: int) -> int:
        return int(self.scale(low, high + 1))

    def chance(self, probability: float) -> bool:
        return self.between(0, 1) < probability

    def one_of(self, *choices: T) -> T:
        return choices[int(self.generator.integers(len(choices)))]


@dataclass(frozen=True)
class Settings:
    rtol: float
    bdf: bool
    norm: str
    #: Whether species, if there are any, get a tolerance each.
    by_species: bool
    iterate: bool
    saved: int
    #: Whether the problem takes the paths of a large one.
    as_large: bool

    @classmethod
    def drawn(cls, draw: Draw) -> Settings:
        # Tight tolerances cost the most, so they come less often.
        rtol = draw.one_of(
            *[1e-4] * 4,
            *[draw.scale(1e-4, 1e-2)] * 4,
            draw.scale(1e-6, 1e-4),
            draw.scale(1e-7, 1e-5),
        )
        return cls(
            rtol=rtol,
            bdf=draw.chance(0.15),
            norm="max" if draw.chance(0.15) else "rms",
            by_species=draw.chance(0.35),
            iterate=draw.chance(0.1),
            saved=draw.one_of(2, 2, draw.count(3, 30), draw.count(3, 30), draw.count(30, 300)),
            as_large=draw.chance(0.12),
        )

    def __str__(self) -> str:
        flags = [name for name, value in vars(self).items() if value is True]
        return ", ".join([f"rtol {self.rtol:.2g}", self.norm, f"{self.saved} saved", *flags])
