"""Kernels on threads, so that every core works, and Ctrl-C and the deadline still reach them."""

import os
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from .checks import whole
from .deadline import Deadline

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_SECONDS = 0.01  # how late a deadline can be noticed
_PARTING_SECONDS = 1.0  # a thread that takes longer to stop is in the compiler, and cannot


def worker_count(workers: Any) -> int:
    """The number of threads asked for; by default one for each core."""
    if workers is not None:
        return whole("workers", workers, most=1024)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    workers: int,
    deadline: Deadline | None = None,
    watch: Callable[[], None] | None = None,
) -> list[Result]:
    """`function` of each item, in order. If any raise, the first item's error is raised.

    Python handles no signal inside compiled code, so a long kernel needs a thread even if it is the
    only item. Give `watch` for such a kernel: it is called often while the threads run, and must
    stop the kernel once the deadline has passed. Ctrl-C cancels the deadline.
    """
    if watch is None and min(workers, len(items)) <= 1:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    errors: dict[int, BaseException] = {}
    waiting = enumerate(items)

    def work(finished: threading.Event) -> None:
        while not errors and (entry := next(waiting, None)):
            try:
                results[entry[0]] = function(entry[1])
            except BaseException as error:
                errors[entry[0]] = error
        finished.set()

    # Events are waited for, since a join that Ctrl-C interrupts marks its thread as ended.
    events = [threading.Event() for _ in range(min(workers, len(items)))]
    threads = [
        threading.Thread(target=work, args=(finished,), name="stratopt-worker", daemon=True)
        for finished in events
    ]
    try:
        for thread in threads:
            thread.start()
        for finished in events:
            while not finished.is_set():
                if watch is not None:
                    watch()
                finished.wait(_POLL_SECONDS)
    except BaseException as interruption:
        errors[-1] = interruption
        if deadline is not None:
            deadline.cancel()
        if watch is not None:
            watch()
    for thread in threads:
        if thread.is_alive():
            thread.join(_PARTING_SECONDS / len(threads))
    if errors:
        raise errors[min(errors)]
    return results
