"""The settings of a run, as `run.toml` holds them. They are plain data: reading them runs no code."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import tomli_w

from hydrojax.annotations import Json
from hydrojax.data.times import Duration, Months, Periods
from hydrojax.errors import InputError, check_choice, check_count
from hydrojax.files import PathLike, mark_input
from hydrojax.limits import MAX_DRAWS
from hydrojax.workflows.arguments import ScoringOptions

FORMAT_VERSION = 2
_COMPONENTS = ("model", "criterion", "method")
# The settings that are tables, which are changed entry by entry.
_TABLES = (*_COMPONENTS, "read", "reference_read", "priors", "fixed")
_MAX_FILE_BYTES = 2**26
_FIRST_LINE = "# Repeat with: hydrojax calibrate --config run.toml --out FOLDER\n"


@dataclass(frozen=True)
class RunSettings:
    """All that `hydrojax calibrate` needs to know. The fields are the keys of `run.toml`, in their order there.

    Attributes:
        files: the data files, which are joined on time.
        reference: a file with flows of another period, for a criterion that aims at those.
        period: the periods that are fitted. This and the next five are as in `fit`.
        validate: the periods that are scored but not fitted.
        warmup: the steps, or the duration, that the model runs before the period.
        score_step: the duration over which flows are summed before they are scored.
        exclude: the periods whose flow is never scored.
        months: the only months that are scored.
        seed: of the random numbers.
        draws: how many series the predictive bands are made of.
        read: the options of `read` for the `files`.
        reference_read: those for the `reference`.
        model: the model's `name`, with its options beside it. Without a name the run is a `fit`, and the only option
            is `bands`.
        models: the models of a `fit`, each as such a table. Without any, the fit chooses its own.
        criterion: the criterion's `name` and options.
        method: the method's `name` and options.
        priors: the prior of any parameter, by name.
        fixed: the values of parameters that are not calibrated.
    """

    files: list[str] = field(default_factory=list)
    reference: str | None = None
    period: Periods | None = None
    validate: Periods | None = None
    warmup: int | Duration = "365D"
    score_step: Duration | None = None
    exclude: Periods | None = None
    months: Months | None = None
    seed: int = 0
    draws: int = 500
    read: dict[str, Json] = field(default_factory=dict)
    reference_read: dict[str, Json] = field(default_factory=dict)
    model: dict[str, Json] = field(default_factory=dict)
    models: list[dict[str, Json]] = field(default_factory=list)
    criterion: dict[str, Json] = field(default_factory=dict)
    method: dict[str, Json] = field(default_factory=dict)
    priors: dict[str, Json] = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)

    @property
    def scoring(self) -> ScoringOptions:
        """The settings that say which steps are scored."""
        return ScoringOptions(
            period=self.period, warmup=self.warmup, score_step=self.score_step, exclude=self.exclude, months=self.months
        )

    def updated(self, changes: Mapping[str, Json]) -> "RunSettings":
        """Return these settings with the `changes`, such as a command's flags. A change of None changes nothing.

        Tables are changed entry by entry, with three exceptions. Naming another model, criterion or method drops the
        options of the old one. Naming another model also drops the priors and fixed values of the old one's parameters.
        And a new prior frees a parameter that was fixed, as a new fixed value drops its prior.
        """
        merged: dict[str, Json] = {}
        for key, value in changes.items():
            check_choice("setting", key, [setting.name for setting in fields(self)])
            if value is not None:
                merged[key] = _merged_table(key, getattr(self, key), value) if key in _TABLES else value
        settings = replace(self, **merged)

        new_priors = changes.get("priors") or {}
        new_fixed = changes.get("fixed") or {}
        priors = settings.priors
        fixed = settings.fixed
        if self.model and settings.model.get("name") != self.model.get("name"):
            priors = _of_error_model(self.priors) | dict(new_priors)
            fixed = _of_error_model(self.fixed) | dict(new_fixed)
        # A parameter that the changes give both stays in both tables, so that `Problem` refuses it.
        priors = {name: prior for name, prior in priors.items() if name in new_priors or name not in new_fixed}
        fixed = {name: value for name, value in fixed.items() if name in new_fixed or name not in new_priors}
        settings = replace(settings, priors=priors, fixed=fixed)

        if not isinstance(settings.models, list):
            raise InputError(f"models is {settings.models!r}. Give each model as a table, under a heading [[models]].")
        if "name" in settings.model:
            settings = replace(settings, models=[])
        check_count("draws", settings.draws, 2, MAX_DRAWS)
        return settings

    @classmethod
    def load(cls, path: PathLike) -> "RunSettings":
        """Read a `run.toml`. The names of files in it are relative to its own folder."""
        path = Path(path)
        mark_input(path)
        try:
            if path.stat().st_size > _MAX_FILE_BYTES:
                raise InputError("it is too large to be a file of settings.")
            table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
            version = table.pop("format_version", FORMAT_VERSION)
            check_count("format_version", version)
            if version > FORMAT_VERSION:
                raise InputError(f"it has format version {version}. Upgrade hydrojax to read it.")
            _locate_files(table, path.parent)
            return cls().updated(table)
        except (OSError, ValueError, RecursionError) as error:  # An InputError is a ValueError.
            raise InputError(f"Cannot use {path}: {getattr(error, 'strerror', None) or error}") from error

    def text(self, folder: Path) -> str:
        """Return the content of a `run.toml` that is to lie in `folder`, with its files named relative to that."""

        def relative(name: str) -> str:
            return Path(os.path.relpath(Path(name).resolve(), folder.resolve())).as_posix()

        table = {"format_version": FORMAT_VERSION, **vars(self)}
        table["files"] = [relative(name) for name in self.files]
        table["models"] = self.models or None
        table["reference"] = self.reference and relative(self.reference)
        return _FIRST_LINE + tomli_w.dumps(_without_empty_entries(table))


def _merged_table(key: str, old: Mapping[str, Json], new: Json) -> dict[str, Json]:
    """Overrule the `old` entries of the setting `key` by the `new`. Naming another component replaces them all."""
    if key in _COMPONENTS and isinstance(new, str):
        new = {"name": new}
    if not isinstance(new, Mapping):
        raise InputError(f"{key} is {new!r}. Give a table, under the heading [{key}].")
    if key in _COMPONENTS and "name" in old and "name" in new and old["name"] != new["name"]:
        return dict(new)
    return {**old, **new}


def _of_error_model(by_parameter: Mapping[str, Json]) -> dict[str, Json]:
    """Keep the entries for the parameters of the criterion's error model, which stay when the model is changed."""
    return {name: value for name, value in by_parameter.items() if name.startswith("error_")}


