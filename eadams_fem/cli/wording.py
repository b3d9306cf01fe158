"""The library's messages name Python's keywords; a command must name flags and case keys."""

from __future__ import annotations

import re
from typing import Any

#: For each keyword of the library, the key that stands for it in a case file.
KEYS = {
    **{name: f"mesh.{name}" for name in ("coordinates", "degree", "lumped", "refine")},
    **{name: f"equation.{name}" for name in ("reaction", "source_at", "stabilize")},
    **{name: f"solver.{name}" for name in ("backend", "estimate_error", "phi")},
    **{name: f"output.{name}" for name in ("fields", "total_error")},
    **{name: name for name in ("absolute_zero", "species")},
}
#: What is no plain ``keyword=value``. These come first, in this order.
PHRASES: dict[str, Any] = {
    r",? or (Checkpoints|study)\(resume=True\)": "",
    r"(?<![\w.])(resume|overwrite)=True": r"--\1",
    r": solve\(\.\.\., track=True\)": ", as 'eadams run' does",
    r", start one rank, or pass comm=MPI.COMM_SELF if separate runs are what you want": (
        ", or start one rank"
    ),
    r"(?:method=|the method )(BDF|EAdams2?)\b(?:\(\))?": r'method.kind = "\1"',
    r'(?<=method\.kind = ")\w+': lambda found: found[0].lower(),
    r"paper_estimators=PaperEstimators\(mu=\.\.\., lipschitz=\.\.\.\)": (
        "mu and lipschitz in [paper_estimators]"
    ),
    r"\(reaction=, or K\)": "(the key 'reaction')",
    r"the max_steps of Adaptive": "steps.max_steps",
    r"\bAdaptive( steps)?\b(?= and|,| or)": 'steps.kind = "adaptive"',
    r"solution\.error_estimate": "their error estimate",
    r"\berror_estimate is as large as total_error\b": "the time error is as large as the total",
    r"(?<![\w.])max_unknowns\b": "accuracy.max_unknowns",
    r"(?<![\w.])save_at\b": "[output]",
    r"\bThe Grid runs\b": "steps.times runs",
    r"\bA Grid\b": "steps.times",
    r"\bThe times of a Grid\b": "steps.times",
    r"\bA Switch\b": "A switch",
    r"\ba Power\b": "a power",
    r"switches, During, after or": "switches, conditions that start or end, or",
    r"\bwith solve\b": "with a case that has [time]",
    r"\bx\[([012])\]": lambda found: "xyz"[int(found[1])],
}
#: Quoted text is the user's own, and stays as it is.
_QUOTED = r"(?<![\w=])'[^'\n]*'(?!\w)"
_ASSIGNED = (
    rf"(?<![^\s(])({'|'.join(KEYS)})=(True|False|'[^']*'|\"[^\"]*\"|-?\d+(?:\.\d+)?)?(?![\w/])"
)


def for_command(text: str) -> str:
    for pattern, replacement in PHRASES.items():
        text = _outside_quotes(pattern, replacement, text)
    return _outside_quotes(_ASSIGNED, _as_key, text)


def _outside_quotes(pattern: str, replacement: Any, text: str) -> str:
    def replace(found: re.Match[str]) -> str:
        if found["quoted"]:
            return found[0]
        return replacement(found) if callable(replacement) else found.expand(replacement)

    return re.sub(f"(?:{pattern})|(?P<quoted>{_QUOTED})", replace, text)


def _as_key(found: re.Match[str]) -> str:
    key, value = KEYS[found[1]], found[2]
    if value is None:
        return key
    return f"{key} = " + (value.lower() if value in ("True", "False") else value.replace("'", '"'))
