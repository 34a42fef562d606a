"""Run the named benchmarks, or all, by default on one thread, and print a Markdown table."""

import compileall
import os
import pkgutil
import sys
from importlib import import_module
from pathlib import Path


def main() -> int:
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "DUCC0"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    compileall.compile_dir(Path(__file__).parents[1] / "spherehu", quiet=1)  # as pip would
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    names = sys.argv[1:] or [m.name[6:] for m in modules if m.name.startswith("bench_")]
    print("| benchmark | measured | target | detail |\n|---|---|---|---|")
    missed = 0
    for name in names:
        for result in import_module(f"benchmarks.bench_{name}").run():
            bounds = (("≥", result.at_least), ("≤", result.at_most))
            target = " ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
            target += "" if result.met else " (missed)"
            print(
                f"| {result.name} | {result.value:.4g} | {target} | {result.detail} |", flush=True
            )
            missed += not result.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
