"""What holds for every command: no option is silently dropped, and no input is written over."""

from collections import Counter

import typer
from typer.core import TyperCommand

from hydrojax.engine.startup import hide_dask
from hydrojax.errors import InputError

_INPUTS = ("files", "source", "saved", "attributes", "table", "reference", "bands", "config", "baseline")
_WITH_A_PAGE = ("demo", "calibrate")


class Command(TyperCommand):
    def parse_args(self, ctx: typer.Context, args: list[str]) -> list[str]:  # type: ignore[override]
        """Refuse an option with one value that is given twice, since only the last would count."""
        given = self.make_parser(ctx).parse_args(list(args))[2]
        for parameter, count in Counter(given).items():
            is_switch = getattr(parameter, "is_flag", False) and not parameter.secondary_opts
            if count > 1 and not (parameter.multiple or is_switch):
                names = " or ".join([*parameter.opts, *parameter.secondary_opts])
                raise InputError(f"{names} is given {count} times, and takes one value. Give it once.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: typer.Context) -> object:  # type: ignore[override]
        from hydrojax.report.painters import helping

        if not ctx.params.get("scheduler"):
            hide_dask()
        draws = self.name in _WITH_A_PAGE or bool(ctx.params.get("report"))
        with helping(wanted=draws and ctx.params.get("device") != "cpu:1"):
            return self._invoke_sparing_inputs(ctx)

    def _invoke_sparing_inputs(self, ctx: typer.Context) -> object:
        from hydrojax.files import mark_input, sparing_inputs

        with sparing_inputs():
            # Each reader marks its own files too. These are marked now, so that a refusal comes before the work.
            for name in _INPUTS:
                given = ctx.params.get(name) or ()
                for path in given if isinstance(given, list | tuple) else [given]:
                    mark_input(path)
            return super().invoke(ctx)
