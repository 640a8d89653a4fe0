"""Each limit of a design, beside the CV that it reaches."""

from typing import Any

from stratopt.frames.labels import label_columns
from stratopt.requests.goal import TARGETS

from .record import DesignRecord, Sections


def limit_rows(design: DesignRecord) -> list[dict[str, Any]]:
    """A row for each limit: `y`, `labels` (None for all), `cv`, `limit` and `price`.

    With no limit on precision, there is one row for the design's CV.
    """
    sections, settings = Sections.of(design), design.settings
    if sections.precision:
        return list(sections.precision)
    everywhere = [None] * len(settings.get("by", ()))
    found: list[tuple[Any, ...]]
    if sections.proxy_cvs:
        found = [(y, everywhere, cv, None) for y, cv in sections.proxy_cvs.items()]
    else:
        y = settings.get("y") or (settings.get("model") or {}).get("y") or settings.get("x")
        cv = sections.omission.rrmse if sections.omission else design.cv
        has_target = settings.keys() & {*TARGETS}
        found = [(y, everywhere, cv, settings.get("cv"))] if has_target else []
        rated = [domain for domain in sections.domains if domain["domain_cv"] is not None]
        found += [(y, domain["labels"], domain["cv"], domain["domain_cv"]) for domain in rated]
    return [
        dict(zip(("y", "labels", "cv", "limit", "price"), (*row, None), strict=True))
        for row in found
    ]


def domain_names(design: DesignRecord) -> list[str]:
    """The columns that the rows' labels are of."""
    return list(Sections.of(design).domain_columns or design.settings.get("by", ()))


def precision_columns(design: DesignRecord) -> dict[str, list[Any]]:
    rows, figures = limit_rows(design), ("cv", "limit", "price")
    names = label_columns(domain_names(design), ("y", *figures))
    labels = {name: [row["labels"][k] for row in rows] for k, name in enumerate(names)}
    return {
        "y": [row["y"] for row in rows],
        **labels,
        **{k: [row[k] for row in rows] for k in figures},
    }
