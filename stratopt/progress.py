"""Long work tells whoever listens how far it is, and can be interrupted."""

import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import Protocol, TypeVar

T = TypeVar("T")


class Listener(Protocol):
    def show(self, message: str, share: float | None) -> None: ...

    def close(self) -> None: ...


listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def tell(message: str, share: float | None = None) -> None:
    if (current := listener.get()) is not None:
        current.show(message, share)


def finish() -> None:
    """Clear any progress display, before a result is shown."""
    if (current := listener.get()) is not None:
        current.close()


def run_watched(
    work: Callable[[], T],
    stop: Callable[[], None],
    status: Callable[[], str | None],
    time_limit: float | None,
) -> T:
    """Run a kernel so that Ctrl-C and the time limit reach it.

    Python handles no signal inside compiled code, so the kernel gets a thread of its own. The
    clock starts when `status` first returns a message, which is after any compiling.
    """
    if time_limit is None and threading.current_thread() is not threading.main_thread():
        return work()
    results: list[T] = []
    errors: list[BaseException] = []

    def run() -> None:
        try:
            results.append(work())
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=run, name="stratopt-search", daemon=True)
    started = time.monotonic()
    interval = 0.1 if time_limit is None else min(max(time_limit / 10, 1e-3), 0.1)
    try:
        thread.start()
        thread.join(interval)
        while thread.is_alive():
            if (message := status()) is None:
                started = time.monotonic()
            else:
                tell(message)
                if time_limit is not None and time.monotonic() - started >= time_limit:
                    stop()
            thread.join(interval)
    finally:
        stop()
    if errors:
        raise errors[0]
    return results[0]
