"""Labels that tell the models or the criteria of a study apart."""

from collections.abc import Mapping
from typing import TypeVar

from hydrojax.annotations import Json
from hydrojax.errors import InputError
from hydrojax.registry import Registry, to_plain

Component = TypeVar("Component")

# An option in a label is cut off after so many characters.
_MAX_OPTION_LENGTH = 40


def _label(spec: Mapping[str, Json], all_specs: list[dict[str, Json]]) -> str:
    """Return the name in a `spec`, followed by its snow routine and the options in which its namesakes differ."""
    options_of_namesakes = [other["options"] for other in all_specs if other["name"] == spec["name"]]
    words = [spec["name"]]
    for option, value in spec["options"].items():
        differs = any(options.get(option) != value for options in options_of_namesakes)
        if value is not None and (option == "snow" or differs):
            is_component = isinstance(value, dict) and "name" in value
            shown = value["name"] if is_component else value
            words.append(f"{option}={shown}"[:_MAX_OPTION_LENGTH])
    return " ".join(words)


def components_by_label(registry: Registry[Component], given: object) -> dict[str, Component]:
    """Build the models or criteria that a user has given, each under a label such as "gr4j snow=cemaneige".

    Args:
        registry: the catalogue in which names are looked up.
        given: one component, a list of them, or a mapping from the user's own labels, which are then kept.
            A mapping with the key "name" is one component with its options.

    Raises:
        InputError: if the list is empty, or two of its components would get the same label.
    """
    if isinstance(given, Mapping) and "name" not in given:
        return {str(label): registry.resolve(item) for label, item in given.items()}
    items = given if isinstance(given, list | tuple) else [given]
    components = [registry.resolve(item) for item in items]
    specs = [to_plain(component) for component in components]
    by_label = {_label(spec, specs): component for spec, component in zip(specs, components, strict=True)}
    if len(by_label) != len(components) or not by_label:
        raise InputError(
            f"Give each {registry.kind} once, and at least one; or give a mapping from labels of your own."
        )
    return by_label
