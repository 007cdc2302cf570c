"""What holds for every command: no flag is silently dropped, and no file is written over by mistake."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import typer
from typer.core import TyperCommand

from hydrojax.engine.startup import hide_dask
from hydrojax.errors import InputError

# The parameters, of any command, that name files to read.
_INPUT_PARAMETERS = ("files", "source", "saved", "attributes", "table", "reference", "bands", "config", "baseline")
# For these commands, and for any with --report, helper processes are started to draw the figures of the page.
_COMMANDS_WITH_HELPERS = ("demo", "calibrate")


class GuardedCommand(TyperCommand):
    """The class of all the commands, which adds checks around Typer's parsing and running of them.

    The context that its methods get is Click's, whose home differs between releases of Typer. They are annotated with
    Typer's subclass of it, which mypy takes for too narrow.
    """

    def parse_args(self, ctx: typer.Context, args: list[str]) -> list[str]:  # type: ignore[override]
        """Refuse a flag with one value that is given twice, since only the last would count."""
        _, _, parameters_given = self.make_parser(ctx).parse_args(list(args))
        for parameter, count in Counter(parameters_given).items():
            # A switch with an opposite, such as --dayfirst/--monthfirst, has a value too.
            is_plain_switch = getattr(parameter, "is_flag", False) and not parameter.secondary_opts
            if count > 1 and not (parameter.multiple or is_plain_switch):
                names = " or ".join([*parameter.opts, *parameter.secondary_opts])
                raise InputError(f"{names} is given {count} times, and takes one value. Give it once.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: typer.Context) -> object:  # type: ignore[override]
        """Run the command without Dask unless it needs that, and with helpers for its figures if it has any."""
        from hydrojax.report.painters import helping

        if not ctx.params.get("scheduler"):
            hide_dask()
        draws_figures = self.name in _COMMANDS_WITH_HELPERS or bool(ctx.params.get("report"))
        is_held_to_one_core = ctx.params.get("device") == "cpu:1"
        with helping(wanted=draws_figures and not is_held_to_one_core):
            return self._invoke_protecting_inputs(ctx)

    def _invoke_protecting_inputs(self, ctx: typer.Context) -> object:
        """Run the command so that it cannot replace a file that it reads, even with --force."""
        from hydrojax.files import mark_input, protecting_inputs

        with protecting_inputs():
            # Each reader marks its own files too. These are marked now, so that a refusal comes before the work.
            for name in _INPUT_PARAMETERS:
                value = ctx.params.get(name) or ()
                paths = value if isinstance(value, list | tuple) else [value]
                for path in paths:
                    mark_input(path)
            return super().invoke(ctx)


def check_outputs(outputs: Iterable[Path | None], force: bool, state: Path | None = None) -> None:
    """Refuse, before any work, `outputs` that would replace a file, each other, or the `state` of a forecast.

    An output of None was not asked for. With `force`, an existing file may be replaced unless it is an input.
    """
    from hydrojax.files import check_new

    taken = [state.resolve()] if state else []
    for path in filter(None, outputs):
        check_new(path, force)
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice, and would be written over. Give each file a name of its own.")
        taken.append(path.resolve())
