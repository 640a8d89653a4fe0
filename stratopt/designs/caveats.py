"""What a design's CV does not promise."""

from stratopt.base.checks import as_list
from stratopt.base.formatting import counted, listing, percent
from stratopt.models.history import LEAST_SCORED

from .record import DesignRecord, Sections


def _learned_lines(design: DesignRecord) -> list[str]:
    stored, assurance = design.settings["model"], design.settings.get("assurance")
    models = [stored] if isinstance(stored.get("name"), str) else list(stored.values())
    if not (learned := [model for model in models if model["name"] == "history"]):
        return []
    pairs, scored = (
        min(model["pairs"] for model in learned),
        min(len(model["cvs"]) for model in learned),
    )
    text = f"The CV and any proof are under the model, learned from {counted(pairs, 'pair')}."
    if assurance is None:
        risk = "About half of periods do worse."
        if scored >= LEAST_SCORED:
            risk += " To aim at meeting a CV limit in nine of ten, add assurance=0.9."
        return [text, risk]
    factor = Sections.of(design).safety_factor
    return [
        text,
        f"The target is tightened{f' {factor:.3g} times' if factor else ''} to be met in "
        f"{percent(assurance)} of periods: an estimate from {counted(scored, 'period')}.",
    ]


def caveats(design: DesignRecord) -> list[str]:
    sections, settings = Sections.of(design), design.settings
    if sections.variable == "model":
        text = "The CV is anticipated under the model, and holds only as far as the model does."
        columns = as_list(settings.get("y"))
        of_columns = (
            f"For {listing(columns)} it is that of the frame's values, and optimistic for new ones."
        )
        return [*(_learned_lines(design) or [text]), *([of_columns] if columns else [])]
    if sections.variable == "x":
        name = settings.get("x") or "the size variable"
        return [
            f"The CV is computed on {name} itself, so it is optimistic for any other variable.",
            "For a realistic one, learn from earlier periods: fit_history (--period or --history).",
        ]
    if sections.variable != "y":
        return []
    if sections.proxy_cvs:
        each = ", ".join(f"{y} {percent(cv)}" for y, cv in sections.proxy_cvs.items())
        return [
            f"The CV is the root mean square of the proxies' own: {each}.",
            "Each sd and variance is such a blend too, on the scale of the first.",
        ]
    if sections.precision:
        return ["The CVs are those of the frame's own values, so they are optimistic for new ones."]
    name = settings.get("y") or "y"
    return [f"The CV is that of {name} as the frame has it, so it is optimistic for new values."]


def shown_variable(design: DesignRecord) -> str:
    """The variable whose mean the table shows: the first that is a column, if any is."""
    names = as_list(design.settings.get("y")) or list(design.settings.get("model") or ())
    return str(names[0] if names else Sections.of(design).precision[0]["y"])


def subject_lines(design: DesignRecord) -> list[str]:
    """With several variables: which one the table shows, and what each model is a function of."""
    sections, settings = Sections.of(design), design.settings
    if not sections.precision or design.kind in ("categories", "summary"):
        return []
    models, sizes = settings.get("model") or {}, as_list(settings["x"])
    lines = []
    if len({row["y"] for row in sections.precision}) > 1:
        figures = "mean is that" if sections.proxy_cvs else "mean and sd are those"
        lines.append(f"The {figures} of {shown_variable(design)}.")
    if models and len(sizes) > 1:
        given = {
            y: model.get("x") if model.get("x") in sizes else sizes[0]
            for y, model in models.items()
        }
        lines.append(f"Modelled: {', '.join(f'{y} given {x}' for y, x in given.items())}.")
    return lines
