"""How often intervals cover. docs/audit.md and docs/estimation.md give these figures."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import hypergeom, lognorm

import stratopt as so

LEVEL = 0.95
RATES = (0.001, 0.005, 0.02, 0.05, 0.1)
LEDGERS, SAMPLES = 20, 100  # of each ledger, which has its own errors
AMOUNT_INTERVALS, SHARE_INTERVALS = ("t", "normal", "satterthwaite", "gamma"), ("t", "beta")


@pytest.fixture(autouse=True)
def _no_notices():
    with warnings.catch_warnings(action="ignore", category=so.StratoptWarning):
        yield


@pytest.mark.parametrize("min_n", [2, 5])
@pytest.mark.parametrize("basis", ["on x", "from fit_history"])
def test_coverage_in_domains(figure, shared, basis, min_n):
    panel = pd.read_csv(shared / "data/ibge/corn_2000_2024_12states.csv")
    years = panel.pivot(index=["uf", "ibge_code"], columns="year", values="production_t")
    frame, model = years[[2018, 2019]].set_axis(["x", "y"], axis=1).dropna().reset_index(), None
    if basis == "from fit_history":
        known = panel[panel["year"] <= 2018]
        model = so.fit_history(known, "production_t", id="ibge_code", period="year", by="uf")
    design = so.stratify_domains(frame, "x", "uf", strata=4, n=500, min_n=min_n, model=model)
    for interval in ("t", "satterthwaite"):
        table = so.simulate(frame, design, "y", stat="total", by="uf", interval=interval, seed=1)
        coverage = 100 * table.coverage[table.sampling == "stratified"]
        figure(
            f"States' corn, a design {basis}, min_n = {min_n}: 95% {interval} intervals cover",
            coverage.mean(),
            "%",
            detail=f"{coverage.min():.0f}% in the worst state",
        )


def with_errors(book, stratum, table, random):
    """Columns of misstatements, and of flags, named for their kind and rate."""
    weight = (table.population_size / table.sample_size).where(~table.take_all, 0)
    worst = np.flatnonzero(stratum == (weight * table.upper).idxmax() + 1)
    worst = worst[np.argsort(-book[worst])]
    amounts, flags = {}, {}
    for rate in RATES:
        wrong = random.random(len(book)) < rate
        amounts["whole errors", rate] = book * wrong
        amounts["partial errors", rate] = book * wrong * random.random(len(book))
        aimed = worst[np.cumsum(book[worst]) <= rate * book.sum()]
        amounts["whole errors where they weigh most", rate] = book * np.isin(
            np.arange(len(book)), aimed
        )
        flags["anywhere", rate] = wrong
        flags["in the heaviest stratum", rate] = wrong & (stratum == weight.idxmax() + 1)
    return amounts, flags


def limits_of(sample, columns, stat, intervals, scale):
    """Rows of the limits' distances from the truth. Each end of a 90% interval is a 95% limit."""
    names = [str(key) for key in columns]
    values = {
        name: column[sample.index]
        for name, (column, _) in zip(names, columns.values(), strict=True)
    }
    sample = sample.assign(**values)
    for interval in intervals:
        table = so.estimate(sample, names, stat=stat, interval=interval, confidence=2 * LEVEL - 1)
        for (key, (_, truth)), row in zip(columns.items(), table.itertuples(), strict=True):
            holds = row.ci_low <= truth * (1 + 1e-12), row.ci_high >= truth * (1 - 1e-12)
            yield stat, interval, *key, *holds, (row.ci_high - row.estimate) / scale


def test_coverage_where_errors_are_rare(figure, shared):
    frame = pd.read_csv(shared / "data/frames/corporate_payments_2010.csv", usecols=["Amount"])
    frame = frame[frame.Amount > 0].reset_index(drop=True)
    design, book = so.stratify(frame, "Amount", strata=8, n=300), frame.Amount.to_numpy()
    random, rows = np.random.default_rng(0), []
    for ledger in range(LEDGERS):
        amounts, flags = with_errors(book, design.assign(frame), design.table, random)
        amounts = {key: (column, column.sum()) for key, column in amounts.items()}
        flags = {key: (column, column.mean()) for key, column in flags.items()}
        for seed in range(ledger * SAMPLES, (ledger + 1) * SAMPLES):
            sample = so.select(frame, design, seed=seed)
            rows += limits_of(sample, amounts, "total", AMOUNT_INTERVALS, book.sum())
            rows += limits_of(sample, flags, "proportion", SHARE_INTERVALS, 1)
    keys = ["stat", "interval", "errors", "rate"]
    found = (
        pd.DataFrame(rows, columns=[*keys, "lower", "upper", "width"]).groupby(keys).mean() * 100
    )
    rates = ", ".join(f"{rate:.1%}" for rate in RATES)
    for (stat, interval, errors), by_rate in found.groupby(keys[:3]):
        cover, width = (", ".join(f"{v:.1f}" for v in by_rate[name]) for name in ("upper", "width"))
        whole = "% of the book value" if stat == "total" else " points"
        figure(
            f"Least coverage of a 95% upper {interval} limit on the ledger's {stat}: {errors}",
            by_rate.upper.min(),
            "%",
            at_least=100 * LEVEL if interval in ("gamma", "beta") else None,
            detail=f"At rates of {rates}: covers {cover}%; {width}{whole} above the estimate. "
            f"The lower limit covers at least {by_rate.lower.min():.1f}%",
        )
    promised = found.query("interval in ('gamma', 'beta')")
    assert (promised[["lower", "upper"]] >= 100 * LEVEL).all(axis=None), promised


