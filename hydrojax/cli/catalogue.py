"""`hydrojax list`."""

import dataclasses
from typing import Annotated, Any

import typer

from hydrojax.cli.options import Json
from hydrojax.cli.output import answer
from hydrojax.errors import check_choice

_KINDS = ("models", "snow", "criteria", "methods")


def _entry(cls: Any, parameters: Any = (), **more: Any) -> dict[str, Any]:
    from hydrojax.registry import to_plain

    fields = [f for f in dataclasses.fields(cls) if f.name != "snow"]
    keys = ("name", "low", "high", "unit", "meaning", "fixed")
    return {
        "summary": cls.__doc__.strip().splitlines()[0],
        "options": {f.name: None if f.default is dataclasses.MISSING else to_plain(f.default) for f in fields},
        "parameters": [{key: getattr(p, key) for key in keys} for p in parameters],
        **more,
    }


def _catalogue() -> dict[str, dict[str, Any]]:
    from hydrojax.criteria.catalogue import CRITERIA
    from hydrojax.criteria.internal import parameters_of
    from hydrojax.methods.catalogue import METHODS, default_method
    from hydrojax.models.catalogue import MODELS
    from hydrojax.models.snow import ROUTINES
    from hydrojax.residuals.observed import Observed

    unit_spread = Observed.of([float("nan")])
    criteria = {}
    for name, cls in CRITERIA.classes.items():
        parameters = () if cls.kind == "score" else parameters_of(cls(), unit_spread)
        criteria[name] = _entry(cls, parameters, kind=cls.kind, default_method=default_method(cls))
    return {
        "models": {name: _entry(cls, cls().all_parameters, needs=cls.needs) for name, cls in MODELS.classes.items()},
        "snow": {name: _entry(cls, cls.parameters) for name, cls in ROUTINES.classes.items()},
        "criteria": criteria,
        "methods": {name: _entry(cls, suits=cls.suits) for name, cls in METHODS.classes.items()},
    }


def _lines(name: str, entry: dict[str, Any]) -> list[str]:
    facts = {key.replace("_", " "): entry[key] for key in ("needs", "kind", "default_method", "suits") if key in entry}
    facts["options"] = [f"{key}={value}" for key, value in entry["options"].items()]
    shown = [f"{key}: {value if isinstance(value, str) else ', '.join(value)}" for key, value in facts.items() if value]
    lines = [f"{name}: {entry['summary']}", "    " + "; ".join(shown)][: 1 + bool(shown)]
    for p in entry["parameters"]:
        span = f"{p['low']:.4g} to {p['high']:.4g}" if p["fixed"] is None else f"fixed at {p['fixed']:g}"
        lines.append(f"    {p['name']:<14}{span:<20}{p['unit']:<12} {p['meaning']}")
    return [*lines, ""]


def list_all(
    which: Annotated[str | None, typer.Argument(help="models, snow, criteria, methods, or one name.")] = None,
    as_json: Json = False,
) -> None:
    """Show the models, criteria and methods, with their options, parameters, units and bounds."""
    found = _catalogue()
    if which is not None:
        check_choice("name", which, [*_KINDS, *(name for entries in found.values() for name in entries)])
        found = {
            kind: entries if which == kind else {which: entries[which]}
            for kind, entries in found.items()
            if which == kind or which in entries
        }
    lines = []
    for kind, entries in found.items():
        lines += [kind.upper(), ""]
        if kind == "criteria":
            lines += ["Bounds of means and scales are multiples of the transformed flow's standard deviation.", ""]
        lines += [line for name, entry in entries.items() for line in _lines(name, entry)]
    answer("\n".join(lines).rstrip(), found, as_json)
