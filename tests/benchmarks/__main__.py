"""Runs the benchmarks, each beside its peer, and prints the ratios.

cd tests && python -m benchmarks [NAME ...]
"""

import importlib
import sys

from .common import empty_cache

NAMES = (
    "plant_rows",
    "rows",
    "gross_errors",
    "audit",
    "plant",
    "mcmc",
    "fuzzy",
    "files",
    "startup",
    "cluster",
    "lsp",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"No benchmark is called {', '.join(unknown)}. There are {', '.join(NAMES)}.")
    for name in sys.argv[1:] or NAMES:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {module.__doc__}", flush=True)
        with empty_cache():
            for figure in module.run():
                print(f"  {figure}", flush=True)
