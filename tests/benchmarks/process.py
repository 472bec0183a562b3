"""Time whole `optplan solve` processes beside importing the five numerical libraries.

    python -m tests.benchmarks.process [ROUNDS]

Each round runs the imports before every case, so that both meet the same load.
"""

import csv
import json
import os
import statistics
import subprocess
import sys
import time

from tests.samples import ROOT

IMPORTS = [sys.executable, "-c", "import numpy, sympy, pyomo.environ, cyipopt, highspy"]


def measure(command):
    """Return the seconds, the peak memory in MB (on Linux) and the output of a process."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT)
    output = process.stdout.read()
    usage = os.wait4(process.pid, 0)[2]
    return time.perf_counter() - start, usage.ru_maxrss / 1024, output


def solve(path, *options):
    seconds, memory, output = measure(
        [sys.executable, "-m", "optplan", "solve", path, "--json", *options]
    )
    return seconds, memory, json.loads(output)


def main(rounds):
    with (ROOT / "tests/data/expected.csv").open() as file:
        names = [row["case"] for row in csv.DictReader(file)] + [
            "semiconductor-phase1",
            "resistor-fit",
        ]
    ratios = []
    print(
        f"{'case':28}{'process s':>10}{'imports s':>10}{'ratio':>7}{'solver s':>9}{'MB':>5}  status"
    )
    for name in sorted(names):
        runs = [(measure(IMPORTS)[0], *solve(f"instances/{name}.toml")) for _ in range(rounds)]
        imports, seconds, memory = (statistics.median(run[i] for run in runs) for i in range(3))
        inside, status = statistics.median(run[3]["seconds"] for run in runs), runs[0][3]["status"]
        ratios.append(seconds / imports)
        print(
            f"{name:28}{seconds:10.2f}{imports:10.2f}{ratios[-1]:7.2f}"
            f"{inside:9.2f}{memory:5.0f}  {status}"
        )
    print(f"ratio: median {statistics.median(ratios):.2f}, largest {max(ratios):.2f} (target: 2)")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
