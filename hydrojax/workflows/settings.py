"""The settings of a run, as `run.toml` holds them. They are plain data: reading them runs no code."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import tomli_w

from hydrojax.data.times import Periods
from hydrojax.data.window import Months
from hydrojax.errors import InputError, check_choice, check_count
from hydrojax.files import PathLike, mark_input
from hydrojax.limits import MAX_DRAWS

FORMAT_VERSION = 2
_COMPONENTS = ("model", "criterion", "method")
_TABLES = (*_COMPONENTS, "read", "reference_read", "priors", "fixed")
# The settings that say which steps are scored.
SCORING = ("period", "warmup", "score_step", "exclude", "months")
_MOST_BYTES = 2**26


@dataclass(frozen=True)
class RunSettings:
    """Each component is a table of its `name` and its options; `read` holds the arguments of `read`.

    With no named `model` the run is a `fit`, of the `models` if there are any.
    """

    files: list[str] = field(default_factory=list)
    reference: str | None = None
    period: Any = None
    validate: Any = None
    warmup: Any = "365D"
    score_step: Any = None
    exclude: Periods | None = None
    months: Months | None = None
    seed: int = 0
    draws: int = 500
    read: dict[str, Any] = field(default_factory=dict)
    reference_read: dict[str, Any] = field(default_factory=dict)
    model: dict[str, Any] = field(default_factory=dict)
    models: list[dict[str, Any]] = field(default_factory=list)
    criterion: dict[str, Any] = field(default_factory=dict)
    method: dict[str, Any] = field(default_factory=dict)
    priors: dict[str, Any] = field(default_factory=dict)
    fixed: dict[str, Any] = field(default_factory=dict)

    def updated(self, changes: Mapping[str, Any]) -> "RunSettings":
        """With `changes` laid over; None changes nothing. Naming another component drops the old options."""
        merged: dict[str, Any] = {}
        for key, value in changes.items():
            check_choice("setting", key, [f.name for f in fields(self)])
            if value is None:
                continue
            if key in _TABLES:
                value = {"name": value} if key in _COMPONENTS and isinstance(value, str) else value
                if not isinstance(value, Mapping):
                    raise InputError(f"{key} is {value!r}. Give a table, under the heading [{key}].")
                old = getattr(self, key)
                kept = {} if value.get("name", old.get("name")) != old.get("name", value.get("name")) else old
                value = {**kept, **value}
            merged[key] = value
        if merged.get("model", self.model).get("name") != self.model.get("name") and self.model:
            for key in ("priors", "fixed"):  # Those of the old model's parameters go with it.
                kept = {name: value for name, value in getattr(self, key).items() if name.startswith("error_")}
                merged[key] = kept | dict(changes.get(key) or {})
        for key, other in (("priors", "fixed"), ("fixed", "priors")):  # A new prior frees a fixed parameter.
            newer, own = changes.get(key) or {}, changes.get(other) or {}
            older = merged.get(other, getattr(self, other))
            merged[other] = {name: value for name, value in older.items() if name in own or name not in newer}
        settings = replace(self, **merged)
        if not isinstance(settings.models, list):
            raise InputError(f"models is {settings.models!r}. Give each model as a table, under a heading [[models]].")
        if "name" in settings.model:
            settings = replace(settings, models=[])
        check_count("draws", settings.draws, 2, MAX_DRAWS)
        return settings

    @classmethod
    def load(cls, path: PathLike) -> "RunSettings":
        """File names in it are relative to its folder."""
        mark_input(path := Path(path))
        try:
            if path.stat().st_size > _MOST_BYTES:
                raise InputError("it is too large to be a file of settings.")
            table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
            check_count("format_version", version := table.pop("format_version", FORMAT_VERSION))
            if version > FORMAT_VERSION:
                raise InputError(f"it has format version {version}. Upgrade hydrojax to read it.")
            files, reference = table.get("files", []), table.get("reference")
            files = [files] if isinstance(files, str) else files
            if not (isinstance(files, list) and all(isinstance(name, str) for name in (*files, reference or ""))):
                raise InputError('give files as a list of names, such as files = ["river.csv"].')
            table |= {"files": [str(path.parent / name) for name in files]}
            model = table.get("model")
            for part in (model, model.get("snow")) if isinstance(model, dict) else ():
                if isinstance(part, dict) and isinstance(part.get("bands"), str):
                    part["bands"] = str(path.parent / part["bands"])
            return cls().updated(table | {"reference": reference and str(path.parent / reference)})
        except (OSError, ValueError, RecursionError) as error:
            raise InputError(f"Cannot use {path}: {getattr(error, 'strerror', None) or error}") from error

    def text(self, folder: Path) -> str:
        """The content of a `run.toml` in `folder`."""

        def seen_from(name: str) -> str:
            return Path(os.path.relpath(Path(name).resolve(), folder.resolve())).as_posix()

        table = {"format_version": FORMAT_VERSION, **vars(self), "files": [seen_from(name) for name in self.files]}
        table["models"] = self.models or None
        table["reference"] = self.reference and seen_from(self.reference)
        return "# Repeat with: hydrojax calibrate --config run.toml --out FOLDER\n" + tomli_w.dumps(_stated(table))


def _stated(value: Any) -> Any:
    """Without None, which TOML cannot write, and without empty tables."""
    if isinstance(value, Mapping):
        return {key: _stated(item) for key, item in value.items() if item is not None and item != {}}
    return [_stated(item) for item in value] if isinstance(value, list | tuple) else value


def as_table(spec: Mapping[str, Any]) -> dict[str, Any]:
    return {"name": spec["name"], **spec["options"]}
