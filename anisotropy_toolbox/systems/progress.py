"""The progress bar behind every ``progress=`` argument."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from . import checks


@contextmanager
def progress_bar(progress: Any, title: str, total: int | None = None) -> Iterator[Callable]:
    """Yield ``advance(count=1)``.

    True always shows a bar and False never; None shows one on a terminal after two seconds.
    """
    if progress is None:
        shown = sys.stderr is not None and sys.stderr.isatty()
    else:
        shown = checks.flag(progress, "progress")
    if not shown:
        yield lambda count=1: None
        return
    from tqdm.auto import tqdm

    with tqdm(desc=title, total=total, delay=0 if progress else 2, leave=bool(progress)) as bar:
        yield bar.update
