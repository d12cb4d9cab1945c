"""Independent tasks on every core, or on a Dask cluster. A task that fails does not stop the others."""

import pickle
import warnings
from asyncio import CancelledError
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.externals.loky import BrokenProcessPool
from threadpoolctl import threadpool_limits

from engine.errors import InputError, SeeplineError
from engine.progress import Progress, silent

_CONNECT_S = 10
_Finished = Generator[tuple[int, Any] | None, None, None]  # a task's position and result; None while waiting


@dataclass(frozen=True)
class Failure:
    """Stands for the result of a task that raised, or whose process died."""

    message: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        return cls(str(error) if isinstance(error, SeeplineError) else f"{type(error).__name__}: {error}")


def run_tasks(
    function: Callable[[Any, Any], Any],
    shared: Any,
    tasks: Sequence[Any],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    apart: bool = False,
    noun: str = "case",
    progress: Progress = silent,
) -> list[Any]:
    """`function(shared, task)` or a Failure for each task, in the order of the tasks.

    Every task gets one BLAS thread wherever it runs, so that results do not depend on where that is.
    With `apart`, even a single worker is another process, so that a task that crashes cannot end this one.
    """
    if workers is not None and workers < 1:
        raise InputError(f"Nothing can run on {workers} workers. Give 1 or more.")
    workers = min(workers or cpu_count(), len(tasks))
    if scheduler:
        finished = _on_cluster(function, shared, tasks, scheduler)
    elif workers > 1 or apart:
        finished = _on_cores(function, shared, tasks, workers, noun)
    else:
        finished = (_attempt(function, shared, at, task) for at, task in enumerate(tasks))
    results: dict[int, Any] = {}
    progress(0.0, f"0 of {len(tasks)} {noun}s done")
    with closing(finished):  # `progress` may raise to cancel
        for news in finished:
            results.update([news] if news else [])
            progress(len(results) / len(tasks), f"{len(results)} of {len(tasks)} {noun}s done")
    return [results[at] for at in range(len(tasks))]


def _attempt(function: Callable[[Any, Any], Any], shared: Any, at: int, task: Any) -> tuple[int, Any]:
    try:
        with threadpool_limits(1):
            return at, function(shared, task)
    except Exception as error:
        return at, Failure.of(error)


def _on_cores(
    function: Callable[[Any, Any], Any], shared: Any, tasks: Sequence[Any], workers: int, noun: str
) -> _Finished:
    """loky's processes start afresh on every system, and do not run the caller's script again."""
    left = dict(enumerate(tasks))

    def run(positions: list[int]) -> _Finished:
        with parallel_config("loky", inner_max_num_threads=1):
            # Given one worker, joblib would stay in this process.
            pool = Parallel(max(workers, 2), return_as="generator_unordered", batch_size=1, max_nbytes=None)
            results = pool(delayed(_attempt)(function, shared, at, tasks[at]) for at in positions)
        try:
            for at, result in results:
                del left[at]
                yield at, result
        finally:
            with warnings.catch_warnings(action="ignore"):  # that a cancelled study leaves tasks undone
                results.close()

    while left:
        if workers > 1:
            with suppress(BrokenProcessPool):
                yield from run(list(left))
        # A process died. One of the tasks in hand may have killed it, so these go one at a time.
        for at in list(left)[: 2 * workers]:
            try:
                yield from run([at])
            except BrokenProcessPool:
                del left[at]
                yield at, Failure(f"The process running this {noun} stopped, perhaps for lack of memory.")


def _on_cluster(
    function: Callable[[Any, Any], Any], shared: Any, tasks: Sequence[Any], address: str
) -> _Finished:
    try:
        from distributed import Client, wait
    except ImportError:
        raise InputError("A cluster needs Dask. Install it with: pip install 'seepline[cluster]'") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}. Check the address ({error}).") from error
    with client, client.as_current():
        # Submitted, not scattered: the scheduler can then make it again when a worker is lost.
        held = client.submit(pickle.loads, pickle.dumps(shared), pure=False)
        left = {
            client.submit(_attempt, function, held, at, task, pure=False): at for at, task in enumerate(tasks)
        }
        while left:
            with suppress(TimeoutError):
                wait(list(left), timeout=1, return_when="FIRST_COMPLETED")
            if client.status == "closed":
                raise SeeplineError(f"The Dask scheduler at {address} has gone. Start it, and run again.")
            yield None
            for future in [future for future in left if future.done()]:
                try:
                    result = future.result(timeout=_CONNECT_S)[1]
                except TimeoutError:  # its worker has just gone, and another will do it again
                    continue
                except (Exception, CancelledError) as error:
                    result = Failure.of(error)
                yield left.pop(future), result
