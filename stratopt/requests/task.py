"""One form for every design on a size variable: domains, stratifiers, variables and limits."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.checks import as_list
from stratopt.base.deadline import Deadline
from stratopt.base.errors import InputError
from stratopt.frames.columns import as_frame, find_column, stored_column
from stratopt.frames.pieces import Pieces
from stratopt.frames.units import is_name, names_columns
from stratopt.models.forms import survival_of
from stratopt.models.history import History
from stratopt.models.variables import Variable

from .by_size import DomainOptions
from .options import OPTIONS
from .settings import Settings, make_settings
from .study import Study, is_several, make_study

_MOST_STRATIFIERS = 10


@dataclass(frozen=True)
class Task:
    """A checked request, without its data.

    A plain `stratify` has one domain, one stratifier, one variable and one limit.
    """

    by: list[Hashable]  # the domains' columns
    sizes: list[Any]  # the stratifiers' columns; None where the data is the values themselves
    variables: list[Variable]
    study: Study  # their names and limits
    settings: Settings
    roles: dict[str, Any]  # what is read beside the first stratifier, each a name or values
    assurance: float | None
    is_by_name: bool  # the call named its variables, so the design lists each one's precision

    @property
    def is_boxes(self) -> bool:
        return len(self.sizes) > 1

    def run_with(self, deadline: Deadline, workers: int | None = None) -> "Task":
        """The same task with another deadline and, if given, number of threads."""
        settings = replace(
            self.settings, deadline=deadline, workers=workers or self.settings.workers
        )
        return replace(self, settings=settings)

    def target_cells(self) -> tuple[str, Any]:
        """The target's name and value, for a table. Several limits are given as text."""
        first, *others = self.study.goal.limits
        overall = [limit for limit in (first, *others) if limit.domain is None]
        if len(overall) > 1:
            return "cv", " ".join(f"{limit.variable or 'all'}={limit.value:g}" for limit in overall)
        if overall:
            return first.name, first.value
        return "domain_cv", first.value if all(o.value == first.value for o in others) else None


def _header(data: Any) -> pd.DataFrame:
    return data.header if isinstance(data, Pieces) else as_frame(data)


def _stratifiers(x: Any, header: pd.DataFrame) -> list[Any]:
    if x is None:
        raise InputError("With several study variables, name the size variable with x.")
    sizes = [find_column(header, name) for name in (x if names_columns(x, header) else [x])]
    if len(set(sizes)) < len(sizes) or len(sizes) > _MOST_STRATIFIERS:
        raise InputError(f"Give up to {_MOST_STRATIFIERS} stratifiers as x, each once.")
    return sizes


def _plain_task(options: DomainOptions, data: Any, x: Any, by: list[Hashable]) -> Task:
    """The study variable is one column, or one model, or the size variable itself."""
    goal, roles, names = options.goal(), options.roles(), list(map(str, by))
    settings = make_settings(options, goal, data=data, x=x, by=by)
    variable = Variable("y" if "y" in roles else "x", settings.model, names)
    name = str(next((source for source in (options.y, x) if is_name(source)), "x"))
    models = {} if settings.model is None else {name: settings.model}
    study = Study([name], goal, names, models, {}, options.domain_cv)
    return Task(by, [x], [variable], study, settings, roles, settings.assurance, is_by_name=False)


def _named_task(options: DomainOptions, data: Any, x: Any, by: list[Hashable]) -> Task:
    """The call names its study variables, or has several stratifiers.

    Each variable gets the role under which its column is read: x; x0, x1... for boxes; or y0, y1...
    """
    header, names = _header(data), list(map(str, by))
    sizes = _stratifiers(x, header)
    if not (options.y is None or is_name(options.y) or names_columns(options.y, header)):
        raise InputError("With several variables or stratifiers, y must name columns of the frame.")
    default = sizes[:1] if options.model is not None else sizes
    study = make_study(options, lambda y: str(stored_column(header, str(y))), names, default)
    roles = {role: source for role, source in options.roles().items() if role != "y"}
    is_single = len(sizes) == len(study.variables) == 1
    size_roles = {str(sizes[0]): "x"}
    if len(sizes) > 1:
        size_roles = {str(size): f"x{axis}" for axis, size in enumerate(sizes)}
        roles.update(zip(size_roles.values(), sizes, strict=True))
    variables = []
    for k, y in enumerate(study.variables):
        if (model := study.models.get(y)) is not None:
            is_known = isinstance(model, History) and model.x in size_roles
            role = size_roles[model.x if is_known else str(sizes[0])]  # type: ignore[union-attr]
            survival = 1.0 if is_single else float(np.mean(survival_of(model)))
            variables.append(Variable(role, model, names, survival=survival))
        elif y in size_roles:
            variables.append(Variable(size_roles[y]))
        else:
            roles[f"y{k}"] = stored_column(header, y)
            variables.append(Variable(f"y{k}"))
    model = variables[0].model if is_single else None
    settings = make_settings(
        options, study.goal, y=None, model=model, assurance=None, data=data, x=sizes[0], by=by
    )
    assurance = options.assurance
    if assurance is not None:
        assurance = OPTIONS["assurance"].values.check("assurance", assurance)
        if not any(limit.is_precision for limit in study.goal.limits):
            raise InputError("assurance is that a CV is met. Give one, or omit assurance.")
    return Task(by, sizes, variables, study, settings, roles, assurance, is_by_name=True)


def require_same_variables(tasks: Sequence[Task]) -> None:
    """Refuse tasks that differ in their variables, and so cannot share one reading."""
    if len({(*task.study.variables, *task.roles) for task in tasks}) > 1:
        raise InputError("Every cv in the list must name the same variables, in the same order.")


def make_task(options: DomainOptions, data: Any, x: Any, by: Any = None) -> Task:
    """Check a request against the frame's columns, and put it in the one form that is planned.

    `data` is in pieces already, if it is to be.
    """
    by = [find_column(_header(data), name) for name in as_list(by)]
    if options.domain_cv is not None and not by:
        raise InputError("domain_cv needs domains. Name their column with by.")
    if is_several(options, data, x, by):
        return _named_task(options, data, x, by)
    return _plain_task(options, data, x, by)
