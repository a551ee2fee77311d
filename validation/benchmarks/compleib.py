"""How far the slowest of the noisy COMPleib designs is from the usual one."""

from collections.abc import Iterator
from statistics import median

from ..compleib import noisy_designs
from ..external import data_folder
from .timing import Row


def run() -> Iterator[Row]:
    if folder := data_folder():
        # The lesser time of two runs leaves out compilation.
        runs = [[outcome.seconds for outcome in noisy_designs(folder)] for _ in range(2)]
        times = list(map(min, *runs))
        name, usual = f"anifilt, {len(times)} COMPleib designs", median(times)
        yield Row(f"{name}, in all", sum(times), "s")
        detail = f"{max(times):.3g} s against {usual:.3g} s"
        ratio = max(times) / usual
        yield Row(f"{name}, slowest over median", ratio, "times", at_most=30, detail=detail)
