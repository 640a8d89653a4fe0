"""An axis on which skewed values, zeros and negatives can all be seen."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from stratopt.base.array_types import Floats

from .canvas import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LOOKED_AT = 100_000  # values that choose a scale; more would take longer and seldom change it
_SKEWED = 12  # ranges past this many interquartile ranges; a million normal values span 8
_SUFFIXES = ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"))


def tick_text(value: float, _: object = None) -> str:
    """Short, but never rounded so far that two ticks read the same."""
    plain = f"{value + 0.0:,.12g}"
    for unit, suffix in _SUFFIXES:
        if max(unit, 1e4) <= abs(value) < 1e15:
            return min(plain, f"{value / unit:.12g}{suffix}", key=len).replace("-", "−")
    return plain.replace("-", "−")


def weighted_quantiles(values: Floats, weights: Floats | None, shares: list[float]) -> Floats:
    """The least value with at least each share at or below it, as `estimate` defines them."""
    order = np.argsort(values)
    reached = np.cumsum(np.ones(len(values)) if weights is None else weights[order])
    ranks = np.searchsorted(reached / reached[-1], np.array(shares) - 1e-12)
    return np.asarray(values[order[ranks]])


@dataclass(frozen=True)
class Scale:
    name: Literal["linear", "log", "asinh"]
    width: float = 1.0  # within which asinh is nearly linear

    @classmethod
    def of(cls, values: Floats, weights: Floats | None = None) -> "Scale":
        low, high = float(values.min()), float(values.max())
        some = slice(None, None, len(values) // _MOST_LOOKED_AT + 1)
        shares = None if weights is None else weights[some]
        first, third = weighted_quantiles(values[some], shares, [0.25, 0.75])
        if high - low <= _SKEWED * (third - first):
            return cls("linear")
        return cls.wide(np.append(values[some], [low, high]))

    @classmethod
    def wide(cls, values: Floats) -> "Scale":
        """Logarithmic, if the values span enough for that to help."""
        sizes = np.abs(values[values != 0])
        if not len(sizes) or sizes.max() < 30 * sizes.min():
            return cls("linear")
        if values.min() > 0:
            return cls("log")
        small = max(float(np.quantile(sizes, 0.05)), float(sizes.max()) * 1e-30)
        return cls("asinh", 10.0 ** math.floor(math.log10(small)))

    def forward(self, values: Any) -> Floats:
        values = np.asarray(values, np.float64)
        if self.name == "linear":
            return np.asarray(values)
        return np.asarray(np.log(values) if self.name == "log" else np.arcsinh(values / self.width))

    def inverse(self, places: Any) -> Floats:
        places = np.asarray(places, np.float64)
        if self.name == "linear":
            return np.asarray(places)
        return np.asarray(np.exp(places) if self.name == "log" else np.sinh(places) * self.width)

    def padded(self, low: float, high: float, share: float = 0.03) -> Floats:
        start, stop = self.forward([low, high])
        margin = max(share * (stop - start), 1e-12 * abs(stop)) if stop > start else 0.0
        margin = margin or max(0.5, 1e-3 * abs(stop))
        return self.inverse([start - margin, stop + margin])

    def edges(self, values: Floats, bins: int) -> Floats:
        """The edges of bins equally wide on this scale, with the extremes inside the outer ones."""
        low, high = float(values.min()), float(values.max())
        if self.name == "linear" and high - low < 1e6 and (values == np.floor(values)).all():
            step = max(math.ceil((high - low + 1) / bins), 1)  # as many whole numbers in each
            if abs(high) < 1e15:
                return low - 0.5 + step * np.arange((high - low) // step + 2)
        ends = self.forward(self.padded(low, high, 0.5 / bins))
        return self.inverse(np.linspace(ends[0], ends[1], bins + 1))

    def title(self, name: object) -> str:
        hints = {"linear": "", "log": " (log scale)", "asinh": " (log scale, linear near 0)"}
        return shortened(name) + hints[self.name]

    def _ticks(self, low: float, high: float, most: int) -> list[float]:
        least = low if self.name == "log" else self.width
        powers = range(math.floor(math.log10(least)), math.ceil(math.log10(max(-low, high))) + 1)
        room, ticks = float(np.ptp(self.forward([low, high]))) / most, []
        for digits in ((1,), (1, 2, 5)):
            sizes = [float(f"{digit}e{power}") for power in powers for digit in digits]
            kept = [0.0] if self.name == "asinh" else []
            for size in sizes:
                if size >= least and (not kept or np.ptp(self.forward([kept[-1], size])) >= room):
                    kept.append(size)
            ticks = sorted(tick for tick in {*kept, *(-k for k in kept)} if low <= tick <= high)
            if len(ticks) >= 3:
                break
        return ticks if len(ticks) > 1 else [float(f"{t:.2g}") for t in np.linspace(low, high, 5)]

    def apply(self, ax: "Axes", ends: Any, side: Literal["x", "y"] = "x") -> None:
        from matplotlib import ticker

        low, high = float(ends[0]), float(ends[-1])
        options = {"linear_width": self.width} if self.name == "asinh" else {}
        getattr(ax, f"set_{side}scale")(self.name, **options)
        getattr(ax, f"set_{side}lim")(low, high)
        axis = ax.xaxis if side == "x" else ax.yaxis
        if self.name == "linear":
            long = max(-low, high) > 1e3 * (high - low)  # the ticks then need many digits
            axis.set_major_locator(ticker.MaxNLocator(3 if long else 6, steps=[1, 2, 5, 10]))
        else:
            axis.set_major_locator(ticker.FixedLocator(self._ticks(low, high, 11)))
        axis.set_minor_locator(ticker.NullLocator())
        axis.set_major_formatter(ticker.FuncFormatter(tick_text))


LINEAR, LOG = Scale("linear"), Scale("log")
