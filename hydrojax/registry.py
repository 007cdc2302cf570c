"""Names for models, criteria and methods, and their settings as plain data.

Such an object is called a *component*. Its *spec* is `{"name": ..., "options": {...}}`, made of JSON types only, and
is enough to rebuild a built-in one. A user's own class or function is only described and marked as the user's, so
opening a spec never runs stored code.
"""

import dataclasses
import inspect
import pkgutil
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from types import CodeType, FunctionType
from typing import Generic, TypeVar

import jax
import numpy as np

from hydrojax.annotations import Json, PyTree
from hydrojax.errors import InputError, check_choice

Component = TypeVar("Component")

# The key that marks the spec of a user's own class or function.
_USER_DEFINED = "defined_by_user"
# Classes and functions from modules whose names start like this are not the user's.
_LIBRARY_MODULES = ("hydrojax.", "equinox", "builtins", "typing", "collections", "abc")


def to_plain(value: object) -> Json:
    """Express `value` in JSON types. A component becomes its spec.

    An object that has a plain form of its own gives it by the method `__plain__`.
    """
    if hasattr(value, "__plain__"):
        return value.__plain__()
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [to_plain(item) for item in value]
    if isinstance(value, int | float) or hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    if not dataclasses.is_dataclass(value):
        return {"name": getattr(value, "__name__", type(value).__name__), _USER_DEFINED: True}
    spec = {"name": name_of(value), "options": to_plain(fields_of(value))}
    is_built_in = type(value).__module__.startswith("hydrojax.")
    return spec if is_built_in else spec | {_USER_DEFINED: True}


def fields_of(component: PyTree) -> dict[str, PyTree]:
    """Return the fields of a dataclass or an Equinox module by name. Unlike `dataclasses.asdict`, it copies nothing."""
    return {field.name: getattr(component, field.name) for field in dataclasses.fields(component)}


def name_of(component: object) -> str:
    """Return the `name` that the component's own class declares, or else the name of that class in lower case.

    An inherited `name` does not count, so that a subclass does not pass for its parent.
    """
    cls = type(component)
    return vars(cls).get("name") or cls.__name__.lower()


def mentions_user_code(plain: Json) -> bool:
    """Whether a spec, or any spec inside it, stands for a user's code, without which it cannot be rebuilt."""
    if isinstance(plain, dict):
        return _USER_DEFINED in plain or any(map(mentions_user_code, plain.values()))
    return isinstance(plain, list) and any(map(mentions_user_code, plain))


def user_source_code(component: object) -> list[str]:
    """Return the source of the user's classes and functions in a `component`, as far as Python can find it.

    It goes into fingerprints, so that saved work is not taken up again after the user has edited that code.
    """
    functions = [leaf for leaf in jax.tree.leaves(component) if inspect.isfunction(leaf)]
    definitions: list[type | FunctionType] = [*type(component).__mro__, *functions]
    sources = []
    for definition in definitions:
        if definition.__module__.startswith(_LIBRARY_MODULES):
            continue
        try:
            sources.append(inspect.getsource(definition))
        except (OSError, TypeError):
            sources += _stand_in_for_source(definition)
    return sources


def _stand_in_for_source(definition: type | FunctionType) -> list[str]:
    """Describe a class or a function that has no source file, as in a notebook, by its bytecode and parameters."""
    members = vars(definition).values() if isinstance(definition, type) else [definition]
    texts = []
    for member in members:
        function = getattr(member, "method", member)  # Equinox wraps the methods of its modules.
        if inspect.isfunction(function):
            texts.append(_describe_bytecode(inspect.unwrap(function).__code__))
    return [*texts, repr(getattr(definition, "parameters", ""))]


def _describe_bytecode(code: CodeType) -> str:
    # Inner functions are left out, since their text holds an address that differs from run to run.
    constants = [constant for constant in code.co_consts if not inspect.iscode(constant)]
    return str((code.co_code, code.co_names, constants))


