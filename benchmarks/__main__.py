"""Run the named benchmarks, or all, by default on one thread, and print a Markdown table."""

import compileall
import multiprocessing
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
    print("| benchmark | measured | target | detail |\n|---|---|---|---|", flush=True)
    # Each group has a process of its own, free of the threads and the heap that others leave.
    codes = []
    for name in names:
        process = multiprocessing.get_context("fork").Process(target=_print_group, args=(name,))
        process.start()
        process.join()
        codes.append(process.exitcode)
    return int(any(codes))


def _print_group(name: str) -> None:
    is_met = True
    for result in import_module(f"benchmarks.bench_{name}").run():
        bounds = (("≥", result.at_least), ("≤", result.at_most))
        target = " ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        target += "" if result.met else " (missed)"
        print(f"| {result.name} | {result.value:.4g} | {target} | {result.detail} |", flush=True)
        is_met &= result.met
    sys.exit(not is_met)


if __name__ == "__main__":
    sys.exit(main())
