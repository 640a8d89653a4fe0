"""The types of the structured arrays that kernels work on."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def record_type(fields: Sequence[tuple[str, str]], align: bool = False) -> np.dtype[Any]:
    """A dtype whose fields read as attributes, in plain Python just as in compiled code."""
    for name, _ in fields:
        if hasattr(np.record, name):  # such as `size` or `mean`
            raise ValueError(f"NumPy's attribute {name!r} would hide the field; rename the field")
    return np.dtype((np.record, np.dtype(list(fields), align=align)))
