"""`stratopt run`."""

import sys
from collections.abc import Iterator
from typing import IO

from stratopt.base.limits import MAX_REQUEST_BYTES
from stratopt.base.progress import finish
from stratopt.cli.runner import announce_compiling


def _lines(stream: IO[bytes]) -> Iterator[bytes | None]:
    """Each line that is not blank, as soon as it ends. None stands for one that is too long."""
    while line := stream.readline(MAX_REQUEST_BYTES + 1):
        if len(line) > MAX_REQUEST_BYTES and not line.endswith(b"\n"):
            while line and not line.endswith(b"\n"):
                line = stream.readline(2**20)
            yield None
        elif not line.isspace():
            yield line


def run() -> None:
    """Answer requests in JSON, one on each line of standard input, until it ends.

    A request names a function of the Python library, its data and its options:
      {"id": 1, "call": "stratify", "data": [1, 2, 5, 9, 40], "options": {"strata": 2, "n": 4}}
    The data is a file's path, a list of values or of rows, or an object of columns.
    Each answer is one line, with id, result and notices, or with id and error.

    Example:
      stratopt run < requests.jsonl > answers.jsonl
    """
    from stratopt.cli.json_calls.answers import answer

    announce_compiling()
    for line in _lines(sys.stdin.buffer):
        text = answer(line)
        finish()
        print(text, flush=True)
