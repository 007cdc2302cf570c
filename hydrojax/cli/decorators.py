"""Decorators that add flags to a command.

Typer knows no groups of flags. Here a group is a function whose parameters are the flags, and which returns what they
mean together. `with_options` shows Typer a signature in which the groups are spelt out.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, TypeAlias

from hydrojax.cli.options import option

CommandFunction: TypeAlias = Callable[..., None]


def with_options(**groups: Callable[..., object]) -> Callable[[CommandFunction], CommandFunction]:
    """Give a command the flags of the `groups`, and pass it the value of each group under that group's keyword.

    With `@with_options(read=reading_flags)`, the command's parameter `read` is no flag itself. It gets what
    `reading_flags` returns for its own flags.
    """

    def decorate(command: CommandFunction) -> CommandFunction:
        flags_by_group = {name: inspect.signature(group).parameters for name, group in groups.items()}
        all_flags = [
            parameter
            for parameter in inspect.signature(command).parameters.values()
            if parameter.name not in groups and parameter.kind != parameter.VAR_KEYWORD
        ]
        for flags in flags_by_group.values():
            all_flags += flags.values()

        @functools.wraps(command)
        def with_groups(**arguments: object) -> None:
            group_values = {}
            for name, group in groups.items():
                group_arguments = {flag: arguments.pop(flag) for flag in flags_by_group[name]}
                group_values[name] = group(**group_arguments)
            command(**arguments, **group_values)

        # Only keyword parameters may come in any order, with and without defaults.
        signature = inspect.Signature([flag.replace(kind=flag.KEYWORD_ONLY) for flag in all_flags])
        with_groups.__signature__ = signature  # type: ignore[attr-defined]  # `inspect` reads it; mypy lacks it.
        with_groups.__annotations__ = {flag.name: flag.annotation for flag in all_flags}
        return with_groups

    return decorate


def _device_flag(
    device: Annotated[
        str | None,
        option(help="Where to compute: cpu or gpu. cpu:2 takes only two cores. Default: all that JAX finds."),
    ] = None,
) -> str | None:
    return device


def computing(command: CommandFunction) -> CommandFunction:
    """Add --device to a command that runs models, and keep its compiled programs for the next time.

    With --scheduler the device is the workers', and this machine may lack it. The command is then passed the flag's
    value as `remote_device`.
    """

    @functools.wraps(command)
    def on_device(device: str | None, **arguments: object) -> None:
        from hydrojax.engine.cache import keep_compilations
        from hydrojax.engine.hardware import use_device

        keep_compilations()
        if arguments.get("scheduler"):
            arguments["remote_device"] = device
            device = None
        with use_device(device):
            command(**arguments)

    return with_options(device=_device_flag)(on_device)
