"""The --checkpoint option, of the commands that solve many problems."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stratopt.cli.runner import say

from .output import Output

CHECKPOINT_HELP = "Keeps finished work. By default OUT.checkpoint, until OUT is written."


@contextmanager
def resumable(checkpoint: str | None, output: Output) -> Iterator[str | None]:
    """The file that keeps finished work, if any. One that was not asked for goes on success."""
    kept = checkpoint or (f"{output.out}.checkpoint" if output.is_file else None)
    try:
        yield kept
    except KeyboardInterrupt:
        if kept:
            say(f"What is finished is kept in {kept}. Run the same command to go on.")
        raise
    if kept and not checkpoint:
        Path(kept).unlink(missing_ok=True)
