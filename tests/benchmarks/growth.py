"""Prove large problems to 1%, and see how time and memory grow at ten times the usual size.

python -m tests.benchmarks.growth
"""

import json
import tempfile
from pathlib import Path

import numpy as np

from optplan.instance.document import overridden
from tests.benchmarks.process import solve
from tests.samples import shipped


def levels(values):
    return {"plan.points": [{"temperature": value} for value in values]}


LARGE = {"limits": {"units": 500, "duration": 20_000, "budget": 25_000}}
SIX = LARGE | levels(range(35, 61, 5))
FREE = {"temperature": "free", "voltage": "free", "humidity": "free"}
CORNERS = [
    dict(zip(FREE, np.take(["use", "max"], c).tolist(), strict=True)) for c in np.ndindex(2, 2, 2)
]
THREE = {
    "stress.humidity": {"relation": "power", "use": 40, "max": 95},
    "model.drift.humidity": 2,
    "model.drift.temperature*humidity": -0.5,
    "model.drift.voltage*humidity": 0.4,
    "plan.allocation": "whole",
    "limits.units": 200,
}
LED, WIENER, BOND = "led-two-level", "semiconductor-free-points", "adhesive-bond-inspected"
TARGETS = {
    "LED, 6 levels, 500 units, 20,000 h": (LED, SIX),
    "the same, 5 of the levels free": (
        LED,
        LARGE | levels(["free"] * 5 + ["max"]) | {"stress.temperature.min": 30},
    ),
    "the same, fixed levels, no budget": (LED, SIX | {"limits.budget": None}),
    "Wiener, 3 stresses, 8 corners and 1 free": (WIENER, THREE | {"plan.points": [*CORNERS, FREE]}),
    "Wiener, 3 stresses, 9 free points": (WIENER, THREE | {"plan.points": [FREE] * 9}),
}
TENFOLD = {
    "units, 300 to 3,000": (BOND, {}, {"limits.units": 3000}),
    "inspections, 6 to 60": (BOND, {}, {"plan.inspections": 60, "plan.interval": 3.05}),
    "points, 4 to 40": (LED, levels([30, 40, 50, 60]), levels(np.linspace(30, 60, 40).tolist())),
    "scenarios, 9 to 90": (
        BOND,
        *({"model.shape": np.linspace(1, 3, n).tolist()} for n in (9, 90)),
    ),
    "budget and limits": (LED, {}, LARGE),
}


def run(name, changes, *options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "instance.json"
        path.write_text(json.dumps(overridden(shipped(name), changes)))
        return solve(path, *options)


def main():
    for label, case in TARGETS.items():
        seconds, memory, result = run(*case, "--gap", "0.01")
        print(
            f"{label:44}{result['status']:9} {result['gap']:.2%} {seconds:5.1f} s {memory:4.0f} MB"
        )
    for label, (name, *sizes) in TENFOLD.items():
        (_, before, small), (_, after, large) = (run(name, changes) for changes in sizes)
        ratio = large["seconds"] / small["seconds"]
        print(f"{label:44}{large['status']:9} time x {ratio:.1f}, memory x {after / before:.1f}")


if __name__ == "__main__":
    main()
