"""Outside solvers for benchmarks. Their plans are rechecked, and their bounds are only claims."""
