"""Where tasks run: in this process, in local worker processes, or on a Dask cluster."""

import signal
import warnings
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring._util.imports import collect_garbage_rarely

Job = Callable[[], bytes | str]  # returns a packed result, or why there is none
Results = Generator[tuple[str, bytes | str]]
CONNECT_SECONDS = 15
_DIED = "its worker process died, perhaps for lack of memory"


def locally(jobs: Mapping[str, Job], workers: int | None) -> Results:
    """Yield each job's key and result as it ends, by default with a process on every core."""
    # Unlike the standard library's, loky's workers do not run the user's script again.
    from joblib.externals import loky

    count = min(len(jobs), workers or loky.cpu_count())
    if count <= 1:
        yield from ((key, job()) for key, job in jobs.items())
        return

    # A pool for each worker, so that a crash takes only its own job with it.
    pools: list[Any] = []

    def new_pool() -> Any:
        pools.append(loky.ProcessPoolExecutor(1, initializer=_start_worker))
        return pools[-1]

    waiting, idle = deque(jobs), [new_pool() for _ in range(count)]
    running: dict[Future, tuple[str, Any]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                key, pool = waiting.popleft(), idle.pop()
                running[pool.submit(jobs[key])] = (key, pool)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, pool = running.pop(future)
                died = isinstance(future.exception(), BrokenExecutor)
                idle.append(new_pool() if died else pool)
                yield key, _DIED if died else future.result()
    finally:
        busy = [pool for _, pool in running.values()]
        for pool in pools:
            pool.shutdown(kill_workers=pool in busy)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is left to the parent
    collect_garbage_rarely()


def on_cluster(jobs: Mapping[str, Job], address: str, workers: int | None) -> Results:
    """Yield each job's key and result as it ends. Dask repeats a job whose worker is lost."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install bayes-herring[cluster], or leave the scheduler out."
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}' ({error}). Give the address that "
            "`dask scheduler` printed, such as tcp://HOST:8786."
        ) from None
    with client:
        if not client.nthreads():
            message = f"The scheduler at {address} has no workers yet. The study waits for some."
            warnings.warn(message, AssessmentWarning, stacklevel=2)
        waiting, keys, running = deque(jobs), {}, distributed.as_completed(loop=client.loop)

        def submit() -> None:
            key = waiting.popleft()
            future = client.submit(jobs[key], pure=False)
            keys[future.key] = key
            running.add(future)

        for _ in range(min(len(jobs), workers or len(jobs))):
            submit()
        for future in running:
            if future.cancelled():
                raise InputError(
                    f"The scheduler at {address} was lost. Run the study again with the same "
                    "output folder: what has finished is kept."
                )
            try:
                result = future.result()
            except distributed.KilledWorker:
                result = _DIED
            except Exception as error:  # a job catches its own, so this is the cluster's
                result = f"the cluster could not run it ({error!r})"
            yield keys[future.key], result
            if waiting:
                submit()
