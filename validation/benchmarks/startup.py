"""What a new process pays: the import, compilation, and memory on a long horizon."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from .timing import Row

IMPORT = """
import time
start = time.perf_counter()
import control
middle = time.perf_counter()
import anisotropy_toolbox
print((time.perf_counter() - middle) / (middle - start))
"""
FIRST_CALL = """
import time, anisotropy_toolbox as at
I = [[1, 0], [0, 1]]
start = time.perf_counter()
{}
print(time.perf_counter() - start)
"""
TRACKER = "[[1, 0.1], [0, 1]], [[0.005, 0], [0.1, 0]]"
CALLS = {
    "anorm": "at.anorm(at.plants.tu154(0.99), 100, 200)",
    "anifilt": f"at.anifilt(({TRACKER}, [[1, 0], [1, 0]], [[0, 0], [0, 0.2]]), 1, 0.3)",
    "kalmem": f"at.kalmem(({TRACKER}, [1, 0], 0, 0.1), 1, 0.04, P0=I).run(None, [0.5] * 200, 0)",
}
MEMORY = """
import anisotropy_toolbox as at
from anisotropy_toolbox._thesis import printed_filter
at.anorm(at.errorsys(at.plants.tu154(0.99), 2, printed_filter(0.99)), 100, 100000)
status = dict(line.split(":") for line in open("/proc/self/status"))
print(int(status["VmHWM"].split()[0]) * 1024 / 1e6)
"""


def measure(script: str, cache: str) -> float:
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    environment.pop("ANISOTROPY_KERNELS", None)
    root = Path(__file__).resolve().parents[2]
    return float(subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=root))


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        share = sorted(measure(IMPORT, cache) for _ in range(7))[3]
        yield Row("Import, on top of `import control`", 100 * share, "%", at_most=20)
        for name, call in CALLS.items():
            with tempfile.TemporaryDirectory() as empty:
                first = measure(FIRST_CALL.format(call), empty)
            yield Row(f"First {name} call after installation", first, "s", at_most=2)
        later = min(measure(FIRST_CALL.format(CALLS["anorm"]), cache) for _ in range(3))
        yield Row("First anorm call in a later process", later, "s", at_most=1)
        if sys.platform == "linux":
            measure(MEMORY, cache)  # This compiles the kernels.
            name = "anorm, N = 100000: peak memory of the whole process"
            yield Row(name, measure(MEMORY, cache), "MB", at_most=300)
