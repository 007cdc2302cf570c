"""Read flags that name several models or criteria with their options, such as `--model hymod,gr4j,snow=cemaneige`."""

import re
from dataclasses import fields
from typing import TYPE_CHECKING, TypeVar

from hydrojax.cli.parsing import Keywords, parse_pairs
from hydrojax.errors import InputError, check_choice

if TYPE_CHECKING:
    from hydrojax.registry import Registry

Component = TypeVar("Component")

# A comma that is not inside a list or a table of JSON.
_SEPARATING_COMMA = re.compile(r",(?![^\[{]*[\]}])")


def _option_names(cls: type) -> set[str]:
    return {field.name for field in fields(cls)}


def parse_components(
    registry: "Registry[Component]", texts: list[str], common_options: Keywords, bare_name: str = ""
) -> list[Keywords | str]:
    """Return a table of the `name` and the options of each model or criterion that the `texts` mention.

    Args:
        registry: the catalogue of the names.
        texts: those of the repeated flag. In each, commas separate names and options. An option, NAME=VALUE, belongs
            to the name before it.
        common_options: options from other flags. Each goes to all the components that take it and have not been given
            their own, and is refused if none takes it.
        bare_name: one more name that is allowed. It takes no options, and comes first in the list as plain text.
    """
    words = [word.strip() for text in texts for word in _SEPARATING_COMMA.split(text)]
    tables: list[Keywords] = []
    has_bare_name = False
    for word in words:
        if "=" in word and tables:
            tables[-1] |= parse_pairs(f"--{registry.kind}", [word])
        elif bare_name and word == bare_name:
            has_bare_name = True
        else:
            check_choice(registry.kind, word, registry.names())
            tables.append({"name": word})

    options_taken = [_option_names(registry.classes[table["name"]]) for table in tables]
    if common_options and not tables:
        raise InputError(
            f"{bare_name} chooses its own models, and takes no option {next(iter(common_options))} here. Name a "
            "--model, or give batch its elevation bands in the column bands of a table of catchments."
        )
    for name in common_options:
        check_choice(f"option of any {registry.kind} given:", name, sorted(set().union(*options_taken)))

    components: list[Keywords | str] = [bare_name] if has_bare_name else []
    for table, taken in zip(tables, options_taken, strict=True):
        shared = {name: value for name, value in common_options.items() if name in taken}
        components.append(shared | table)
    return components
