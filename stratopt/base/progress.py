"""Long work tells whoever listens how far it is."""

from contextvars import ContextVar
from typing import Protocol


class Listener(Protocol):
    def show(self, message: str, share: float | None) -> None: ...

    def close(self) -> None: ...


listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def tell(message: str, share: float | None = None) -> None:
    if (current := listener.get()) is not None:
        current.show(message, share)


def tell_gap(task: str, value: float, bound: float) -> None:
    """Say how far a search's best design is from its bound."""
    if 0 < value < float("inf"):
        tell(f"{task}: within {max(1 - bound / value, 0):.2%} of the optimum")


def finish() -> None:
    """Clear any progress display, before a result is shown."""
    if (current := listener.get()) is not None:
        current.close()
