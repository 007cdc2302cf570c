"""List what hydrojax offers to users: its public names, their arguments, and the commands with their flags.

At a release, `python -m tests.interface > tests/released_interface.json` records the list that later ones must keep.
"""

import dataclasses
import inspect
import json

import typer

import hydrojax as hj
from hydrojax.cli.app import app
from hydrojax.data.reading.options import ReadOptions


def exported(module=hj, prefix="hydrojax"):
    """Each public name, such as hydrojax.models.GR4J, with its object."""
    for name in module.__all__:
        value = getattr(module, name)
        yield f"{prefix}.{name}", value
        if inspect.ismodule(value):
            yield from exported(value, f"{prefix}.{name}")


def own_bases(cls):
    """The class and those of its ancestors that belong to hydrojax."""
    return [base for base in cls.__mro__ if base.__module__.startswith("hydrojax")]


def members(cls):
    """The public methods, properties, fields and constants of a class, with the inherited ones."""
    names = {name for base in own_bases(cls) for name in (*vars(base), *inspect.get_annotations(base))}
    return {name: getattr(cls, name, None) for name in sorted(names) if not name.startswith("_") or name == "__call__"}


def parameters(function):
    """The public parameters of a function, or of a class's constructor."""
    if inspect.isclass(function):
        if issubclass(function, BaseException):
            return []
        if dataclasses.is_dataclass(function) or not issubclass(function, tuple):
            function = function.__init__
    found = inspect.signature(function).parameters.values()
    return [p for p in found if p.name != "self" and not p.name.startswith("_")]


def described(value):
    """How a function or a class is called, as in "model data /criterion= **options"; None for anything else.

    A slash marks an argument that must be named, and an equals sign one that may be left out.
    """
    if not callable(value):
        return None
    marks = {"KEYWORD_ONLY": "/", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    return " ".join(marks.get(p.kind.name, "") + p.name + "=" * (p.default is not p.empty) for p in parameters(value))


def commands():
    """Each command by its name. The name of the program itself is empty."""
    program = typer.main.get_command(app)
    return {"": program} | program.commands


def flags(command):
    """Each flag of a command, and each argument by its position, with how it is given."""
    found = {}
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for p in command.params:
        form = ["switch" if getattr(p, "is_flag", False) else "value"]
        form += ["several"] * (p.multiple or p.nargs == -1) + ["required"] * p.required
        names = [f"argument {arguments.index(p) + 1}"] if p in arguments else [*p.opts, *p.secondary_opts]
        found |= dict.fromkeys(names, " ".join(form))
    return found


def interface():
    """All that users may rely on, as plain data."""
    names = {}
    for name, value in exported():
        names[name] = described(value)
        if inspect.isclass(value):
            names |= {f"{name}.{member}": described(part) for member, part in members(value).items()}
    catalogues = {kind: getattr(hj, kind).names() for kind in ("models", "criteria", "methods", "signatures")}
    return {
        "names": names,
        "catalogues": catalogues | {"options of read": [option.name for option in dataclasses.fields(ReadOptions)]},
        "commands": {name: flags(command) for name, command in commands().items()},
    }


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