TWO_STRATA = [  # the size and the sample of each
    ((20_000, 30), (200, 30)),
    ((120_000, 28), (65_000, 270)),
    ((2000, 100), (2000, 100)),
    ((1000, 60), (300, 60)),
    ((300, 150), (100, 20)),
    ((5000, 200), (5000, 50)),
]


def exact_beta_coverage(strata):
    """Of each limit, for each pair of error rates up to 20%."""
    sizes, taken = np.transpose(strata)
    counts = [np.arange(min(n, n // 5 + 22) + 1) for n in taken]
    place = np.concatenate([np.arange(n) for n in taken])
    flags = {f"{a} {b}": place < np.repeat([a, b], taken) for a in counts[0] for b in counts[1]}
    sample = {"stratum": np.repeat([1, 2], taken), "stratum_size": np.repeat(sizes, taken), **flags}
    asked = {"stat": "proportion", "interval": "beta", "confidence": 2 * LEVEL - 1}
    low, high = so.estimate(sample, list(flags), **asked)[["ci_low", "ci_high"]].to_numpy().T
    for rates in itertools.product(np.r_[0, np.geomspace(0.001, 0.2, 40)], repeat=2):
        errors = np.rint(sizes * rates)
        chance = np.outer(*map(hypergeom.pmf, counts, sizes, errors, taken)).ravel()
        truth = errors.sum() / sizes.sum()
        yield from (1 - chance[low > truth].sum(), 1 - chance[high < truth].sum())


def test_exact_coverage_of_the_beta_limits(figure):
    """Past a few errors the limits are Korn and Graubard's own, which are approximate."""
    coverage = np.array(
        [covered for strata in TWO_STRATA for covered in exact_beta_coverage(strata)]
    )
    figure(
        "Least exact coverage of a 95% beta limit, in two strata with error rates up to 20%",
        100 * coverage.min(),
        "%",
        at_least=100 * LEVEL,
        detail=f"Below 95% in {np.mean(coverage < LEVEL):.2%} of {len(coverage):,} cases",
    )
    assert coverage.min() >= LEVEL - 0.01


def limits_and_doubts(sample, names, interval):
    """Each column's 95% lower and upper limit, and whether a notice says to use gamma instead."""
    for name in names:
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = so.estimate(
                sample, name, stat="proportion", interval=interval, confidence=2 * LEVEL - 1
            )
        is_doubted = any("Use interval='gamma'" in str(warning.message) for warning in caught)
        yield table.ci_low[0], table.ci_high[0], is_doubted


def test_coverage_where_the_largest_items_are_wrong(figure):
    """Strata by amount are then all right or all wrong, but for one."""
    book = lognorm.ppf((np.arange(5000) + 0.5) / 5000, 1.5, scale=150).round(2)
    shares = {f"top {percent}": percent / 100 for percent in range(14, 51, 2)}
    wrong = {name: np.arange(5000) >= round(5000 * (1 - share)) for name, share in shares.items()}
    frame, truth = pd.DataFrame({"book": book, **wrong}), np.array(list(shares.values()))
    plan = so.plan_audit(frame, "book", tolerable="3%", expected="0.5%", strata=6)
    samples = [so.select(frame, plan, seed=seed) for seed in range(1000)]
    for sample in samples:  # checking each record would take most of the time
        sample.attrs.clear()
    worst = {}
    for interval in ("beta", "gamma"):
        found = np.array([list(limits_and_doubts(sample, shares, interval)) for sample in samples])
        low, high, is_doubted = found.transpose(2, 0, 1)
        misses = np.array([low > truth, high < truth])
        worst[interval] = (misses & (is_doubted == 0)).mean(1).max()
        figure(
            f"Least coverage of a 95% {interval} limit where the largest 14% to 50% of items are "
            f"wrong, n = {plan.sample_size}",
            100 * (1 - misses.mean(1).max()),
            "%",
            detail=f"At most {worst[interval]:.1%} of samples miss without a notice",
        )
    assert max(worst.values()) <= 1 - LEVEL + 0.02
