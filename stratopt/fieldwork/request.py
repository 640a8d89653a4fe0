"""What a sample's weights rest on. `estimate` documents each option."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from stratopt.base.checks import Columns
from stratopt.base.errors import InputError

from .known_sizes import Sizes

SingleUnit = Literal["error", "adjust", "average", "certainty"]
Treatment = Literal["error", "reweight", "drop", "ratio"]
FILLED_STATS = ("mean", "total", "ratio")  # those that missing="ratio" serves


@dataclass(frozen=True, kw_only=True)
class Weighting:
    stratum: Columns | None = None
    stratum_size: Sizes | None = None
    weight: Hashable | None = None
    population_size: float | None = None
    fpc: bool | None = None  # None applies the correction, with a notice if a size is not whole
    prefix: str | None = None
    status: Hashable | None = None
    codes: Mapping[Any, str] | None = None
    post_stratum: Columns | None = None
    post_stratum_size: Sizes | None = None
    missing: Treatment = "error"

    @property
    def counts_units(self) -> bool:
        """Whether sizes are numbers of units, so that the finite population correction applies."""
        if self.fpc not in (None, True, False):
            raise InputError(f"fpc must be True or False, not {self.fpc!r}.")
        return self.fpc is None or bool(self.fpc)