class Registry(Generic[Component]):
    """The built-in classes of one kind of component, by name.

    Args:
        kind: what messages call a component, such as "model".
        base: the class from which all components of this kind derive.
        entries: each built-in class, or where it is defined, as in "hydrojax.models.hbv:HBV". Each declares its `name`.
        of_function: makes a component from a user's plain function, if this kind allows that.
    """

    def __init__(
        self,
        kind: str,
        base: type,
        entries: Iterable[type[Component] | str],
        of_function: Callable[..., Component] | None = None,
    ) -> None:
        self._of_function = of_function
        self.kind = kind
        self.base: type[Component] = base
        self._entries = tuple(entries)

    @cached_property
    def classes(self) -> dict[str, type[Component]]:
        """The built-in classes by name. They are imported on first use, so their modules may use the registry too."""
        classes = [pkgutil.resolve_name(entry) if isinstance(entry, str) else entry for entry in self._entries]
        by_name: dict[str, type[Component]] = {}
        for cls in classes:
            name = vars(cls).get("name")  # A subclass that lacks a name of its own must not take its parent's.
            if name is None or name in by_name:
                raise TypeError(f"The {self.kind} {cls.__name__} needs a `name` that no other {self.kind} has.")
            by_name[name] = cls
        return by_name

    def names(self) -> list[str]:
        """List the built-in names, which `create` accepts."""
        return list(self.classes)

    def create(self, name: str, /, **options: object) -> Component:
        """Make a built-in model, criterion or method from its name.

        Args:
            name: one of those that `names` lists.
            **options: values for the fields of its class. Those that are left out keep their defaults.

        Returns:
            An instance of the class of that name.

        Raises:
            InputError: if the name or an option is unknown, or if an option has a value that it cannot take.

        Example:
            >>> model = hj.models.create("gr4j", snow="cemaneige")
            >>> criterion = hj.criteria.create("nse", transform="sqrt")
        """
        check_choice(self.kind, name, self.classes)
        cls = self.classes[name]
        defaults = _defaults_of_fields(cls)
        for option, value in options.items():
            check_choice(f"option of {name}:", option, defaults)
            if isinstance(defaults[option], bool) and not isinstance(value, bool):
                raise InputError(f"{option} is {value!r}. Give true or false.")
        return cls(**options)

    def resolve(self, given: object) -> Component:
        """Return the component for whatever a user may give in its place.

        That is a name, a spec (whose options may also stand beside its name), a class, the component itself, or a plain
        function if this kind allows one.
        """
        if isinstance(given, str):
            return self.create(given)
        if isinstance(given, Mapping) and "name" in given:
            beside_name = {key: value for key, value in given.items() if key not in ("name", "options")}
            return self.create(given["name"], **beside_name, **given.get("options", {}))
        if isinstance(given, type) and issubclass(given, self.base):
            return given()
        if isinstance(given, self.base):
            return given
        if self._of_function and _is_plain_function(given):
            return self._of_function(given)
        raise InputError(
            f"A {type(given).__name__} is not a {self.kind}. Give an instance of {self.base.__name__}, "
            f"or one of the names: {', '.join(self.classes)}."
        )


def _defaults_of_fields(dataclass: type) -> dict[str, object]:
    """Return the default of every field by name, or `dataclasses.MISSING` for a field that has none."""
    return {field.name: field.default for field in dataclasses.fields(dataclass)}


def _is_plain_function(given: object) -> bool:
    """Whether `given` can be called, and is neither a class nor a component of some other kind."""
    return callable(given) and not isinstance(given, type) and not dataclasses.is_dataclass(given)


def restore_from_spec(registry: Registry[Component], spec: Mapping[str, Json]) -> Component:
    """Rebuild the component that a file describes. One that needs a user's code is refused."""
    if mentions_user_code(spec):
        raise InputError(
            f"This was made with a {registry.kind} of the user's own ({spec['name']}), and files hold no code. "
            f"Pass it back in Python: hydrojax.load(path, {registry.kind}=...)."
        )
    return registry.resolve(spec)


def resolve_matching(registry: Registry[Component], given: object, spec: Mapping[str, Json]) -> Component:
    """Return the component for what a user has `given`, and refuse it unless it is the one that a file describes."""
    component = registry.resolve(given)
    given_spec = to_plain(component)
    if given_spec != spec:
        raise InputError(
            f"The file was made with the {registry.kind} {spec['name']} and the options {spec['options']}, "
            f"not with {given_spec['name']} and {given_spec['options']}. Pass the same one."
        )
    return component
