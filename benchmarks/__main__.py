"""python -m benchmarks [SECTION ...] measures the package beside its peers, and prints Markdown tables."""

import os
import sys
from importlib import import_module

# One thread for each chain, for us and for the peers.
os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))

SECTIONS = (
    "speed",
    "jags",
    "command_line",
    "scale",
    "seeds",
    "reading",
    "covariates",
    "covariate_scale",
    "checks",
    "report",
    "studies",
    "hidden_markov",
    "everyday",
    "effects",
    "model_sets",
    "abundance",
    "communities",
    "community_scale",
    "further_records",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"unknown section {unknown.pop()!r}; there are: {', '.join(SECTIONS)}")
    for section in sys.argv[1:] or SECTIONS:
        module = import_module(f"benchmarks.{section}")
        print(f"\n## {section}: {module.__doc__.splitlines()[0]}\n", flush=True)
        module.run()
