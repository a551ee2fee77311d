"""Reading a log of 100 MB, against ``pandas.read_csv`` with its defaults."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas

import anisotropy_toolbox as at

from .timing import Row, in_turns

# The peak is read from /proc, since the one in `resource` is inherited from the parent process.
_PEAK = """
import re, sys, pandas, anisotropy_toolbox as at
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before = peak()
{reader}(sys.argv[1])
print(peak() - before)
"""


def write_log(path: Path, kind: str, megabytes: int) -> None:
    """A time and six signals. The one gap is in the last cell, where it costs the most."""
    signals = np.random.default_rng(0).normal(size=(10_000, 6))
    modes = ["climb", "cruise", "descent"] if kind == "a text column" else None
    rows = [
        ",".join([*(f"{value:.8g}" for value in row), *([modes[k % 3]] if modes else [])])
        for k, row in enumerate(signals)
    ]
    with path.open("w") as stream:
        stream.write(f"time,a,b,c,d,e,f{',mode' if modes else ''}\n")
        start = 0
        while stream.tell() < megabytes * 10**6:
            stream.writelines(f"{k / 100},{row}\n" for k, row in enumerate(rows, start))
            start += len(rows)
        if kind == "one gap":
            stream.write(f"{start / 100},1,2,3,4,5,\n")


def peak_megabytes(reader: str, path: Path) -> float:
    """How far one call raises the peak memory of a fresh process."""
    command = [sys.executable, "-c", _PEAK.format(reader=reader), str(path)]
    root = Path(at.__file__).parents[1]
    return int(subprocess.run(command, cwd=root, capture_output=True, check=True).stdout) / 1000


def compare(path: Path, kind: str) -> Iterator[Row]:
    # Before version 3.1, the default conversion of pandas may be wrong in the last bit.
    pandas.testing.assert_frame_equal(at.readlog(path), pandas.read_csv(path), rtol=1e-15, atol=0)
    ours, theirs = in_turns(lambda: at.readlog(path), lambda: pandas.read_csv(path), 3, burst=1)
    detail = f"{ours:.3g} s against {theirs:.3g} s"
    yield Row(f"readlog, {kind}: time", ours / theirs, "times pandas'", at_most=2, detail=detail)
    if sys.platform == "linux":
        ours, theirs = (peak_megabytes(name, path) for name in ("at.readlog", "pandas.read_csv"))
        detail = f"{ours:.0f} MB against {theirs:.0f} MB"
        name = f"readlog, {kind}: memory"
        yield Row(name, ours / theirs, "times pandas'", at_most=1.5, detail=detail)


def run(megabytes: int = 100) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for kind in ("clean", "one gap", "a text column"):
            write_log(path, kind, megabytes)
            yield from compare(path, kind)
