"""A frame's complete units, and the domain of each."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.array_types import Ints
from stratopt.base.checks import as_list
from stratopt.base.errors import InputError

from .columns import as_frame
from .labels import Groups, Label, group_rows
from .units import Units, check_weights, drop_incomplete, dropped_notice, find_missing, no_units


class Domains(NamedTuple):
    """The domains that have any units. A frame with no domain columns is one, with no labels."""

    names: list[str]  # of the domain columns
    labels: list[tuple[Label, ...]]
    dropped: int
    notices: list[str]

    def require_units(self) -> None:
        if self.names and not self.labels:
            raise InputError("There are no complete rows to stratify. Check the data and filters.")
        if not self.labels:
            raise no_units(self.dropped)


class Split(NamedTuple):
    domains: Domains
    units: Units
    codes: Ints | None  # each unit's domain, where there are domain columns


def split_domains(frame: Any, by: Any, units: Units, missing: str) -> Split:
    """Divide the complete units into the domains that the columns `by` make.

    In a piece of a frame, there may be no complete units and so no domains.
    """
    if not as_list(by):
        units = drop_incomplete(units, missing)
        labels: list[tuple[Label, ...]] = [()] if len(units) else []
        return Split(Domains([], labels, units.dropped, list(units.notices)), units, None)
    return split_groups(group_rows(as_frame(frame), by), units, missing)


def split_groups(groups: Groups, units: Units, missing: str) -> Split:
    codes, notices = groups.codes, groups.notices()
    titled = groups.presence() if codes.min(initial=0) < 0 else {}
    titled.update({units.title(role): values for role, values in units.columns.items()})
    left_out = find_missing(titled, missing, units.places)
    if dropped := 0 if left_out is None else int(left_out.sum()):
        notices.append(dropped_notice(dropped))
    if "weight" in units.columns:
        is_empty = units.columns["weight"] == 0
        left_out = is_empty if left_out is None else left_out | is_empty
    labels = groups.labels
    if left_out is not None:
        units, codes = units.take(~left_out), codes[~left_out]
        check_weights(units)
        is_used = np.bincount(codes, minlength=len(labels)) > 0
        labels = [labels[code] for code in np.flatnonzero(is_used).tolist()]
        codes = (np.cumsum(is_used) - 1)[codes]
    units = replace(units, dropped=dropped)
    return Split(Domains(groups.names, labels, dropped, notices), units, codes)
