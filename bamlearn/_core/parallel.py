"""Running a batch of tasks through joblib, with results that do not depend on the workers."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from bamlearn._core.budget import Budget

T = TypeVar("T")
Task = Callable[[Budget], T]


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
    if getattr(backend, "supports_sharedmem", False):
        local, tasks = (), [*local, *tasks]
        if len(tasks) == 1 or effective_n_jobs(budget.n_jobs) == 1:
            local, tasks = tasks, ()
    pool = Parallel(n_jobs=budget.n_jobs, prefer="threads", return_as="generator", batch_size=1)
    sent = pool(delayed(task)(batch) for task in tasks) if tasks else ()
    results: list[T] = []
    done = False
    try:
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
