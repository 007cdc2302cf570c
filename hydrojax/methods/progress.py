"""A progress bar on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hydrojax.methods.driver import Report


def _is_interactive() -> bool:
    """Whether standard error is a terminal, or the program runs in a notebook."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules


@contextmanager
def progress_bar(title: str, wanted: bool | None) -> Iterator[Report]:
    """Show a progress bar while a `with` block runs, and give the block the function that updates it.

    Args:
        title: the words in front of the bar.
        wanted: whether to show the bar. With None it is shown only in a terminal or a notebook. If there is no bar,
            the function does nothing.
    """
    if wanted is None:
        wanted = _is_interactive()
    if not wanted:
        yield lambda text, fraction: None
        return

    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[text]}", markup=False),
    )
    with progress.Progress(*columns, console=Console(stderr=True), refresh_per_second=4, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=None, text="")

        def report(text: str, fraction: float | None) -> None:
            bar.update(task, text=text, total=None if fraction is None else 1.0, completed=fraction)

        yield report
