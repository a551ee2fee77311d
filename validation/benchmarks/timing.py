"""The stopwatch and the result row that every benchmark uses."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One measured figure, and the target that it has to meet, if any."""

    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        too_low = self.at_least is not None and not self.value >= self.at_least
        too_high = self.at_most is not None and not self.value <= self.at_most
        return not (too_low or too_high)

    def __str__(self) -> str:
        target = ""
        if self.at_least is not None:
            target = f"at least {self.at_least:g}"
        if self.at_most is not None:
            target = f"at most {self.at_most:g}"
        target += "" if self.met else ", MISSED"
        value = f"{self.value:.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.name} | {f'{value} {self.unit}'.strip()} | {target} | {self.detail} |"


def seconds(call: Callable[[], object], repeat: int = 3, warm: bool = True) -> float:
    """The least wall time of `repeat` calls, after one untimed call if `warm`."""
    if warm:
        call()
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(
    ours: Callable[[], object], baseline: Callable[[], object], turns: int, burst: int = 30
) -> tuple[float, float]:
    """The least times of a brief call and its baseline, taken in turns against a drifting load."""
    times = [(seconds(ours, burst), seconds(baseline, 1, warm=False)) for _ in range(turns)]
    return min(pair[0] for pair in times), min(pair[1] for pair in times)


def speedup(name: str, ours: float, baseline: float, at_least: float | None = None) -> Row:
    """How many times shorter our time is than the baseline's."""
    detail = f"{ours:.3g} s against {baseline:.3g} s"
    return Row(name, baseline / ours, "times faster", at_least=at_least, detail=detail)
