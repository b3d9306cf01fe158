"""What the terms of a problem may be."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from numpy.typing import ArrayLike

from .properties import Curve
from .qualifiers import During, Power

#: A constant, or a function of x, of (t, x) or of (t, x, u), as far as the term allows each.
Data = ArrayLike | Callable[..., ArrayLike]
#: The same, or a table in u.
Coefficient = Data | Curve
#: One for the whole mesh, or one for each of some regions.
Material = Coefficient | Mapping[str, Coefficient]
Heating = Data | Power | Mapping[str, Data | Power]
#: A boundary condition that holds for one or more spells.
Timed = During | Sequence[During]
#: A point's coordinates, a function of t that gives them, or the mesh's name for a point.
Place = ArrayLike | Callable[[float], ArrayLike] | str
Strength = float | Callable[[float], float] | Power
