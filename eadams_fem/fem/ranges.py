"""The range of u that a problem's data allow, by the maximum principle. All is collective."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.errors import EAdamsError
from ..system.signals import quietly
from .data import Datum
from .dirichlet import read_only
from .equation import Equation
from .geometry import Domain
from .loads import Loads
from .parts import nodes_of
from .space import Space


class Limit:
    """An upper limit on one species for ``side`` = 1, and a lower one for −1.

    u cannot pass the furthest of its initial, Dirichlet and ambient values, provided that no
    source or flux pushes on from there.
    """

    def __init__(
        self, space: Space, equations: Sequence[Equation], loads: Loads, species: int, side: int
    ) -> None:
        self._space, self._side, self._count = space, side, len(equations)
        self._equation = equation = equations[species]
        pairs = {**equation.robin, **equation.varying_robin}
        ambients = [(name, ambient) for name, (_, ambient) in pairs.items()]
        self._levels = [*equation.dirichlet.items(), *ambients, *equation.radiating.items()]
        pushes: list[tuple[Domain, Datum]] = [*equation.source.pieces(space)]
        self._pushes = [datum for _, datum in (*pushes, *equation.neumann.items())]
        self._terms = [term for term in loads.terms if term.datum in self._pushes]
        reactions = {k: r for k, r in equation.reactions.items() if not r.zero}
        rates = [datum.constant for r in reactions.values() for datum in r.data.values()]
        self._decays = bool(reactions)
        self._known = set(reactions) <= {species} and all(r is not None and r >= 0 for r in rates)
        if self._count > 1 and any(datum.takes_u for datum in self._pushes):
            self._known = False

    def furthest(self, initial: float, times: Sequence[float], passed: float) -> float | None:
        """The limit over these times; None if there is none, or none short of ``passed``."""
        space, side = self._space, self._side
        constants = [d.constant[0] for d in self._pushes if d.constant is not None]
        if not self._known or any(side * value > 0 for value in constants):
            return None
        level = max(side * initial, 0.0 if self._decays else -np.inf)
        try:
            for name, datum in self._levels:
                x = read_only(space.points[:, nodes_of(space, name)])
                for t in times if datum.takes_t else times[:1]:
                    with space.comm.agree(datum.label), quietly():
                        here = (side * datum(x, t)).max(initial=-np.inf)
                    level = max(level, space.comm.max(float(here)))
                    if level >= side * passed:
                        return None
            # Rounding may leave a flux a trace of the wrong sign at the limit itself.
            holds = any(self._holds(times, u) for u in (side * level, (side * level + passed) / 2))
        except EAdamsError:
            return None
        return side * level if holds and level < side * passed else None

    def _holds(self, times: Sequence[float], u: float) -> bool:
        comm, side, sources = self._space.comm, self._side, self._equation.point_sources
        for t in times if self._terms or sources else ():
            with comm.agree("the source"), quietly():
                values = [side * source.strength(t) for source in sources]
                for term in self._terms:
                    held = np.full(term.x.shape[1], u)
                    values.append((side * term.values(t, held)).max(initial=0.0))
            if comm.any(max(values) > 0):
                return False
        return True


def remedy(space: Space, equations: Sequence[Equation], lumped: bool, stabilize: bool) -> str:
    """For a solution that has passed its limit."""
    options = ["Refine the mesh there"]
    if not stabilize and not all(equation.advection.zero for equation in equations):
        options.append("set stabilize=True")
    if not lumped or space.degree > 1:
        options.append("set lumped=True" + (" with degree=1" if space.degree > 1 else ""))
    else:
        options += ["mend cells that are obtuse or stretched", "take shorter steps"]
    return f"The cells are too large for so steep a front. {', or '.join(options)}."
