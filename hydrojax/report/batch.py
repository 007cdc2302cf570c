"""The overview page of a batch. Its tables have a row for each run, as `batch` returns them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydrojax.report import canvas
from hydrojax.report.canvas import Picture
from hydrojax.report.layout import Block, Messages, Page, PageVerdict, Table

# No table or list on the page has more runs than this.
_MOST_ROWS = 2000
# The scores that are shown, if any run has them.
_SCORE_HEADINGS = {
    "nse": "NSE",
    "kge": "KGE",
    "bias": "volume bias",
    "validation_nse": "validation NSE",
    "validation_kge": "validation KGE",
}


def score_distribution(finished: pd.DataFrame, score: str) -> Picture:
    """Make the picture of a score's cumulative distribution over the catchments, for each model and criterion.

    Args:
        finished: the rows of the runs that did not fail.
        score: "nse", "kge", "validation_nse" or "validation_kge".
    """
    period = "validation" if score.startswith("validation") else "calibration"
    title = f"{score.removeprefix('validation_').upper()} in {period}"
    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 3.7)
    for index, ((model, criterion), runs) in enumerate(finished.groupby(["model", "criterion"], sort=False)):
        rising = np.sort(runs[score].dropna().to_numpy())
        corners = np.append(rising[:1], rising)  # The lowest score comes twice, so that the curve starts from 0.
        shares = np.arange(len(corners)) / max(len(rising), 1)
        axes.step(corners, shares, where="post", color=canvas.series_colour(index), label=f"{model} {criterion}")
    left_edge = max(finished[score].min() - 0.05, -0.2)
    axes.set(xlabel=title, ylabel="share of catchments below", xlim=(left_edge, 1), ylim=(0, 1.02))
    canvas.legend(axes, "upper left")
    return canvas.picture(figure, title, "Further right is better.")


def _with_scores_as_text(table: pd.DataFrame, scores: Sequence[str]) -> pd.DataFrame:
    """Copy a table with its columns of `scores` rounded, and under their headings."""
    texts = {}
    for score in scores:
        pattern = "{:+.1%}" if score == "bias" else "{:.3f}"
        texts[score] = table[score].map(pattern.format, na_action="ignore")
    return table.assign(**texts).rename(columns=_SCORE_HEADINGS)


def _score_summary(finished: pd.DataFrame, scores: Sequence[str]) -> list[Block]:
    """Make the table of the median `scores` of each model and criterion, and the pictures of two of them."""
    groups = finished.groupby(["model", "criterion"], sort=False)
    medians = groups.agg(runs=("status", "size"), **{score: (score, "median") for score in scores})
    drawn = ("nse", "validation_nse") if "validation_nse" in scores else ("nse", "kge")
    return [
        Table.of("Medians over the catchments", _with_scores_as_text(medians.reset_index(), scores)),
        *(score_distribution(finished, score) for score in drawn if score in scores),
    ]


def _table_of_runs(finished: pd.DataFrame, scores: Sequence[str]) -> Table:
    table = finished[["catchment", "model", "criterion", "converged", *scores]].head(_MOST_ROWS)
    table["converged"] = np.where(table["converged"], "yes", "no")
    caption = f"table.csv has all {len(finished):,}, with their parameters."
    return Table.of("Runs", _with_scores_as_text(table, scores), caption)


def _messages(title: str, runs: pd.DataFrame, column: str) -> Messages | None:
    """List the text in one `column` under the name of each run, or give None if there are no runs."""
    texts = {}
    for run in runs[:_MOST_ROWS].itertuples():
        texts[f"{run.catchment}, {run.model}, {run.criterion}"] = [getattr(run, column)]
    return Messages(title, texts) if texts else None


def overview_page(table: pd.DataFrame) -> str:
    """Write the HTML of the table that `batch` returns."""
    finished = table[table["status"] == "ok"]
    failed = table[table["status"] != "ok"]
    warned = finished[finished["warnings"] != ""]
    scores = [score for score in _SCORE_HEADINGS if score in finished and finished[score].notna().any()]

    blocks: list[Block | None] = []
    if scores:
        blocks += _score_summary(finished, scores)
    blocks.append(_messages("Failures", failed, "message"))
    if len(finished):
        blocks.append(_table_of_runs(finished, scores))
    blocks.append(_messages("Warnings", warned, "warnings"))

    counts = {
        "failed": len(failed),
        "have not converged": (~finished["converged"].astype(bool)).sum(),
        "have warnings": len(warned),
    }
    warnings = [f"{count:,} of {len(table):,} runs {fault}." for fault, count in counts.items() if count]
    if warnings:
        verdict = PageVerdict("doubtful", "Some runs need a look.")
    else:
        verdict = PageVerdict("good", "Every run has converged, with no warning.")
    subtitle = f"{table['catchment'].nunique():,} catchments, {len(table):,} runs"
    return Page(title="Batch", subtitle=subtitle, verdict=verdict, warnings=warnings, blocks=blocks).html()
