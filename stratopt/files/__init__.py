"""Reading frames and writing tables."""

from .reading import read_frame
from .writing import write_table

__all__ = ["read_frame", "write_table"]
