"""The search, as summary.json has it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..outcome import Study
from .goal import judged


class AccuracyRecord:
    """Puts the search into summary.json. Give it as ``on_level``, and in a ``Results``' extras."""

    def __call__(self, study: Study) -> None:
        self._study = study

    def cell_data(self) -> dict[str, np.ndarray]:
        return {}

    def summary(self) -> dict[str, Any]:
        study, levels = self._study, judged(self._study)
        chosen = levels[study.chosen]

        def finite(value: float) -> float | None:
            return value if np.isfinite(value) else None

        sizes = ("cells", "nodes", "unknowns", "steps")
        entries = {
            "met": study.message is None,
            "message": study.message,
            "levels": [
                {name: level.figures[name] for name in sizes}
                | {"excess": finite(level.figures["excess"]), "doubts": list(level.doubts)}
                for level in levels
            ],
            "quantities": {
                label: {"accuracy": chosen.accuracies[label], "bar": finite(bar)}
                for label, bar in chosen.bars.items()
            },
        }
        return {"accuracy": entries}
