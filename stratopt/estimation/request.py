"""What is to be estimated, and how its uncertainty is to be stated."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, get_args

from stratopt.base.checks import Columns, as_list, choice, number
from stratopt.base.errors import InputError
from stratopt.fieldwork.request import FILLED_STATS, SingleUnit, Weighting

Stat = Literal["mean", "total", "proportion", "variance", "quantile", "ratio", "table", "count"]
Estimator = Literal["difference", "ratio", "regression"]
Interval = Literal["t", "normal", "satterthwaite", "gamma", "beta"]
Side = Literal["both", "lower", "upper"]

TABLES = ("table", "count")
SHARES = ("proportion", "table")
MARKS = (*SHARES, "count")  # statistics of yes and no
_QUARTILES = (0.25, 0.5, 0.75)


def _check_quantiles(stat: str, quantile: Any) -> tuple[float, ...]:
    if stat != "quantile":
        if quantile is not None:
            raise InputError(f"quantile goes with stat='quantile', not with stat={stat!r}.")
        return ()
    shares = as_list(quantile) or _QUARTILES
    return tuple(number("quantile", share, above=0, below=1) for share in shares)


def _check_second_column(
    stat: str, estimator: str | None, x: Hashable | None, is_size: bool
) -> None:
    if estimator is not None:
        choice("estimator", estimator, Estimator)
        if stat not in ("mean", "total"):
            raise InputError(
                f"The {estimator} estimator gives a mean or a total, not stat={stat!r}. "
                "Change stat, or leave estimator out."
            )
        if x is None:
            raise InputError(f"The {estimator} estimator needs x, the column of book values.")
    elif stat == "ratio":
        if x is None:
            raise InputError("A ratio needs x, the column of its denominator.")
    elif x is not None and not is_size:
        raise InputError(
            f"x has no part in a plain {stat}. Leave it out, or use it with stat='ratio', "
            "interval='gamma', missing='ratio' or an estimator: "
            f"{', '.join(get_args(Estimator))}."
        )


def _check_interval(interval: str, stat: str, estimator: str | None) -> None:
    if interval == "beta" and stat not in SHARES:
        raise InputError(
            f"interval='beta' is for a proportion or a table, not stat={stat!r}. For amounts, use "
            "interval='gamma'."
        )
    if interval == "gamma" and stat not in ("mean", "total", *MARKS):
        raise InputError(
            f"interval='gamma' is for a total, a mean, a share or a count, not stat={stat!r}. Use "
            "interval='t'."
        )
    if interval == "gamma" and estimator not in (None, "difference"):
        raise InputError(
            f"interval='gamma' does not go with the {estimator} estimator. Give the errors as y "
            "with no estimator, or the audited values with estimator='difference'."
        )


@dataclass(frozen=True, kw_only=True)
class Statistic:
    stat: Stat = "mean"
    quantile: float | Sequence[float] | None = None
    x: Hashable | None = None
    estimator: Estimator | None = None
    confidence: float = 0.95
    interval: Interval = "t"
    side: Side = "both"
    single_unit: SingleUnit = "error"

    def __post_init__(self) -> None:
        stat, interval = (
            choice("stat", self.stat, Stat),
            choice("interval", self.interval, Interval),
        )
        _check_second_column(stat, self.estimator, self.x, self._takes_size())
        _check_interval(interval, stat, self.estimator)
        object.__setattr__(self, "quantile", _check_quantiles(self.stat, self.quantile) or None)
        number("confidence", self.confidence, above=0, below=1)
        choice("side", self.side, Side)
        choice("single_unit", self.single_unit, SingleUnit)

    def _takes_size(self) -> bool:
        return self.bounds_amounts

    @property
    def bounds_amounts(self) -> bool:
        """Whether it asks for a gamma limit on amounts, which needs their book values."""
        return self.interval == "gamma" and self.stat not in MARKS

    @property
    def bounds_audited_values(self) -> bool:
        """Whether it asks for a gamma limit where y is x less the errors."""
        return self.interval == "gamma" and self.estimator is not None

    @property
    def is_against_x(self) -> bool:
        return self.estimator is not None or self.stat == "ratio"

    @property
    def quantiles(self) -> list[float]:
        return as_list(self.quantile)

    @property
    def interval_name(self) -> str:
        scale = {"proportion": " (logit)", "table": " (logit)", "quantile": " (Woodruff)"}
        if self.interval in ("beta", "gamma"):
            return self.interval
        return self.interval + scale.get(self.stat, "")


@dataclass(frozen=True)
class EstimateRequest(Weighting, Statistic):
    sample: Any
    y: Columns
    _: KW_ONLY
    by: Columns | None = None
    x_total: float | Mapping[Any, float] | None = None
    frame: Any = None
    draw: Any = None
    post_variance: Literal["linear", "textbook"] = "linear"

    def _takes_size(self) -> bool:
        return self.bounds_amounts or self.missing == "ratio"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("post_variance", self.post_variance, ("linear", "textbook"))
        if self.missing == "ratio" and self.stat not in FILLED_STATS:
            raise InputError(
                f"missing='ratio' fills in amounts for a mean, total or ratio, and would distort "
                f"stat={self.stat!r}. Use missing='reweight'."
            )
        if self.interval == "gamma" and (self.missing == "ratio" or self.post_stratum is not None):
            raise InputError(
                "interval='gamma' rests on the errors that were seen and the weights of the draw. "
                "Leave missing='ratio' and post_stratum out."
            )
