"""`hydrojax list`."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, NotRequired, TypeAlias, TypedDict

from hydrojax.cli.options import AsJson, argument
from hydrojax.cli.output import print_result
from hydrojax.errors import check_choice

if TYPE_CHECKING:
    from hydrojax.parameters import Parameter


class _ListedParameter(TypedDict):
    """The fields of a `Parameter` that are listed."""

    name: str
    low: float
    high: float
    unit: str
    meaning: str
    fixed: float | None


class _CatalogueEntry(TypedDict):
    """One model, snow routine, criterion or method, as --json prints it.

    Attributes:
        summary: the first line of its docstring.
        options: the default of each of its options.
        parameters: those that it adds to a calibration.
        needs: the forcing variables that a model reads.
        kind: whether a criterion is a score, a likelihood or a distance.
        default_method: the method that calibrates a criterion unless another is named.
        suits: the kinds of criterion that a method can work with.
    """

    summary: str
    options: dict[str, object]
    parameters: list[_ListedParameter]
    needs: NotRequired[Sequence[str]]
    kind: NotRequired[str]
    default_method: NotRequired[str]
    suits: NotRequired[Sequence[str]]


# The entries by their section, such as "models", and then by their name.
_Catalogue: TypeAlias = dict[str, dict[str, _CatalogueEntry]]


def _entry(cls: type, parameters: "Iterable[Parameter]" = ()) -> _CatalogueEntry:
    """Describe what all kinds of class have. A model's option `snow` is left out, since it has a section of its own."""
    from hydrojax.registry import to_plain

    options = {
        field.name: None if field.default is dataclasses.MISSING else to_plain(field.default)
        for field in dataclasses.fields(cls)
        if field.name != "snow"
    }
    listed_parameters = [
        _ListedParameter(
            name=parameter.name,
            low=parameter.low,
            high=parameter.high,
            unit=parameter.unit,
            meaning=parameter.meaning,
            fixed=parameter.fixed,
        )
        for parameter in parameters
    ]
    summary = (cls.__doc__ or "").strip().splitlines()[0]
    return _CatalogueEntry(summary=summary, options=options, parameters=listed_parameters)


def _catalogue() -> _Catalogue:
    """Describe every built-in model, snow routine, criterion and method."""
    from hydrojax.criteria.catalogue import CRITERIA
    from hydrojax.criteria.internal import parameters_of
    from hydrojax.methods.catalogue import METHODS, default_method
    from hydrojax.models.catalogue import MODELS
    from hydrojax.models.snow import ROUTINES
    from hydrojax.residuals.observed import Observed

    catalogue: _Catalogue = {"models": {}, "snow": {}, "criteria": {}, "methods": {}}
    for name, model in MODELS.classes.items():
        catalogue["models"][name] = {**_entry(model, model().all_parameters), "needs": model.needs}
    for name, routine in ROUTINES.classes.items():
        catalogue["snow"][name] = _entry(routine, routine.parameters)
    # Without flows their spread is taken as 1, so the bounds that depend on it come out as multiples of it.
    no_flows = Observed.of([float("nan")])
    for name, criterion in CRITERIA.classes.items():
        parameters = () if criterion.kind == "score" else parameters_of(criterion(), no_flows)
        catalogue["criteria"][name] = {
            **_entry(criterion, parameters),
            "kind": criterion.kind,
            "default_method": default_method(criterion),
        }
    for name, method in METHODS.classes.items():
        catalogue["methods"][name] = {**_entry(method), "suits": method.suits}
    return catalogue


def _part_of(catalogue: _Catalogue, which: str) -> _Catalogue:
    """Keep only the section, or the entries, that are called `which`."""
    names = [name for entries in catalogue.values() for name in entries]
    check_choice("name", which, [*catalogue, *names])
    part = {}
    for section, entries in catalogue.items():
        if which == section:
            part[section] = entries
        elif which in entries:
            part[section] = {which: entries[which]}
    return part


def _entry_lines(name: str, entry: _CatalogueEntry) -> list[str]:
    """Show an entry as its summary, a line of facts if it has any, and a line for each parameter."""
    lines = [f"{name}: {entry['summary']}"]
    facts = {
        "needs": ", ".join(entry.get("needs", ())),
        "kind": entry.get("kind"),
        "default method": entry.get("default_method"),
        "suits": ", ".join(entry.get("suits", ())),
        "options": ", ".join(f"{option}={default}" for option, default in entry["options"].items()),
    }
    if any(facts.values()):
        lines.append("    " + "; ".join(f"{label}: {text}" for label, text in facts.items() if text))
    for parameter in entry["parameters"]:
        if parameter["fixed"] is None:
            values = f"{parameter['low']:.4g} to {parameter['high']:.4g}"
        else:
            values = f"fixed at {parameter['fixed']:g}"
        lines.append(f"    {parameter['name']:<14}{values:<20}{parameter['unit']:<12} {parameter['meaning']}")
    return lines


def list_all(
    which: Annotated[
        str | None,
        argument(help="What to show: models, snow, criteria, methods, or one name such as gr4j. Default: all."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show the models, snow routines, criteria and methods, with their options, parameters, units and bounds."""
    catalogue = _catalogue()
    if which is not None:
        catalogue = _part_of(catalogue, which)
    lines = []
    for section, entries in catalogue.items():
        lines += [section.upper(), ""]
        if section == "criteria":
            lines += ["Bounds of means and scales are multiples of the transformed flow's standard deviation.", ""]
        for name, entry in entries.items():
            lines += [*_entry_lines(name, entry), ""]
    print_result("\n".join(lines).rstrip(), catalogue, as_json)
