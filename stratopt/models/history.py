"""`History`: a model of next period's values, learned from earlier ones."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.array_types import Floats
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, percent, printable, short_number, table_text
from stratopt.base.json_file import check_format, read_json, schema_fault, write_json
from stratopt.frames.labels import Label, label_key

from .curve import Curve

LEAST_SCORED = 3  # periods: with fewer, their spread says next to nothing


class Track(NamedTuple):
    """For each earlier period, the log of what was realised over what was expected."""

    cvs: tuple[float, ...] = ()
    totals: tuple[float, ...] = ()


@dataclass(frozen=True, repr=False)
class History:
    """The mean and spread of y at each x. `fit_history` makes one; docs/history.md explains it."""

    x: str
    y: str
    pairs: int
    curve: Curve
    track: Track = Track()  # noqa: RUF009
    periods: tuple[Label, ...] = ()  # whose frames it learned from; none for pairs on one row
    lag: int = 1
    new_share: float = 0.0  # of the later total, in units that the frame lacked
    by: tuple[str, ...] = ()
    domains: tuple[tuple[tuple[str, ...], Curve, Track], ...] = ()

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of y."""
        mean, sd = self.curve.at(np.atleast_1d(np.asarray(x, np.float64)))
        return mean, sd * sd

    def to_dict(self) -> dict[str, Any]:
        def parts(curve: Curve, track: Track) -> dict[str, Any]:
            return {name: list(values) for name, values in (vars(curve) | track._asdict()).items()}

        plain = {name: getattr(self, name) for name in ("x", "y", "pairs", "lag", "new_share")}
        return {
            "name": "history",
            **plain,
            "periods": list(self.periods),
            "by": list(self.by),
            **parts(self.curve, self.track),
            "domains": [
                {"labels": list(labels), **parts(curve, track)}
                for labels, curve, track in self.domains
            ],
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "History":
        def parts(stored: dict[str, Any]) -> tuple[Curve, Track]:
            curve = Curve(*(tuple(stored[name]) for name in ("sizes", "means", "sds")))
            track = Track(tuple(stored["cvs"]), tuple(stored["totals"]))
            is_whole = len({*map(len, vars(curve).values())}) == len({*map(len, track)}) == 1
            if not is_whole or (np.diff(curve.sizes) <= 0).any():
                raise InputError("The model is damaged: its lists do not match. Fit it again.")
            return curve, track

        if fault := schema_fault(content, "model"):
            raise InputError(f"The model is damaged: {fault}. Fit it again.")
        return cls(
            content["x"],
            content["y"],
            content["pairs"],
            *parts(content),
            periods=tuple(content["periods"]),
            lag=content["lag"],
            new_share=content["new_share"],
            by=tuple(content["by"]),
            domains=tuple(
                (tuple(domain["labels"]), *parts(domain)) for domain in content["domains"]
            ),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        write_json(model_document(self), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "History":
        content = read_json(path, "model")
        check_format(content, "model", "model")
        return cls.from_dict(content["model"])

    def __repr__(self) -> str:
        source = counted(self.pairs, "pair")
        if self.periods:
            first, last = self.periods[0], self.periods[-1]
            frames = f"frames of {first} to {last}" if first != last else f"frame of {first}"
            source += f": the {frames}, {counted(self.lag, 'period')} on"
        titles = (self.x, "mean", "sd")
        step = len(self.curve.sizes) // 12 + 1
        cells = {
            title: [short_number(value, 4) for value in column[::-step][::-1]]
            for title, column in zip(titles, vars(self.curve).values(), strict=True)
        }
        lines = [
            printable(f"{'Later ' if self.periods else ''}{self.y} given {self.x}, from {source}"),
            "",
            table_text(cells),
            "",
        ]
        if self.domains:
            counted_domains = f"{counted(len(self.domains), 'domain')} of {' by '.join(self.by)}"
            lines.append(
                printable(
                    f"Each of {counted_domains} has its own curve, drawn towards the others'."
                )
            )
        if self.new_share:
            lines.append(f"Units new to the frame held {percent(self.new_share)} of the total.")
        if self.periods:
            lines.append(f"Assurance can draw on {counted(len(self.track.cvs), 'scored period')}.")
        return "\n".join(lines).rstrip()


def model_document(model: History) -> dict[str, Any]:
    return {"format": 1, "model": model.to_dict()}


def in_domain(model: Any, by: Sequence[str], labels: Sequence[Label]) -> Any:
    """A domain's own model, if it has one; any other model as it is."""
    if not isinstance(model, History) or not model.by or not set(model.by) <= set(by):
        return model
    key = label_key(labels[list(by).index(name)] for name in model.by)
    domain = next(
        (entry for entry in model.domains if entry[0] == key), (key, model.curve, model.track)
    )
    return replace(model, curve=domain[1], track=domain[2], by=(), domains=())


def safety_factor(model: Any, assurance: float, measure: str) -> float:
    """What to divide a limit by: a one-sided t prediction limit of the earlier periods' ratios."""
    from scipy.special import stdtrit

    if not isinstance(model, History) or not model.periods:
        raise InputError("assurance needs a model that fit_history learned from a panel.")
    ratios, count = np.array(model.track.cvs), len(model.track.cvs)
    if count < LEAST_SCORED:
        needed = LEAST_SCORED + 2 * model.lag
        raise InputError(
            f"assurance needs a panel of at least {needed} periods in a row, so that "
            f"{LEAST_SCORED} can be scored, and this one scores {count}. Give more, or omit it."
        )
    if measure == "margin":  # which, unlike a CV, grows with the total
        ratios += model.track.totals
    reach = stdtrit(count - 1, assurance) * ratios.std(ddof=1) * math.sqrt(1 + 1 / count)
    return max(math.exp(max(ratios.mean(), 0.0) + reach), 1.0)
