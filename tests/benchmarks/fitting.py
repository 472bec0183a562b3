"""Time `fit`, and how its time and memory grow with the readings.

    python tests/benchmarks/fitting.py [LED-FIT.toml]

Without the instance for the LED data, it fits simulated data of that size. Each first fit runs in
a fresh process, after the imports, so that deriving the likelihood is counted.
"""

from __future__ import annotations

import csv
import importlib
import json
import multiprocessing
import os
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
TARGET = 0.5  # seconds
sys.path.insert(0, str(ROOT))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def simulated_leds(folder: Path) -> Path:
    """75 units with 29 readings each, at the planning values of the LED examples."""
    import numpy as np

    random, times = np.random.default_rng(0), 336.0 * np.arange(1, 30)
    spans, rows = np.diff(times**0.5, prepend=0), [["unit", "temperature", "time", "value"]]
    for unit, heat in enumerate(np.repeat([25, 65, 105], 25)):
        drift = 0.0025 * np.exp(1832 * (1 / 293.15 - 1 / (heat + 273.15))) * random.normal(1, 0.24)
        path = random.normal(drift * spans, 0.0071 * spans**0.5).cumsum() + random.normal(
            0, 0.027, 29
        )
        rows += [
            [str(unit), str(heat), f"{t:g}", f"{y:.4f}"] for t, y in zip(times, path, strict=True)
        ]
    with (folder / "leds.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    model = {"kind": "wiener", "threshold": 0.693, "time_power": 0.5}
    model |= dict.fromkeys(("diffusion", "unit_variation", "measurement_error"), "fit")
    instance = {
        "data": {"file": "leds.csv", "initial": 0},
        "stress": {"temperature": {"relation": "arrhenius", "unit": "degC", "use": 20, "max": 105}},
        "model": model | {"drift": {"at_use": "fit", "temperature": "fit"}},
    }
    (folder / "leds.json").write_text(json.dumps(instance))
    return folder / "leds.json"


def copied(data: Path, copies: int, folder: Path) -> Path:
    """The same data with every unit, named in the first column, repeated under new names."""
    header, *lines = data.read_text().splitlines()
    target = folder / f"{copies}-{data.name}"
    target.write_text(
        "\n".join([header, *(f"c{k}-{line}" for k in range(copies) for line in lines)])
    )
    return target


def measure(instance: Path, folder: Path) -> None:
    for name in ("scipy.special", "scipy.linalg.lapack"):
        importlib.import_module(name)
    from optplan.fitting.api import fit
    from optplan.instance import read_instance

    def timed(**options: Any) -> tuple[float, Any]:
        start = time.perf_counter()
        result = fit(instance, **options)
        return time.perf_counter() - start, result

    seconds, result = timed()
    print(f"{instance.name}: log-likelihood {result.log_likelihood:.3f}")
    print(f"  first fit {seconds:.3f} s, which is {seconds / TARGET:.2f} of the target")
    base: tuple[float, int] | None = None
    for copies in (1, 10, 100):
        data = copied(read_instance(instance).files[1], copies, folder)
        seconds = min(timed(data=data)[0] for _ in range(3 if copies < 100 else 1))
        tracemalloc.start()
        readings, peak = timed(data=data)[1].data["readings"], tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        base = base or (seconds, peak)
        print(
            f"  {readings:>8,} readings (x{copies}): {seconds:.3f} s (x{seconds / base[0]:.1f}), "
            f"{peak / 1e6:.1f} MB (x{peak / base[1]:.1f})",
            flush=True,
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        leds = Path(sys.argv[1]) if len(sys.argv) > 1 else simulated_leds(folder)
        for instance in (ROOT / "instances/resistor-fit.toml", leds):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                fresh.submit(measure, instance, folder).result()


if __name__ == "__main__":
    main()
