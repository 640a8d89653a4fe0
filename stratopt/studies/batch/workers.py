"""Run many jobs on threads or on a cluster."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

from stratopt.base.deadline import Deadline
from stratopt.base.errors import InputError, StratoptError
from stratopt.requests.task import Task

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


class Allowance(NamedTuple):
    """What one job may use."""

    threads: int = 1
    outer: Deadline | None = None  # cancelling it ends every search of the job

    @property
    def is_cancelled(self) -> bool:
        return self.outer is not None and self.outer.is_cancelled

    def started(self, task: Task) -> Task:
        """The task with these threads, and with the whole of its time limit."""
        return task.run_with(Deadline(task.settings.time_limit, self.outer), self.threads)


def reason(error: Exception) -> str:
    """A failure, as a table's `error` column words it."""
    return str(error) if isinstance(error, StratoptError) else f"{type(error).__name__}: {error}"


def run_jobs(
    solve: Callable[[Job, Allowance], Outcome], jobs: Iterable[Job], executor: Any, workers: int
) -> Generator[Outcome]:
    """Each job's outcome, as it comes. Closing the generator cancels the rest.

    The first jobs run while `jobs` makes the later ones.
    """
    jobs = iter(jobs)
    first = list(islice(jobs, max(workers, 2)))
    if executor is None and len(first) == 1:  # in this thread, its searches can show their progress
        yield solve(first[0], Allowance(workers))
        return
    allowance = Allowance()
    with ExitStack() as stack:
        if executor is None:
            executor, outer = ThreadPoolExecutor(workers, "stratopt-batch"), Deadline()
            allowance = Allowance(max(workers // max(len(first), 1), 1), outer)
            stack.callback(executor.shutdown, wait=False)
            stack.callback(outer.cancel)
        elif hasattr(executor, "get_executor"):  # a Dask client; it reruns what a lost worker had
            executor = executor.get_executor(pure=False)
        elif not hasattr(executor, "submit"):
            raise InputError("executor must be a Dask client or a concurrent.futures executor.")
        futures = []
        for job in chain(first, jobs):
            futures.append(executor.submit(solve, job, allowance))
            stack.callback(futures[-1].cancel)
        for future in as_completed(futures):
            yield future.result()
