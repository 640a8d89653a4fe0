"""Several study variables: their limits from a mapping or a table, and their models."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.formatting import listing
from stratopt.frames.columns import as_frame, find_column
from stratopt.frames.labels import group_rows, label_key, label_text
from stratopt.frames.pieces import Pieces
from stratopt.frames.units import names_columns
from stratopt.models.forms import Model, checked_model

from .goal import EVERY_DOMAIN, Goal, Limit, checked_cv
from .limits_table import domain_of, in_domains, read_limits


@dataclass(frozen=True)
class Study:
    variables: list[str]
    goal: Goal  # a limit with no variable is on the mean of their squared CVs
    domain_columns: list[str]
    models: dict[str, Model]
    stored: dict[str, Any]  # the options as a design's settings hold them
    domain_cv: Any = None  # as it was given

    @property
    def is_blend(self) -> bool:
        return self.goal.limits[0].variable is None


def is_by_variable(model: Any) -> bool:
    return isinstance(model, Mapping) and not isinstance(model.get("name"), str)


def _domain_limits(
    domain_cv: Any, variables: list[str], named: Callable[[Any], str | None]
) -> list[Limit]:
    """One CV for all; or by variable, for every domain; or by domain, for every variable."""
    if not hasattr(domain_cv, "items"):
        domain_cv = {} if domain_cv is None else {EVERY_DOMAIN: domain_cv}
    limits = []
    for key, value in domain_cv.items():
        if hasattr(value, "items"):
            raise InputError("domain_cv cannot be nested. For a variable in a domain, use limits.")
        labels, cv = label_key(as_list(key)), checked_cv("domain_cv", value)
        if len(labels) == 1 and (y := named(labels[0])) in variables:
            limits.append(Limit("cv", cv, variable=y, domain=EVERY_DOMAIN))
        else:
            limits += [Limit("cv", cv, variable=y, domain=labels) for y in variables]
    return limits


def _models(given: Any, variables: list[str]) -> dict[str, Model]:
    if not is_by_variable(given):
        if given is not None and len(variables) > 1:
            raise InputError(
                "With several variables, give model as a mapping from each one's name."
            )
        given = {variables[0]: given}
    models = {str(y): model for y, stated in given.items() if (model := checked_model(stated))}
    if unknown := sorted(models.keys() - set(variables)):
        raise InputError(f"model names {listing(unknown)}, which has no limit. Check the name.")
    return models


def _stored_domain_cv(domain_cv: Any) -> dict[str, Any]:
    if hasattr(domain_cv, "items"):
        return {"domain_cv": {label_text(as_list(k)): float(cv) for k, cv in domain_cv.items()}}
    return {} if domain_cv is None else {"domain_cv": float(domain_cv)}


def _overall(limit: Limit, variables: list[str]) -> Limit:
    is_one = len(variables) == 1 and limit.is_precision
    return replace(limit, variable=variables[0]) if is_one else limit


def make_study(
    request: Any,
    resolve: Callable[[Any], str],
    by: Sequence[str] | None,
    default: Sequence[Any] = (),
) -> Study:
    """Check and gather a request's variables, models and limits.

    `resolve` gives a variable's own name. `by` is None where any domain columns will do.
    """
    given: Any = getattr(request, "model", None)
    offered, domain_cv = request.offered(), getattr(request, "domain_cv", None)
    pairs = given.items() if is_by_variable(given) else ()
    modelled = [str(y) for y, stated in pairs if stated is not None]

    def named(y: Any) -> str:
        return str(y) if str(y) in modelled else resolve(y)

    def if_named(y: Any) -> str | None:
        with suppress(InputError):
            return named(y)
        return None

    by_variable = offered.pop("cv") if hasattr(request.cv, "items") else {}
    cvs = {named(y): checked_cv(f"cv of {y}", cv) for y, cv in by_variable.items()}
    rows, columns = ([], []) if request.limits is None else read_limits(request.limits)
    if by is not None:
        rows, columns = in_domains(rows, columns, by), list(by)

    asked = [*map(named, as_list(getattr(request, "y", None))), *cvs]
    asked += [named(row["y"]) for row in rows if row["y"] is not None]
    keys = domain_cv if isinstance(domain_cv, Mapping) else ()
    asked = asked or [y for key in keys if (y := if_named(as_list(key)[0]))]
    if not (variables := list(dict.fromkeys(asked or modelled or map(named, default)))):
        raise InputError("No study variable was named. Give y, or name each in cv or limits.")
    models = _models(given, variables)

    limits = [Limit("cv", cv, variable=y) for y, cv in cvs.items()]
    for row in rows:
        limited = variables if row["y"] is None else [named(row["y"])]
        limits += [
            Limit("cv", row["cv"], variable=y, domain=domain_of(row, columns)) for y in limited
        ]
    limits += _domain_limits(domain_cv, variables, if_named)
    stored: dict[str, Any] = {"cv": cvs} if cvs else {}
    if offered or not limits:
        overall = request.limit(offered)
        limits.insert(0, _overall(overall, variables))
        stored = {**(stored if overall.name != "cv" else {}), **overall.to_settings()}
    else:
        request.check_overhead("cv")
    stored.update({"limits": rows} if rows else {}, **_stored_domain_cv(domain_cv))
    variables.sort(key=lambda y: y in models)  # so that the table's mean is of a column, if any is
    return Study(variables, Goal(tuple(limits)), columns, models, stored, domain_cv)


def is_several(request: Any, data: Any, x: Any, by: Any) -> bool:
    """Whether a request on a size variable has several variables or stratifiers."""
    if request.limits is not None or hasattr(request.cv, "items") or is_by_variable(request.model):
        return True
    header = data.header if isinstance(data, Pieces) else data
    if any(names_columns(columns, header) and len(columns) > 1 for columns in (x, request.y)):
        return True
    keys = getattr(request, "domain_cv", None)
    if not (isinstance(keys, Mapping) and keys):
        return False
    names = [listed[0] for key in keys if len(listed := as_list(key)) == 1]
    if len(names) < len(keys) or not set(names) <= set(as_frame(header).columns):
        return False
    if len(by := as_list(by)) != 1:
        return True
    pieces = data if isinstance(data, Pieces) else Pieces(as_frame(data))
    labels = group_rows(pieces.gathered([find_column(pieces.header, by[0])]), by).labels
    return not set(label_key(names)) <= set(map(label_text, labels))  # a domain's label comes first
