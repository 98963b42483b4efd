"""Running a batch of tasks through joblib, with results that do not depend on the workers."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from bamlearn._core.budget import Budget

T = TypeVar("T")
Task = Callable[[Budget], T]

_BLAS_HELD = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    import_module("scipy.linalg")  # SciPy has a BLAS of its own, which is seen once loaded.
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, unless an enclosing block or another thread already does.

    The setting may belong to the whole process, where a second holder would save the first
    one's limit and put that back. Nor can the last one out restore it, since threadpoolctl
    heeds only the thread that set it.
    """
    if not _BLAS_HELD.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _BLAS_HELD.release()


def _send(tasks: Sequence[Task[T]], budget: Budget, backend: Any) -> Iterable[T]:
    """Start the tasks. The multiprocessing backend cannot stream, and returns when all end."""
    if not tasks:
        return ()
    form = "generator" if backend.supports_return_generator else "list"
    pool = Parallel(n_jobs=budget.n_jobs, prefer="threads", return_as=form, batch_size=1)
    return pool(delayed(task)(budget) for task in tasks)


@one_blas_thread()  # The fit that held it may have ended since this one's last round.
def run_tasks(
    tasks: Sequence[Task[T]],
    budget: Budget,
    local: Sequence[Task[T]] = (),
    enough: Callable[[T], bool] = lambda _: False,
) -> list[T]:
    """Return the results of `local` and then `tasks`, up to the first that is `enough`.

    Threads are the default, as the kernels release the GIL. Under another backend, such
    as Dask, `tasks` are sent away and the `local` ones, which hold state, run meanwhile.
    """
    batch = budget.share(1.0)
    backend, _ = get_active_backend(prefer="threads")
    threaded = getattr(backend, "supports_sharedmem", False)
    if effective_n_jobs(budget.n_jobs) == 1 or (threaded and len(local) + len(tasks) == 1):
        local, tasks = [*local, *tasks], ()
    elif threaded:
        local, tasks = (), [*local, *tasks]
    results: list[T] = []
    done = False
    try:
        sent = _send(tasks, batch, backend)
        for task in local:
            if not done:
                results.append(task(batch))
                done = enough(results[-1])
        for result in sent:
            if not done:
                results.append(result)
                done = enough(result)
            if done:
                batch.cancel()
    finally:
        batch.cancel()
    return results
