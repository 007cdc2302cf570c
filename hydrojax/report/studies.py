"""The pages of a batch and of a comparison."""

import numpy as np
import pandas as pd

from hydrojax.analysis.series import rate_unit, step_lengths
from hydrojax.data.flow_units import FlowUnit
from hydrojax.data.times import show_time
from hydrojax.report import calibration, canvas, flows, parameters, words
from hydrojax.report.canvas import INK, SERIES, Picture
from hydrojax.report.layout import Messages, Page, Table, about_the_record
from hydrojax.results.comparison import SIGNATURES, Comparison
from hydrojax.results.fit import Fit
from hydrojax.results.internal import assessments_of, judged_predictions
from hydrojax.results.result import Result

_MOST_ROWS = 2000


def spread(done: pd.DataFrame, score: str) -> Picture:
    title = f"{score[-3:].upper()} in {'validation' if score.startswith('validation') else 'calibration'}"
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7)
    for index, ((model, criterion), runs) in enumerate(done.groupby(["model", "criterion"], sort=False)):
        values = np.sort(runs[score].dropna().to_numpy())
        shares = np.arange(len(values) + 1) / max(len(values), 1)
        axes.step(
            np.append(values[:1], values),
            shares[: 2 * len(values)],
            where="post",
            color=SERIES[index % len(SERIES)],
            label=f"{model} {criterion}",
        )
    axes.set(
        xlabel=title, ylabel="share of catchments below", xlim=(max(done[score].min() - 0.05, -0.2), 1), ylim=(0, 1.02)
    )
    canvas.legend(axes, loc="upper left")
    return canvas.picture(figure, title, "Further right is better.")


def _rounded(table: pd.DataFrame, scores: list[str]) -> pd.DataFrame:
    def shown(name: str) -> pd.Series:
        return table[name].map(("{:+.1%}" if name == "bias" else "{:.3f}").format, na_action="ignore")

    headings = {name: name.replace("_", " ").replace("nse", "NSE").replace("kge", "KGE") for name in scores}
    return table.assign(**{name: shown(name) for name in scores}).rename(columns=headings | {"bias": "volume bias"})


def _messages(title: str, runs: pd.DataFrame, column: str) -> list[Messages]:
    texts = {f"{r.catchment}, {r.model}, {r.criterion}": [getattr(r, column)] for r in runs[:_MOST_ROWS].itertuples()}
    return [Messages(title, texts)] if texts else []


def overview_page(table: pd.DataFrame) -> str:
    done, failed = table[table["status"] == "ok"], table[table["status"] != "ok"]
    scores = [
        name
        for name in ("nse", "kge", "bias", "validation_nse", "validation_kge")
        if name in done and done[name].notna().any()
    ]
    blocks: list[Table | Picture | Messages] = []
    if scores:
        medians = done.groupby(["model", "criterion"], sort=False).agg(
            runs=("status", "size"), **{name: (name, "median") for name in scores}
        )
        blocks.append(Table.of("Medians over the catchments", _rounded(medians.reset_index(), scores)))
        blocks += [
            spread(done, name)
            for name in (("nse", "validation_nse") if "validation_nse" in scores else ("nse", "kge"))
            if name in scores
        ]
    warned = done[done["warnings"] != ""]
    blocks += _messages("Failures", failed, "message")
    if len(done):
        shown = done[["catchment", "model", "criterion", "converged", *scores]].head(_MOST_ROWS)
        shown["converged"] = np.where(shown["converged"], "yes", "no")
        blocks.append(
            Table.of("Runs", _rounded(shown, scores), f"table.csv has all {len(done):,}, with their parameters.")
        )
    blocks += _messages("Warnings", warned, "warnings")
    counts = {
        "failed": len(failed),
        "have not converged": (~done["converged"].astype(bool)).sum(),
        "have warnings": len(warned),
    }
    doubts = [f"{count:,} of {len(table):,} runs {what}." for what, count in counts.items() if count]
    verdict = (
        ("doubtful", "Some runs need a look.") if doubts else ("good", "Every run has converged, with no warning.")
    )
    return Page(
        "Batch", f"{table['catchment'].nunique():,} catchments, {len(table):,} runs", *verdict, doubts, blocks
    ).html()


