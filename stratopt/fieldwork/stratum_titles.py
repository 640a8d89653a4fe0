"""A stratum's number with its domain or category, as people know it."""

from collections.abc import Iterable, Mapping
from typing import Any

from stratopt.frames.labels import label_text


def stratum_titles(design: Mapping[str, Any], strata: Iterable[Any]) -> list[str]:
    """Each stratum's name for messages, such as "7 (North)"; without labels, its number."""
    columns = design["details"].get("label_columns", ())
    labels = {str(row["stratum"]): label_text(row[k] for k in columns) for row in design["table"]}
    return [f"{h} ({labels[str(h)]})" if labels.get(str(h)) else str(h) for h in strata]
