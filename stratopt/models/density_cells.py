"""The mass of a density in each cell of a grid, and the mean and variance of y there."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from stratopt.base.array_types import Floats
from stratopt.base.checks import check_magnitude
from stratopt.base.errors import InputError

from .forms import Linear, LogLinear, Model, RandomReplacement, conditional_moments, survival_of

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_OCTAVES = 240  # an infinite tail is followed through this many doublings
_HALVINGS = np.exp2(-np.arange(1.0, 21))

Integral = Callable[..., Any]


class DensityCells(NamedTuple):
    mass: Floats
    mean: Floats
    variance: Floats


def _gamma(z: Floats, k: float, shape: float) -> Any:
    return special.poch(shape, k) * special.gammainc(shape + k, z)


def _normal(z: Floats, k: float) -> Any:
    density, mass = np.exp(-z * z / 2) / np.sqrt(2 * np.pi), special.ndtr(z)
    return {0: mass, 1: -density, 2: mass - np.where(np.isinf(z), 0, z) * density}.get(int(k))


def _triangular(z: Floats, k: float, mode: float) -> Any:
    low, high = np.minimum(z, mode), np.maximum(z, mode)
    rising = 2 * low ** (k + 2) / ((k + 2) * mode) if mode > 0 else 0.0
    falling = high ** (k + 1) / (k + 1) - high ** (k + 2) / (k + 2)
    return rising + (2 * falling / (1 - mode) if mode < 1 else 0.0)


# Antiderivatives of z**k f(z), for each family in scipy's standard form.
_INTEGRALS: dict[str, Integral] = {
    "weibull_min": lambda z, k, c: special.gamma(1 + k / c) * special.gammainc(1 + k / c, z**c),
    "gamma": _gamma,
    "expon": lambda z, k: _gamma(z, k, 1.0),
    "chi2": lambda z, k, df: 2.0**k * _gamma(z / 2, k, df / 2),
    "lognorm": lambda z, k, s: np.exp((k * s) ** 2 / 2) * special.ndtr(np.log(z) / s - k * s),
    "pareto": lambda z, k, b: b * special.boxcox(z, k - b),
    "uniform": lambda z, k: z ** (k + 1) / (k + 1),
    "beta": lambda z, k, a, b: (
        special.poch(a, k) / special.poch(a + b, k) * special.betainc(a + k, b, z)
    ),
    "triang": _triangular,
    "norm": _normal,
}


def no_variance() -> InputError:
    return InputError(
        "This distribution has no finite variance on that range, or a tail too heavy to "
        "integrate, so no stratification is best. Give a finite support, away from any pole."
    )


def parameters(dist: Any) -> dict[str, float]:
    """The shapes, then loc and scale."""
    names = [*(dist.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    values = {"loc": 0.0, "scale": 1.0, **dict(zip(names, dist.args, strict=False)), **dist.kwds}
    return {name: float(values[name]) for name in names}


def merge_cells(cells: DensityCells, starts: Any) -> DensityCells:
    """Join the cells from each start to the next."""
    group = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(cells.mass)))
    mass = np.bincount(group, cells.mass, len(starts)).astype(np.float64)
    share = cells.mass / np.where(mass > 0, mass, 1.0)[group]
    mean = np.bincount(group, share * cells.mean, len(starts)).astype(np.float64)
    spread = cells.variance + (cells.mean - mean[group]) ** 2
    return DensityCells(
        mass, mean, np.bincount(group, share * spread, len(starts)).astype(np.float64)
    )


def _refuse_poles(cells: DensityCells) -> None:
    """Refuse a y with a pole at a finite end, where a sliver holds much of its second moment."""
    with np.errstate(over="ignore", invalid="ignore"):
        second = cells.mean**2 + cells.variance
        total = cells.mass @ second
    for end in (0, -1):
        if cells.mass[end] * second[end] > 1e-5 * total and cells.mass[end] < 1e-15:
            raise no_variance()


class Density:
    """A frozen scipy.stats distribution of x on a range, and a model of y given x."""

    def __init__(self, dist: Any, low: float, high: float, model: Model | None) -> None:
        self.dist, self.low, self.high = dist, low, high
        self.median = float(dist.median())
        self.mass = float(self._masses(np.array([low, high]))[0])
        if not self.mass > 1e-100:
            raise InputError("The distribution has no mass on that support. Check both.")
        check_magnitude("The distribution", *self.quantiles(np.array([0.01, 0.99])))
        self.model: Model = Linear(0, 1, 0)
        self.overall = (0.0, 0.0)
        self.closed_form = False
        if isinstance(model, RandomReplacement):
            whole = merge_cells(self.cells(self.grid(400)), [0])
            self.overall = float(whole.mean[0]), float(whole.variance[0])
        self.model = model or self.model
        self.closed_form = self._has_closed_form()

    @np.errstate(divide="ignore")  # some families reach 0 by way of log(0)
    def quantiles(self, shares: Floats, from_top: bool = False) -> Floats:
        """The points with these shares of the range's mass below them, or above them."""
        below, above = (1 - shares, shares) if from_top else (shares, 1 - shares)
        if self.low > self.median or (from_top and self.high > self.median):
            return np.asarray(self.dist.isf(self.dist.sf(self.high) + above * self.mass))
        return np.asarray(self.dist.ppf(self.dist.cdf(self.low) + below * self.mass))

    def grid(self, count: int) -> Floats:
        """Edges that are close in probability, close in x, and reach far into both tails."""
        tails = np.geomspace(1e-13, 0.1, max(count // 5, 40))
        middle = self.quantiles(np.linspace(0, 1, count // 3 + 2)[1:-1])
        points = np.concatenate(
            (self.quantiles(tails), middle, self.quantiles(tails, from_top=True))
        )
        points = points[np.isfinite(points)]
        points = np.concatenate((points, np.linspace(points.min(), points.max(), count // 4)))
        inner, reach = (points.min(), points.max()), np.ptp(points)
        for edge, end in zip(inner, (self.low, self.high), strict=True):
            # A finite end may lie far past the last quantile, or at a pole of the model.
            if np.isfinite(end) and edge != end:
                outward = edge + np.copysign(reach, end - edge) * np.exp2(np.arange(-8, _OCTAVES))
                points = np.concatenate((points, outward, end + (edge - end) * _HALVINGS))
        return self.with_ends(points)

    def with_ends(self, points: Floats) -> Floats:
        inner = np.unique(points[(points > self.low) & (points < self.high)])
        return np.concatenate(([self.low], inner, [self.high]))

    @np.errstate(all="ignore")
    def _masses(self, edges: Floats) -> Floats:
        split = max(int(np.searchsorted(edges, self.median, "right")), 1)
        lower, upper = self.dist.cdf(edges[:split]), self.dist.sf(edges[split - 1 :])
        return np.asarray(np.maximum(np.concatenate((np.diff(lower), -np.diff(upper))), 0.0))

    def _has_closed_form(self) -> bool:
        model, family = self.model, self.dist.dist.name
        if (
            family not in _INTEGRALS
            or not isinstance(model, Linear | LogLinear)
            or self.mass < 1e-3
        ):
            return False
        *_, loc, _ = parameters(self.dist).values()
        first, third = self.quantiles(np.array([0.25, 0.75]))
        if third - first < 1e-2 * abs(third - loc):  # raw moments would cancel
            return False
        power = model.power if isinstance(model, Linear) else model.slope
        return (isinstance(model, Linear) and power == 0) or (
            power > 0 and loc == 0 and family != "norm"
        )

    def _integrate(self, edges: Floats) -> DensityCells:
        *shapes, loc, scale = parameters(self.dist).values()
        z = np.clip((edges - loc) / scale, *self.dist.dist.support(*shapes))
        model = self.model
        assert isinstance(model, Linear | LogLinear)
        if isinstance(model, Linear):  # y = level + slope z**k, with error variance noise z**g
            level, slope, k = model.intercept + model.slope * loc, model.slope * scale, 1.0
            noise, g = model.error_variance * scale**model.power, model.power
        else:
            level, k, g = 0.0, model.slope, 2 * model.slope
            slope = np.exp(model.intercept + model.error_variance / 2) * scale**k
            noise = slope**2 * np.expm1(model.error_variance)
        with np.errstate(all="ignore"):
            mass, first, second, error = (
                np.diff(_INTEGRALS[self.dist.dist.name](z, power, *shapes))
                for power in (0.0, k, 2 * k, g if noise else 0.0)
            )
            if not np.isfinite(second + error).all():
                raise no_variance()
            # Rounding can leave a nearly empty cell with a mean outside it.
            filled = np.where(mass > 0, mass, np.inf)
            mean = np.clip(first / filled, z[:-1] ** k, z[1:] ** k)
            variance = slope**2 * np.maximum(second / filled - mean**2, 0) + noise * error / filled
        return DensityCells(np.maximum(mass, 0), level + slope * mean, np.maximum(variance, 0))

    def _quadrature(self, edges: Floats, masses: Floats | None) -> DensityCells:
        half = np.diff(edges)[:, None] / 2
        x = edges[:-1, None] + half * (1 + _NODES)
        with np.errstate(all="ignore"):
            weights = np.nan_to_num(self.dist.pdf(x), posinf=0.0) * half * _WEIGHTS
        if masses is not None:  # exact, where the density has a pole, a kink or a jump
            weights[weights.sum(axis=1) == 0] = 1.0
            weights *= (masses / weights.sum(axis=1))[:, None]
        mean, variance, used = np.zeros(x.shape), np.zeros(x.shape), weights > 0
        mean[used], variance[used] = conditional_moments(self.model, x[used], self.overall)
        points = DensityCells(weights.ravel(), mean.ravel(), variance.ravel())
        with np.errstate(over="ignore", invalid="ignore"):
            return merge_cells(points, np.arange(0, x.size, len(_NODES)))

    def _tail(self, start: float, reach: float) -> DensityCells:
        """The cell from `start` to infinity on the side of `reach`."""
        edges = start + reach * (np.exp2(np.arange(-8, _OCTAVES)) - 2.0**-8)
        cells = self._quadrature(np.sort(edges), None)
        with np.errstate(over="ignore", invalid="ignore"):
            second = (cells.mass * (cells.mean**2 + cells.variance))[:: 1 if reach > 0 else -1]
        reached = second[: max(np.count_nonzero(cells.mass), 1)]
        if not np.isfinite(second).all() or (
            len(reached) > 60 and reached[-10:].sum() > 1e-6 * second.sum()
        ):
            raise no_variance()
        return merge_cells(cells, [0])

    def _approximate(self, edges: Floats) -> DensityCells:
        finite = edges[np.isfinite(edges)]
        parts, reach = [self._quadrature(finite, self._masses(finite))], finite[-1] - finite[0]
        _refuse_poles(parts[0])
        if np.isinf(edges[0]):
            parts.insert(0, self._tail(finite[0], -reach))
        if np.isinf(edges[-1]):
            parts.append(self._tail(finite[-1], reach))
        return DensityCells(*map(np.concatenate, zip(*parts, strict=True)))

    def cells(self, edges: Floats) -> DensityCells:
        """The mass, and the mean and variance of y, between each edge and the next.

        `edges` runs from the range's lower end to its upper end, and includes a `grid`.
        """
        cells = self._integrate(edges) if self.closed_form else self._approximate(edges)
        if not np.isfinite(cells.variance).all():
            raise no_variance()
        p = np.mean(survival_of(self.model))
        return DensityCells(
            cells.mass, p * cells.mean, p * (cells.variance + (1 - p) * cells.mean**2)
        )


def frozen_distribution(stored: dict[str, Any]) -> Any:
    """The distribution in a design's settings, unless scipy.stats lacks its family."""
    from scipy import stats

    parameters = dict(stored)
    family = getattr(stats, str(parameters.pop("name")), None)
    return family(**parameters) if isinstance(family, stats.rv_continuous) else None
