"""Time 2,000 simulated runs of `led-two-level` against one `solve`, each as a whole process.

python tests/benchmarks/simulation.py
"""

from __future__ import annotations

import statistics
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
TARGET = 10  # whole solves


def seconds(command: str, *options: str) -> float:
    line = [sys.executable, "-m", "optplan", command, "instances/led-two-level.toml", *options]
    start = time.perf_counter()
    subprocess.run(line, cwd=ROOT, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main() -> None:
    solve = statistics.median(seconds("solve") for _ in range(3))
    print(f"solve: {solve:.2f} s")
    for name, options in (("default jobs", ()), ("one process", ("--jobs", "1"))):
        taken = seconds("simulate", "--runs", "2000", *options)
        print(f"simulate, {name}: {taken:.2f} s, {taken / solve:.1f} solves (target {TARGET})")


if __name__ == "__main__":
    main()
