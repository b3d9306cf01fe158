"""Reading the content of a checkpoint in an earlier format."""

from __future__ import annotations

from typing import Any


def upgraded(content: dict[str, Any], version: int) -> dict[str, Any]:
    """The content as the present format has it."""
    return _from_1(content) if version == 1 else content


def _from_1(content: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had one engine, whose state was mixed with that of the time loop."""
    progress, run = content.pop("progress"), content["run"]
    engine = run.pop("integrator")
    trace, caution = engine.pop("trace"), progress["caution"]
    trace["step_errors"], trace["solve_errors"] = (
        [trace.pop("time_error")],
        [trace.pop("phi_error")],
    )
    trace["peaks"] = [max(trace["sizes"])]
    if "companion" in engine:
        drift = engine["companion"]["drift"]
        names = "norm", "lipschitz", "pending", "elapsed"
        drift.update(zip(names, drift.pop("scalars"), strict=True))
    run["sweep"] = {
        "t": engine.pop("t"),
        "u": engine.pop("u")["state"],
        "trace": trace,
        "engine": engine,
    }
    run["passes"] = progress["passes"]
    run["sizes"] = None if progress["size"] is None else [progress["size"]]
    run["worst"] = [max((estimate or 0.0 for estimate, _ in run["errors"]), default=0.0)]
    run["caution"] = {"steps": caution["steps"], "solves": caution["phi"]}
    run["work"] = progress["work"] | {"load_evaluations": progress["evaluations"]}
    # It treated all data as the user said, and knew fewer of a case's switching times.
    return content | {"choices": {}, "all breakpoints": False}
