"""Run the points of a study on joblib's workers, and outlive a worker that dies."""

import gc
import os
import random
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from types import ModuleType
from typing import Any
from uuid import uuid4

import joblib
import numpy as np
from control import ControlArgument

from .._guards import raise_interrupt, warnings_as
from ..errors import SolverError
from ..numerics.warmup import commit_to_kernels
from .dependencies import Variable
from .fingerprint import is_users
from .packing import pack, unpack
from .sharing import Caller, Expectation, agree

_DASK_BACKLOG = 2000
_last_seen: dict[str, Any] = {}


@dataclass(frozen=True)
class Task:
    """One call. It is unpickled afresh, so no point sees what another did to its arguments."""

    index: int
    func: bytes
    arguments: dict[str, bytes]
    entropy: tuple[int, int]
    takes_rng: bool
    expected: Expectation


@dataclass(frozen=True)
class Outcome:
    """A task's pickled result, or its error, or the variables in which the worker differed."""

    index: int
    result: bytes | None = None
    error: str | None = None
    differing: tuple[Variable, ...] = ()


Report = Callable[[Outcome], None]


def error_text(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def evaluate(task: Task) -> Outcome:
    commit_to_kernels()  # Otherwise the last digits would depend on what the worker did before.
    own, shared = np.random.SeedSequence(task.entropy).spawn(2)
    try:
        func = unpack(task.func)
        arguments = {name: unpack(value) for name, value in task.arguments.items()}
        if differing := agree(task.expected):
            return Outcome(task.index, differing=differing)
        if task.takes_rng:
            arguments["rng"] = np.random.default_rng(own)
        with _global_seed(shared):
            return Outcome(task.index, result=pack(func(**arguments)))
    except (Exception, SystemExit) as error:
        raise_interrupt(error)
        return Outcome(task.index, error=error_text(error))


@contextmanager
def _global_seed(seed: np.random.SeedSequence) -> Iterator[None]:
    """Seed the generators behind ``np.random.randn`` and ``control.drss``, then restore them."""
    states = np.random.get_state(), random.getstate()  # noqa: NPY002
    words = seed.generate_state(8)
    np.random.seed(words[:4])  # noqa: NPY002
    random.seed(words[4:].tobytes())
    try:
        yield
    finally:
        np.random.set_state(states[0])  # noqa: NPY002
        random.setstate(states[1])


def run(tasks: list[Task], n_jobs: int | None, caller: Caller, report: Report) -> None:
    """Report each task's outcome once, as soon as it is known."""
    attempt = _runner(n_jobs)
    waiting = {task.index: task for task in tasks}
    returned: list[tuple[Task, tuple[Variable, ...]]] = []

    def finish(outcome: Outcome) -> None:
        task = waiting.pop(outcome.index)
        if outcome.differing:
            returned.append((task, outcome.differing))
        else:
            report(outcome)

    while waiting:
        # A death takes innocent tasks with it, so the culprit is found by running each alone.
        for suspect in attempt(list(waiting.values()), finish):
            if attempt([suspect], finish):
                reason = "WorkerDied: the process crashed, was killed or ran out of memory"
                finish(Outcome(suspect.index, error=reason))
        # Resending may stop the study, which is clean only while no task is under way.
        for task, differing in returned:
            waiting[task.index] = replace(task, expected=caller.resend(task.expected, differing))
        returned.clear()


def _runner(n_jobs: int | None) -> Callable[[list[Task], Report], list[Task]]:
    """A function that runs tasks, and returns those that were under way when a worker died."""
    backend, configured = joblib.parallel.get_active_backend()
    n_jobs = n_jobs or configured or -1
    if n_jobs == 1:
        return partial(_on_joblib, {"n_jobs": 1, "backend": "sequential"})
    if type(backend).__name__ == "DaskDistributedBackend":
        return partial(_on_dask, backend.client, backend.submit_kwargs)
    if not backend.supports_return_generator and joblib.effective_n_jobs(n_jobs) != 1:
        raise ControlArgument(
            f"sweep needs a joblib backend that returns results as they finish; got "
            f'{type(backend).__name__}. Use the default one, "threading" or "dask".'
        )
    _retire_stale_workers()
    watch = {"initializer": _start_worker, "initargs": (os.getpid(),)}
    is_loky = type(backend).__name__ == "LokyBackend"
    return partial(_on_joblib, {"n_jobs": n_jobs, **(watch if is_loky else {})})


def _start_worker(parent: int) -> None:
    """Prepare a worker, which is to end when its `parent` is gone, even if that was killed."""
    # joblib collects garbage between tasks, and would search the imported libraries each time.
    gc.freeze()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":  # Elsewhere an orphan keeps the number of its dead parent.
        threading.Thread(target=watch, daemon=True).start()


def _on_joblib(options: dict[str, Any], tasks: list[Task], report: Report) -> list[Task]:
    started, finished = [], set()

    def calls() -> Iterator[Any]:
        for task in tasks:
            started.append(task)
            yield joblib.delayed(evaluate)(task)

    parallel = joblib.Parallel(**options, return_as="generator_unordered", batch_size=1)
    with suppress(BrokenExecutor):
        outcomes = parallel(calls())
        try:
            for outcome in outcomes:
                finished.add(outcome.index)
                report(outcome)
        finally:
            with warnings_as("ignore"):  # If the study has stopped, joblib warns of unused tasks.
                outcomes.close()
    return [task for task in started or tasks[:1] if task.index not in finished]


def _on_dask(client: Any, options: dict[str, Any], tasks: list[Task], report: Report) -> list[Task]:
    """Use the backend's client directly: joblib waits for ever for a task whose worker died."""
    from distributed import KilledWorker, as_completed

    queue, running, suspects = iter(tasks), {}, []
    completed = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for task in islice(queue, count):
            call = partial(evaluate, task)
            future = client.submit(call, **{**options, "key": f"sweep-{uuid4().hex}"})
            running[future] = task
            completed.add(future)

    try:
        submit(_DASK_BACKLOG)
        for future in completed:
            try:
                outcome = future.result()
            except KilledWorker:
                suspects.append(running.pop(future))
            except Exception as error:
                raise SolverError(
                    f"The Dask cluster failed ({error_text(error)}). Check that it is running and "
                    "has this package; with cache=, the study resumes from its finished points."
                ) from error
            else:
                del running[future]
                report(outcome)
            submit(1)
    finally:
        with suppress(Exception):  # the cluster may be gone
            client.cancel(list(running))
    return suspects


def _retire_stale_workers() -> None:
    """Stop joblib's idle processes if they hold an old folder, path or version of a module."""
    now: dict[str, Any] = {"folder": os.getcwd(), "path": list(sys.path)}
    for module in list(sys.modules.values()):
        if type(module) is ModuleType and is_users(module):
            with suppress(OSError, KeyError, TypeError):
                file = vars(module)["__file__"]
                now[file] = os.stat(file).st_mtime_ns
    stale = any(_last_seen.get(key, value) != value for key, value in now.items())
    _last_seen.update(now)
    if stale:
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor(reuse=True).shutdown()
