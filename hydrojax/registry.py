"""Names for models, criteria and methods, and their settings as plain data.

A *spec* is `{"name": ..., "options": {...}}`, made of JSON types only. It rebuilds a built-in object.
A user's own class or function is recorded by name alone, so opening a spec never runs stored code.
"""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, TypeVar, cast

import jax
import numpy as np

from hydrojax.errors import InputError, check_choice

T = TypeVar("T")
_OWN = "defined_by_user"


def to_plain(value: Any) -> Any:
    """`value` in JSON types. An object that has a form of its own gives it by the method `__plain__`."""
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
    kind = type(value)
    if not dataclasses.is_dataclass(value):
        return {"name": getattr(value, "__name__", kind.__name__), _OWN: True}
    spec = {"name": name_of(value), "options": to_plain(fields_of(value))}
    return spec if kind.__module__.startswith("hydrojax.") else spec | {_OWN: True}


def fields_of(component: Any) -> dict[str, Any]:
    return {f.name: getattr(component, f.name) for f in dataclasses.fields(component)}


def name_of(component: Any) -> str:
    """The class's own `name`; a subclass that declares none does not pass for its parent."""
    kind = type(component)
    return vars(kind).get("name") or kind.__name__.lower()


def is_own(plain: Any) -> bool:
    """Whether a spec mentions a user's code, without which it cannot be rebuilt."""
    if isinstance(plain, dict):
        return _OWN in plain or any(map(is_own, plain.values()))
    return isinstance(plain, list) and any(map(is_own, plain))


def own_code(component: Any) -> list[str]:
    """The source of a user's classes and functions in `component`, as far as Python can find it."""
    sources = []
    parts: list[Any] = [*type(component).__mro__, *filter(inspect.isfunction, jax.tree.leaves(component))]
    for part in parts:
        if not part.__module__.startswith(("hydrojax.", "equinox", "builtins", "typing", "collections", "abc")):
            try:
                sources.append(inspect.getsource(part))
            except (OSError, TypeError):  # As in a notebook: the compiled steps stand in for the text.
                members = vars(part).values() if isinstance(part, type) else [part]
                functions: list[Any] = [getattr(f, "method", f) for f in members]
                codes = [inspect.unwrap(f).__code__ for f in functions if inspect.isfunction(f)]
                sources += [
                    str((c.co_code, c.co_names, [x for x in c.co_consts if not inspect.iscode(x)])) for c in codes
                ]
                sources.append(repr(getattr(part, "parameters", "")))
    return sources


class Registry(Generic[T]):
    """The built-in classes of one kind, by name. `of_function` makes one from a user's plain function."""

    def __init__(
        self, kind: str, base: type, classes: Iterable[type[T]], of_function: Callable[..., T] | None = None
    ) -> None:
        self._of_function = of_function
        self.kind = kind
        self.base = base
        self.classes: dict[str, type[T]] = {vars(c)["name"]: c for c in classes}

    def names(self) -> list[str]:
        """The names that `create` accepts."""
        return list(self.classes)

    def create(self, name: str, /, **options: Any) -> T:
        """The object called `name`, configured by `options`."""
        check_choice(self.kind, name, self.classes)
        cls: Any = self.classes[name]
        fields = {f.name: f for f in dataclasses.fields(cls)}
        for option, value in options.items():
            check_choice(f"option of {name}:", option, fields)
            if isinstance(fields[option].default, bool) and not isinstance(value, bool):
                raise InputError(f"{option} is {value!r}. Give true or false.")
        return cls(**options)

    def resolve(self, given: Any) -> T:
        """The object for a name, a spec (whose options may stand beside its name), a class or itself."""
        if isinstance(given, str):
            return self.create(given)
        if isinstance(given, Mapping) and "name" in given:
            flat = {key: value for key, value in given.items() if key not in ("name", "options")}
            return self.create(given["name"], **flat, **given.get("options", {}))
        if isinstance(given, type) and issubclass(given, self.base):
            return cast(T, given())
        if isinstance(given, self.base):
            return cast(T, given)
        if (
            self._of_function
            and callable(given)
            and not isinstance(given, type)
            and not dataclasses.is_dataclass(given)
        ):
            return self._of_function(given)
        raise InputError(
            f"A {type(given).__name__} is not a {self.kind}. Give an instance of {self.base.__name__}, "
            f"or one of the names: {', '.join(self.classes)}."
        )


def restore(registry: Registry[T], spec: dict[str, Any]) -> T:
    """The object that a file describes."""
    if is_own(spec):
        raise InputError(
            f"This was made with a {registry.kind} of the user's own ({spec['name']}), and files hold no code. "
            f"Pass it back in Python: hydrojax.load(path, {registry.kind}=...)."
        )
    return registry.resolve(spec)


def matching(registry: Registry[T], given: Any, spec: dict[str, Any]) -> T:
    """`given`, if it is the object that a file describes."""
    component = registry.resolve(given)
    if (found := to_plain(component)) != spec:
        raise InputError(
            f"The file was made with the {registry.kind} {spec['name']} and the options {spec['options']}, "
            f"not with {found['name']} and {found['options']}. Pass the same one."
        )
    return component
