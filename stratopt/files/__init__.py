"""Reading frames and writing tables. Loaded on first use, so that `atomic` needs no pandas."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .destinations import check_writable
    from .reading import read_frame
    from .writing import write_table

__all__ = ["check_writable", "read_frame", "write_table"]

_MODULES = {"check_writable": "destinations", "read_frame": "reading", "write_table": "writing"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_MODULES[name]}", __name__), name)