def best_runs(comparison: Comparison, unit: FlowUnit) -> Picture:
    figure, (axes,) = canvas.panels(canvas.WIDE, 3.8, margins=(0.75, 0.15, 0.4, 0.5))
    for index, (label, assessment) in enumerate(assessments_of(comparison).items()):
        last = assessment.predictions[comparison.period].isel(time=slice(-365, None))
        factor = unit.from_depth(1 / step_lengths(last))
        axes.plot(last["time"], factor * last["best_flow"], color=SERIES[index % len(SERIES)], lw=0.9, label=label)
    axes.plot(last["time"], factor * last["observed"], ".", color=INK, ms=2.5, label="observed")
    axes.set_ylabel(f"flow, {unit.label}")
    canvas.time_axis(axes)
    canvas.legend(axes, ncols=4, loc="lower right", bbox_to_anchor=(1, 0.98))
    return canvas.picture(figure, f"The best runs at the end of the {comparison.period} period", "")


def single_results(comparison: Comparison) -> dict[str, Result]:
    """The runs, with each fit replaced by the results of its models."""
    found: dict[str, Result] = {}
    for label, run in comparison.results.items():
        found |= (
            {f"{label}: {name}": own for name, own in run.results.items()} if isinstance(run, Fit) else {label: run}
        )
    return found


def comparison_page(comparison: Comparison, flow_unit: str | None = None) -> str:
    table = comparison.table
    predictions = judged_predictions(comparison)
    unit = rate_unit(next(iter(predictions.values())), flow_unit)
    scores = [
        {"run": label, **calibration.scores_in(unit, a, comparison.period)}
        for label, a in assessments_of(comparison).items()
    ]
    shape = (
        table[[f"{name}_error" for name in SIGNATURES]]
        .map(lambda x: f"{x:+.0%}" if np.isfinite(x) else "")
        .set_axis([words.signature(name) for name in SIGNATURES], axis=1)
    )
    shape = shape.join(table.filter(["wavelet"])).rename(columns={"wavelet": "wavelet distance"}).reset_index()
    blocks: list[Table | Picture | Messages] = [
        Table.of(
            f"Scores in {comparison.period}",
            pd.DataFrame(scores),
            f"Flows are in {unit.label}. For reliability and CRPS, 0 is best.",
        ),
        Table.of(
            "Signatures and wavelet distance",
            shape,
            "The relative errors of the best run. For the wavelet distance, R_W, 0 is best.",
        ),
    ]
    if "log_evidence" in table:
        evidence = table[["log_evidence", "log_evidence_error"]].dropna().set_axis(["log evidence", "±"], axis=1)
        evidence["below the best"] = evidence["log evidence"].max() - evidence["log evidence"]
        caption = (
            "In calibration, for the likelihoods that are densities of the flows. "
            "It depends on the priors, and a gap of 5 is strong."
        )
        blocks.append(Table.of("Evidence", evidence.map("{:.1f}".format).reset_index(), caption))
    blocks += [best_runs(comparison, unit), parameters.overlaid(single_results(comparison))]
    blocks += flows.reliability(predictions)
    doubts = {label: a.warnings for label, a in assessments_of(comparison).items() if a.warnings}
    blocks += [Messages("Warnings of each run", doubts)] if doubts else []
    warnings, first = comparison.warnings, next(iter(comparison.results.values()))
    verdict = ("doubtful", "Read these warnings before choosing.") if warnings else ("good", "Every run has converged.")
    about = about_the_record(first.data) | {
        name.capitalize(): " to ".join(map(show_time, p["time"].values[[0, -1]]))
        for name, p in next(iter(assessments_of(comparison).values())).predictions.items()
    }
    return Page(
        first.data.name or "Comparison", f"{len(table)} calibrations compared", *verdict, warnings, blocks, about=about
    ).html()
