"""Progress on standard error: a live bar on a terminal, and a line now and then elsewhere."""

import sys
import time
from typing import Any

from stratopt.base.formatting import printable

# Before a bar shows, so that quick runs have none; and between the lines of a log.
_QUIET_SECONDS, _LOG_SECONDS = 0.5, 5.0


class ProgressBar:
    def __init__(self) -> None:
        self._first: float | None = None
        self._logged = 0.0
        self._bar: Any = None

    def show(self, message: str, share: float | None) -> None:
        now = time.monotonic()
        if self._first is None:
            self._first = self._logged = now
        if not sys.stderr.isatty():
            if now - self._logged >= _LOG_SECONDS:
                self._logged = now
                print(printable(message), file=sys.stderr, flush=True)
        elif now - self._first >= _QUIET_SECONDS:
            self._draw(printable(message), share)

    def _draw(self, message: str, share: float | None) -> None:
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

            columns = (
                TextColumn("{task.description}", markup=False),
                BarColumn(),
                TimeElapsedColumn(),
            )
            self._bar = Progress(
                *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            self._bar.add_task(message, total=None)
            self._bar.start()
        total = None if share is None else 1
        self._bar.update(self._bar.task_ids[0], description=message, completed=share, total=total)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
        self._bar = self._first = None
