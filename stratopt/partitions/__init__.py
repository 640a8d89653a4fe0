"""Frames that live in Dask partitions: stratified and sampled where their rows are."""

from collections.abc import Callable
from typing import Any

from ..errors import StratoptError


def is_partitioned(data: Any) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "to_delayed")


def _in_partition(function: Callable[..., Any], index: int, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except StratoptError as error:  # returned, because Dask would log a raised one as a crash
        return type(error)(f"In partition {index}: {error}")


def on_partitions(function: Callable[..., Any], parts: list[Any], *shared: Any) -> list[Any]:
    """`function(*part, *shared)` for each tuple in `parts`, on Dask's current scheduler."""
    from dask.base import compute
    from dask.delayed import delayed

    common = [delayed(value, traverse=False) for value in shared]
    calls = [delayed(_in_partition)(function, k, *part, *common) for k, part in enumerate(parts)]
    results = list(compute(*calls))
    for result in results:
        if isinstance(result, StratoptError):
            raise result
    return results
