"""What is to be estimated, and how its uncertainty is to be stated."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..options import as_list, choice, number

TABLES = ("table", "count")
STATS = ("mean", "total", "proportion", "variance", "quantile", "ratio", *TABLES)
ESTIMATORS = ("difference", "ratio", "regression")
_QUARTILES = (0.25, 0.5, 0.75)


@dataclass(frozen=True)
class Request:
    stat: str
    quantiles: tuple[float, ...]
    estimator: str | None
    confidence: float
    interval: str
    side: str
    single_unit: str
    x_total: float = 0.0

    @property
    def interval_name(self) -> str:
        scale = {"proportion": " (logit)", "table": " (logit)", "quantile": " (Woodruff)"}
        return self.interval + scale.get(self.stat, "")


def _check_quantiles(stat: str, quantile: Any) -> tuple[float, ...]:
    if stat != "quantile":
        if quantile is not None:
            raise InputError(f"quantile goes with stat='quantile', not with stat={stat!r}.")
        return ()
    shares = as_list(quantile) or _QUARTILES
    return tuple(number("quantile", share, above=0, below=1) for share in shares)


def _check_second_column(stat: str, estimator: str | None, x: Hashable | None) -> None:
    if estimator is not None:
        choice("estimator", estimator, ESTIMATORS)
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
    elif x is not None:
        raise InputError(
            f"x has no part in a plain {stat}. Leave it out, or use it with stat='ratio' or with "
            f"an estimator: {', '.join(ESTIMATORS)}."
        )


def check_request(
    *,
    stat: str,
    quantile: Any,
    x: Hashable | None,
    estimator: str | None,
    confidence: float,
    interval: str,
    side: str,
    single_unit: str,
) -> Request:
    _check_second_column(choice("stat", stat, STATS), estimator, x)
    return Request(
        stat=stat,
        quantiles=_check_quantiles(stat, quantile),
        estimator=estimator,
        confidence=number("confidence", confidence, above=0, below=1),
        interval=choice("interval", interval, ("t", "normal")),
        side=choice("side", side, ("both", "lower", "upper")),
        single_unit=choice("single_unit", single_unit, ("error", "adjust", "average", "certainty")),
    )
