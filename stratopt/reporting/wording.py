"""What was asked and what was proven, in words for a reader who did not make the design."""

from typing import Any

from stratopt.base.formatting import exact_number
from stratopt.base.limits import TOLERANCE
from stratopt.designs.design import Design
from stratopt.designs.record import Sections, StratumTable
from stratopt.models.history import History
from stratopt.planners.remake import asked
from stratopt.requests.goal import TARGET_OPTIONS
from stratopt.requests.options import OPTIONS

METHOD_NAMES = {
    "exact": "Exact search",
    "cumrootf": "Cumulative √f",
    "geometric": "Geometric progression",
    "lh": "Lavallée–Hidiroglou",
    "kozak": "Kozak's random search",
    "quantile": "Equal counts",
    "equal_width": "Equal widths",
    "given": "As given",
    "srs": "Simple random sampling",
    "neyman": "Neyman allocation",
    "optimal": "Neyman allocation with costs",
    "proportional": "Proportional allocation",
    "equal": "Equal allocation",
    "power": "Power allocation",
    "shares": "Shares as given",
    "sample_sizes": "Sample sizes as given",
    "grouped": "Cells grouped into strata",
    "ungrouped": "Every cell as a stratum",
    "grid": "Search on a grid",
    "tree": "Search over trees of cuts",
}
_TITLES = {
    "x": "Size variable",
    "by": "Domains",
    "stratum": "Strata defined by",
    "max_strata": "Strata that the cells are grouped into, at most",
    "within": "Cells are grouped within each",
    "strata": "Number of strata",
    "y": "Study variable",
    "weight": "Units that each row stands for",
    "certainty": "Column of certainty units",
    **{name: option.title for name, option in OPTIONS.items() if option.title},
    "rate": "Sampling fraction",
}


def _setting_text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(
            f"{key} {_setting_text(item)}" for key, item in value.items()
        ).removeprefix("name ")
    if isinstance(value, list):
        return ", ".join("unbounded" if item is None else _setting_text(item) for item in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return exact_number(value) if isinstance(value, float) else str(value)


def _model_text(stored: Any) -> str:
    if not isinstance(stored.get("name"), str):
        return "; ".join(f"{y}: {_model_text(model)}" for y, model in stored.items())
    if stored["name"] == "history":
        return repr(History.from_dict(stored)).partition("\n")[0]
    return _setting_text(stored)


def exact_percent(fraction: float) -> str:
    return f"{100 * fraction:.10g}%"


def _target(settings: dict[str, Any]) -> str:
    parts = []
    if "n" in settings:
        parts.append(f"a sample of {settings['n']:,}")
    if isinstance(settings.get("cv"), dict) or "limits" in settings:
        parts.append("the CVs that the table of limits gives")
    elif "cv" in settings:
        parts.append(f"a CV of at most {exact_percent(settings['cv'])}")
    if "margin" in settings:
        parts.append(
            f"a margin of at most ±{settings['margin']:,.15g} for the {settings['margin_of']}, "
            f"at {exact_percent(settings['confidence'])} confidence"
        )
    if "budget" in settings:
        overhead = settings["overhead"]
        fixed = f", of which {overhead:,.15g} is overhead" if overhead else ""
        parts.append(f"a budget of {settings['budget']:,.15g}{fixed}")
    if isinstance(domain_cv := settings.get("domain_cv"), dict):
        parts.append("the CVs that the table gives for each domain")
    elif domain_cv is not None:
        parts.append(f"a CV of at most {exact_percent(domain_cv)} in every domain")
    text = ", and ".join(parts)
    return text[:1].upper() + text[1:]


def request(design: Design) -> dict[str, str]:
    """The target, the limits that always bind, and every setting that is not at its default."""
    settings, changed = design.settings, asked(design)
    found = {"Target": _target(settings)}
    if design.kind not in ("categories", "summary"):
        found["Boundaries"] = METHOD_NAMES.get(design.method, design.method)
    found["Sample sizes"] = METHOD_NAMES.get(settings["allocation"], settings["allocation"])
    always = [name for name in ("min_n", "min_size") if settings.get(name) is not None]
    names = {*changed, *always} - {
        *TARGET_OPTIONS,
        "domain_cv",
        "limits",
        "allocation",
        "method",
        "boundaries",
    }
    for name in (*(known for known in _TITLES if known in names), *sorted(names - _TITLES.keys())):
        title = _TITLES.get(name, name.replace("_", " ").capitalize())
        if name == "strata" and "by" in settings:
            title = "Strata in each domain, at most"
        found[title] = (_model_text if name == "model" else _setting_text)(settings[name])
    return found


def meaning(design: Design) -> str:
    """What the verdict of `proof_text` does and does not say."""
    if design.gap is None:
        lack = "No bound was computed"
        if Sections.of(design).grid:
            lack = "No bound covers every tree"
        return (
            f"{lack}, so nothing is claimed about how close this design is to the "
            "best one. Its precision is still computed for the sample sizes in the table."
        )
    if not design.optimal:
        return (
            "The design meets what was asked, and no design within these settings can do better "
            "than the bound. One between the two may exist."
        )
    if design.criterion == "proportional_variance":
        covered = "every allowed set of boundaries, judged by that formula alone"
    elif design.kind == "boxes":
        covered = "every tree of cuts with this many boxes, and every set of whole sample sizes"
    elif "max_strata" in design.settings:
        covered = "every allowed grouping of these cells, and every set of whole sample sizes"
    elif design.kind in ("categories", "summary"):
        covered = "every allowed set of whole sample sizes for these strata, but no other strata"
    else:
        covered = (
            "every allowed way to cut the size variable into this many ranges, with equal values "
            "kept together, and every allowed set of whole sample sizes"
        )
    return (
        f"The search computed a bound that no design can beat, and this design meets it to within "
        f"one part in {1 / TOLERANCE:,.0f}. The bound covers {covered}. Other designs may tie. "
        "It says nothing about another number of strata, other limits or another kind of sampling."
    )


def assumptions(design: Design) -> list[str]:
    columns, variable = StratumTable(design), Sections.of(design).variable
    found = [
        "Units are drawn at random without replacement, separately in each stratum, and the total "
        "is estimated by weighting each unit by its stratum's size over its sample size."
    ]
    if variable == "summary":
        found.append("The standard deviations were supplied, and the precision is as good as they.")
    elif variable is None:
        found.append("No standard deviations were given, so the precision is not known.")
    if "response_rate" in columns:
        found.append("Units respond at the rates in the table, and at random within each stratum.")
    else:
        found.append("Every sampled unit responds and is measured without error.")
    if design.kind == "distribution":
        found.append("The population follows the stated distribution.")
    else:
        found.append(
            "The population is as it was listed; units that the list lacks are not covered."
        )
    if columns.has("take_none"):
        found.append(
            "No unit of the take-none stratum can be drawn. The CV leaves out the bias that causes."
        )
    return found
