"""Many solves at once: sweeps over an instance's keys, and benchmarks of the solvers."""
