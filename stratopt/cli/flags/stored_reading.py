"""Reading a frame as the command that made its design, or its draw, read it."""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

from stratopt.base.checks import as_list
from stratopt.base.errors import StratoptError
from stratopt.base.formatting import flag_of
from stratopt.base.notices import collected, notify

from .reading import Reading

T = TypeVar("T")


def _flags(options: Mapping[str, Any]) -> str:
    pairs = ((name, value) for name, values in options.items() for value in as_list(values))
    return " ".join(f"{flag_of(name)} {shlex.quote(str(value))}" for name, value in pairs)


def with_stored_reading(
    file: str | None,
    given: Reading,
    document: Mapping[str, Any],
    work: Callable[[Reading], T],
    reuse: bool = False,
) -> T:
    """Run `work` with the reading options that fit a design's frame.

    `work` reads the frame, checks it against the design, and writes nothing. It gets the options
    that the user gave, or else the stored ones. If that fails it gets a second try: a file may
    already be filtered, and a user may give one option and forget another. Where any frame will do,
    nothing shows that the stored ones are meant, so they come second.
    """
    from stratopt.sampling.record import stored_options

    whose, stored = stored_options(document)
    known = {field.name for field in fields(Reading)}
    explicit = given.options()
    lacking = {k: v for k, v in stored.items() if k in known and k not in explicit}
    if not lacking or file is None:
        return work(given)
    applied = f"Reading {file} with the {whose}'s own options: {_flags(lacking)}."
    without = f"{file} is read without the {whose}'s own options, {_flags(lacking)}"
    is_open = reuse or document.get("fingerprint", "") is None
    reason = "it may be another frame" if is_open else "they do not fit it"
    attempts = [
        (Reading(**lacking, **explicit), applied),
        (given, f"{without}, since {'others are given' if explicit else reason}."),
    ]
    if explicit or is_open:
        attempts.reverse()
    if lacking.get("totals") == "drop" and not is_open:  # which once dropped rows in doubt too
        surely = {**lacking, "totals": "drop_sums"}
        notice = f"Reading {file} as it was read for the {whose}: {_flags(surely)}."
        attempts.append((Reading(**surely, **explicit), notice))
    failures = []
    for reading, notice in attempts[:1] if file == "-" else attempts:
        try:
            with collected() as notices:
                result = work(reading)
        except StratoptError as error:
            failures.append((error, [notice, *notices]))
        else:
            notify(notice, *notices)
            return result
    # Where only the first try has the wrong frame, the second has the fault that matters.
    refusal, notices = min(failures, key=lambda failure: "is not the frame" in str(failure[0]))
    notify(*notices)
    raise refusal
