"""A 64-bit hash of each text in an Arrow array. No release may change them: draws rest on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Ints


def text_bytes(texts: Any) -> tuple[Ints, NDArray[np.uint8]]:
    """Where each large string starts, with the end of the last, and the bytes that this indexes."""
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    return starts, np.frombuffer(data or b"", np.uint8)


def text_numbers(seed: int, texts: Any) -> NDArray[np.uint64]:
    from stratopt_kernels.hashing import fill_text_numbers

    out = np.empty(len(texts), np.uint64)
    if len(out):
        starts, content = text_bytes(texts)
        starts.flags.writeable = content.flags.writeable = False  # one compiled signature
        fill_text_numbers(np.uint64(seed), starts, content, out)
    return out
