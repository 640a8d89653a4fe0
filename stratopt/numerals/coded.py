"""A whole number that a sheet's format shows as a code: 3 as 00003."""

from typing import Any, Self

import numpy as np


class CodedNumber(np.str_):  # type: ignore[misc]
    """Text as the user sees it, whose `item()` is the number that the cell stores.

    Draws, labels and arithmetic go by that number, so that formatting a column changes no sample.
    """

    number: int

    def __new__(cls, shown: str, number: int) -> Self:
        cell = super().__new__(cls, shown)
        cell.number = number
        return cell

    def item(self, *_: Any) -> Any:
        return self.number

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.number)

    def __repr__(self) -> str:
        return repr(str(self))
