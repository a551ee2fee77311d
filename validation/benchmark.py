"""Run the benchmarks: ``python -m validation.benchmark [name ...]``.

Each module of ``validation/benchmarks`` with a ``run()`` that yields rows is one benchmark.
Both sides of every ratio use one BLAS thread. The exit status is 1 if a target is missed.
"""

import importlib
import os
import pkgutil
import sys
from pathlib import Path


def main() -> int:
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ["ANISOTROPY_KERNELS"] = "always"  # Small problems are timed on the kernels too.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    here = Path(__file__).resolve().parent
    sys.path[0] = str(here.parent)
    found = [module.name for module in pkgutil.iter_modules([str(here / "benchmarks")])]
    missed = 0
    print("| Benchmark | Measured | Target | Detail |\n|---|---|---|---|")
    for name in sys.argv[1:] or found:
        module = importlib.import_module(f"validation.benchmarks.{name}")
        for row in getattr(module, "run", tuple)():
            print(row, flush=True)
            missed += not row.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
