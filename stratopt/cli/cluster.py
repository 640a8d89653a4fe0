"""Options that hand work to Dask."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

from ..errors import InputError
from .options import option
from .reading import Reading

Scheduler = Annotated[str | None, option("Dask", "The address of a Dask scheduler to run on.")]

_NO_DASK = "This needs Dask. Install stratopt with its dask extra: pip install '.[dask]'."


@contextmanager
def client(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(_NO_DASK) from None
    try:
        connection = Client(scheduler, timeout="10s")
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the scheduler: {error}. Check its address.") from None
    with connection:
        yield connection


@dataclass(frozen=True)
class Cluster:
    partitioned: Annotated[
        bool, option("Dask", "Read a Parquet file or folder by partitions.", "--partitioned")
    ] = False
    scheduler: Scheduler = None

    @contextmanager
    def frame(
        self, path: str, reading: Reading, columns: Any, *, as_text: bool = False
    ) -> Iterator[Any]:
        """The file's frame: in partitions if that was asked for, otherwise in memory."""
        if not self.partitioned and self.scheduler is None:
            yield reading.read(path, columns, as_text=as_text)
            return
        if reading != Reading():
            raise InputError("Partitioned Parquet is read as it is. Leave the reading options out.")
        try:
            from dask.dataframe import read_parquet
        except ImportError:
            raise InputError(_NO_DASK) from None
        with client(self.scheduler):
            try:
                frame = read_parquet(path)
            except (OSError, ValueError) as error:
                raise InputError(f"Cannot read {path}: {error}. Give Parquet files.") from None
            yield frame
