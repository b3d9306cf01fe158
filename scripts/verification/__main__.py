"""Solve the problems of docs/verification.md, and print their tables. Exits 1 on a miss."""

from __future__ import annotations

import argparse

from . import steady_states, transients

PROBLEMS = {
    "nafems-t2": steady_states.nafems_t2,
    "nafems-t3": transients.nafems_t3,
    "nafems-t4": steady_states.nafems_t4,
    "tpna01": steady_states.tpna01,
    "ttlp100": steady_states.ttlp100,
    "iso-10211": steady_states.iso_10211,
    "rosenthal": transients.rosenthal,
    "ogata-banks": transients.ogata_banks,
    "robertson": transients.robertson,
    "thermostat": transients.thermostat,
    "flow-orders": transients.flow_orders,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(PROBLEMS)}")
    names, missed = parser.parse_args().names or list(PROBLEMS), 0
    if unknown := [name for name in names if name not in PROBLEMS]:
        parser.error(f"there is no problem {unknown[0]!r}")
    for name in names:
        print(
            f"\n{name}\n\n| Quantity | Reference | Ours | Allowed difference |\n|---|---|---|---|"
        )
        for figure in PROBLEMS[name]():
            print(figure.row() + ("" if figure.agrees else " MISSED"), flush=True)
            missed += not figure.agrees
    return int(missed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