def _locate_files(table: dict[str, Json], folder: Path) -> None:
    """In the `table` of a settings file, put `folder` before the name of each file that it mentions."""
    files = table.get("files", [])
    if isinstance(files, str):
        files = [files]
    reference = table.get("reference")
    if not (isinstance(files, list) and all(isinstance(name, str) for name in (*files, reference or ""))):
        raise InputError('give files as a list of names, such as files = ["river.csv"].')
    table["files"] = [str(folder / name) for name in files]
    if reference:
        table["reference"] = str(folder / reference)

    model = table.get("model")
    if isinstance(model, dict):
        for component in (model, model.get("snow")):
            if isinstance(component, dict) and isinstance(component.get("bands"), str):
                component["bands"] = str(folder / component["bands"])


def _without_empty_entries(value: Json) -> Json:
    """Drop from all the tables in `value` the entries of None, which TOML cannot write, and the empty tables."""
    if isinstance(value, Mapping):
        return {key: _without_empty_entries(item) for key, item in value.items() if item is not None and item != {}}
    if isinstance(value, list | tuple):
        return [_without_empty_entries(item) for item in value]
    return value


def as_table(spec: Mapping[str, Json]) -> dict[str, Json]:
    """Turn a stored spec, `{"name": ..., "options": {...}}`, into a table with the options beside the name."""
    return {"name": spec["name"], **spec["options"]}
