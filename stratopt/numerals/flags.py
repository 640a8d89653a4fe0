"""Eurostat's cells: `200 e` is 200, estimated, and `:` or `: c` has no value."""

from typing import Any

import pyarrow.compute as pc

FLAGS_GUESS = "numbers without their flags"
ABSENT = r": ?[a-z]{0,3}(@[A-Z])?"

# Several flags stand in the alphabet's order, which tells them from "sec", "pcs" or "usd".
_LETTERS = "bcdefinprsuz"
_FLAGS = "|".join(
    letter + "".join(f"{later}?" for later in _LETTERS[position + 1 :])
    for position, letter in enumerate(_LETTERS)
)
_FLAGGED_NUMBER = rf"(-?\d[\d., ]*) (?:{_FLAGS})"
FLAGGED = f"{_FLAGGED_NUMBER}|{ABSENT}"


def without_flags(written: Any, cells: Any) -> Any:
    """Strip the letters that flag a number, as in "12 p" for provisional.

    `cells` are those `written`, trimmed. They stay as they are if the letters may mean more.
    """

    def some(text: Any, pattern: str) -> bool:
        return bool(pc.any(pc.match_substring_regex(text, pattern)).as_py())

    if not some(cells, f"^{_FLAGGED_NUMBER}$") or some(cells, r" bn$"):
        return cells
    # Alone, "12 b" may be a house or billions, and "3 d" or "40 s" a time.
    if not (some(cells, f"^{ABSENT}$|[epu][a-z]*$") or some(written, r"\d $")):
        return cells
    return pc.replace_substring_regex(cells, f"^{_FLAGGED_NUMBER}$", r"\1")
