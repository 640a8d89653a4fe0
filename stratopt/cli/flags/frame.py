"""The frame of a command that designs on a size variable: its columns, and any earlier periods."""

import os
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.formatting import flag_of

from .history import PanelFlags, last_period, learn
from .parsing import flag, given
from .reading import Reading


def size_columns(x: list[str] | None) -> Any:
    """Every --x, as Python's functions take them."""
    names = list(dict.fromkeys(x or ()))
    return names[0] if len(names) == 1 else names or None


def _limited(options: dict[str, Any]) -> list[str]:
    """The variables that have a limit of their own."""
    from stratopt.requests.limits_table import read_limits

    names = list(options["cv"]) if isinstance(options.get("cv"), dict) else []
    rows = read_limits(options["limits"])[0] if "limits" in options else []
    return [*names, *(row["y"] for row in rows if row["y"] is not None)]


def _among_parquet_columns(path: str, names: list[str]) -> list[str] | None:
    """The columns that any of the names may mean; None for a file that is not Parquet."""
    from stratopt.base.name_matching import matches
    from stratopt.files.parquet_files import is_parquet
    from stratopt.frames.pieces import ParquetPieces

    if not is_parquet(os.path.expanduser(path)):
        return None
    header = list(map(str, ParquetPieces(path).header.columns))
    return [header[place] for name in names for place in matches(header, name)]


class Learned(NamedTuple):
    """What to design on, once any model has been learned."""

    frame: Any
    x: Any
    options: dict[str, Any]
    where: list[str]  # which picks that frame out of its file


@dataclass(frozen=True)
class _HistoryFile:
    history: str | None = flag("A file of earlier data to learn a model from.", "History")


@dataclass(frozen=True)
class Earlier(PanelFlags, _HistoryFile):
    """Earlier data: in a file of its own, or as the periods of the command's file."""

    @property
    def panel(self) -> PanelFlags:
        return PanelFlags(
            **{name: value for name, value in vars(self).items() if name != "history"}
        )

    @property
    def is_learning(self) -> bool:
        return self.history is not None or self.is_given

    def check(self) -> None:
        if not self.is_learning and (idle := list(given(self))):
            raise InputError(f"{flag_of(idle[0])} is for a panel. Give --period or --periods too.")

    def needed(self, path: str, x: Any, labels: list[str], options: dict[str, Any]) -> Any:
        """The columns to read of the command's file; None for all."""
        from stratopt.requests.study import is_by_variable

        if x is None or (self.is_given and self.history is None):
            return None
        columns = [*as_list(x), *labels, options.get("certainty")]
        if self.history is None:  # or else the study variables and the weight are of that file
            modelled = options["model"] if is_by_variable(options.get("model")) else {}
            variables = [*as_list(options.get("y")), *_limited(options)]
            columns += [options.get("weight"), *(y for y in variables if y not in modelled)]
        if not isinstance(keys := options.get("domain_cv"), dict):
            return columns
        # Each key is a domain's label, or else a variable.
        found = _among_parquet_columns(path, [key[0] for key in keys if len(key) == 1])
        return None if found is None else [*columns, *found]

    def learned(
        self, frame: Any, x: Any, by: list[str] | None, reading: Reading, options: dict[str, Any]
    ) -> Learned:
        """Where there is earlier data, --y and --weight are columns of that."""
        from stratopt.models.learner import closest_size

        if not self.is_learning:
            return Learned(frame, x, options, [])
        if "model" in options:
            raise InputError("Give --model or the data to learn one from, not both.")
        earlier, panel, options = frame, self.panel, dict(options)
        if self.history is not None:
            earlier = replace(reading, where=None, sheet=None).read(self.history, as_text=True)
        how = {"weight": options.pop("weight", None), "missing": options.get("missing"), "by": by}
        variables, sizes = [*as_list(options.get("y")), *_limited(options)], as_list(x)
        if len(variables) < 2 and len(sizes) < 2 and not _limited(options):
            options["model"] = learn(earlier, x, panel, y=options.pop("y", None), **how)
        else:
            options["model"] = {
                y: learn(earlier, closest_size(earlier, sizes, y), panel, y=y, **how)
                for y in dict.fromkeys(variables or sizes)
            }
        if self.history is not None:
            return Learned(frame, x, options, [])
        frame, x, where = last_period(frame, x, panel)
        return Learned(frame, x, options, where)

    def read(
        self, path: str, x: Any, by: list[str] | None, reading: Reading, options: dict[str, Any]
    ) -> Learned:
        """The file's frame in memory, and any model from the earlier data."""
        columns = self.needed(path, x, by or [], options)
        frame = reading.read(path, columns, as_text=bool(by) or self.is_given)
        return self.learned(frame, x, by, reading, options)
