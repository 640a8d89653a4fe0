"""Keeping the frames of recent requests, since reading a file takes longer than most designs."""

import hashlib
import json
import os
from functools import lru_cache
from typing import Any

import pandas as pd

from stratopt.base.notices import collected, notify
from stratopt.files.own_samples import has_record
from stratopt.files.read_frame import FrameRequest, read_with_labels

# Both trade memory between requests for time.
_MOST_FRAMES = 4
_LARGEST_FILE = 32 * 2**20  # bytes; a larger file is read again for each call, to spare memory


@lru_cache(_MOST_FRAMES)
def _read(
    path: str, options: str, labels: tuple[str, ...], _: object
) -> tuple[pd.DataFrame, list[str]]:
    """The last argument is the file's state, which only the cache looks at."""
    with collected() as notices:
        return read_with_labels(FrameRequest(path, **json.loads(options)), labels), notices


def _state(path: str) -> tuple[bytes, bool] | None:
    """All that a file's frame depends on; None if it is not to be kept.

    The time of its last change would miss a file that is written twice in quick succession.
    """
    try:
        if os.path.getsize(path) > _LARGEST_FILE:
            return None
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").digest(), has_record(path)
    except OSError:  # a folder or a glob, or a fault that the reader will explain
        return None


def recent_frame(path: str, options: dict[str, Any], labels: list[str]) -> pd.DataFrame:
    """A file's frame, read again only if the file or an option differs. Notices come each time."""
    if (state := _state(os.path.expanduser(path))) is None:
        return read_with_labels(FrameRequest(path, **options), labels)
    frame, notices = _read(path, json.dumps(options), tuple(sorted(set(labels))), state)
    notify(*notices)
    return frame.copy(deep=False)
