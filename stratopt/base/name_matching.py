"""Matching the names that people type to the names in a file."""

import difflib
import unicodedata
from collections.abc import Hashable, Iterable, Sequence

from stratopt.base.errors import InputError
from stratopt.base.formatting import listing

LEVEL_SEPARATOR = " / "  # between the parts of a name from a stacked header


def fold(text: str) -> str:
    """A name as it is compared: without case, accents or stray spaces."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        # Only the accents of Latin, Greek and Cyrillic: other scripts' marks change the word.
        text = "".join(
            char
            for char in letters
            if not "\u0300" <= char <= "\u036f" and unicodedata.category(char) != "Cf"
        )
    return " ".join(text.casefold().split())


def quoted(value: object) -> str:
    """A name or cell for a message, cut short if it is long."""
    text = str(value)
    return repr(text if len(text) <= 100 else text[:97] + "...")


def quoted_list(values: Iterable[object], most: int = 5) -> str:
    return listing([quoted(value) for value in values], most)


def _key(name: Hashable) -> str:
    return "/".join(part.strip() for part in fold(str(name)).split("/"))


def _parts(name: Hashable) -> list[str]:
    parts = name if isinstance(name, tuple) else str(name).split(LEVEL_SEPARATOR)
    # SIDRA's asterisk points to a footnote.
    return [_key(part).rstrip("*") for part in parts]


def matches(names: Sequence[Hashable], name: Hashable, stacked: bool = False) -> list[int]:
    """The positions of the closest kind of match. In a stacked header, one part is enough."""
    found = [position for position, other in enumerate(names) if other == name]
    key = _key(name)
    if not found:
        found = [position for position, other in enumerate(names) if _key(other) == key]
    if not found and stacked:
        part = key.rstrip("*")
        found = [position for position, other in enumerate(names) if part in _parts(other)]
    return found


def mentioned(names: Sequence[str], words: Iterable[str]) -> list[int]:
    """The positions of the names that any of these words could mean."""
    keys = set(map(_key, words))
    return [position for position, name in enumerate(names) if _key(name) in keys]


def locate(
    names: Sequence[Hashable], name: Hashable, *, stacked: bool = False, noun: str = "column"
) -> int:
    """The position of the one name that the user means."""
    found = matches(names, name, stacked)
    if len(found) == 1:
        return found[0]
    candidates = [names[position] for position in found]
    if len(set(candidates)) > 1:
        raise InputError(
            f"{quoted(name)} could be any of {len(found)} {noun}s: "
            f"{quoted_list(candidates, 30)}. Give the full name, exactly."
        )
    if found:
        raise InputError(
            f"{len(found)} {noun}s are named {quoted(candidates[0])} (numbers "
            f"{listing([position + 1 for position in found])}). Rename all but one."
        )
    nearest = _nearest(names, name)
    suggestion = f" Did you mean {' or '.join(map(quoted, nearest))}?" if nearest else ""
    raise InputError(
        f"There is no {noun} {quoted(name)}.{suggestion} "
        f"The {noun}s are {quoted_list(names, 12) or 'none'}."
    )


def _nearest(names: Sequence[Hashable], name: Hashable) -> list[Hashable]:
    by_key, key = {_key(other): other for other in names}, _key(name)
    close = difflib.get_close_matches(key, by_key, n=3)
    longer = [other for other in by_key if len(key) > 2 and key in other]
    return [by_key[other] for other in dict.fromkeys(close + longer)][:3]
