"""The measures of many rivers as Markdown. Each argument holds a table for each recipe, with a row for each river."""

import pandas as pd

from benchmarks.skill.recipes import BASELINE


def markdown(columns):
    table = pd.DataFrame(columns).fillna("")
    lines = [["", *table.columns], ["---"] * (1 + table.shape[1]), *table.itertuples()]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def percent(share):
    return f"{100 * share:.1f} %"


def _skill_column(rivers, baseline):
    ratio = (rivers["crps"] / baseline["crps"]).dropna()
    nse_lost = (baseline["nse"] - rivers["nse"]).dropna()

    def median_and_worst(values, worst, show="{:.2f}".format):
        return f"{show(values.median())} ({show(values.agg(worst))})"

    return {
        "Rivers (not converged)": f"{len(rivers)} ({(~rivers['converged'].astype(bool)).sum()})",
        "CRPS over the baseline's": median_and_worst(ratio, "max", "{:.3f}".format),
        "Rivers where that is over 1.2": (ratio > 1.2).sum(),
        "NSE of the best run": median_and_worst(rivers["nse"], "min"),
        "Rivers where that is 0.15 below the baseline's": (nse_lost > 0.15).sum(),
        "NSE of the mean of the draws": median_and_worst(rivers["nse_of_mean"], "min"),
        "Volume error of the best run": median_and_worst(rivers["bias"].abs(), "max", percent),
        "Volume error of the mean of the draws": median_and_worst(rivers["bias_of_mean"].abs(), "max", percent),
        "PQQ reliability": median_and_worst(rivers["reliability"], "max", "{:.3f}".format),
        "The same for a prediction that is exactly right": f"{rivers['reliability_if_right'].median():.3f}",
        "90 % band holds": median_and_worst(rivers["coverage"], "min", percent),
        "on the highest 5 % of forecasts": median_and_worst(rivers["coverage_high"], "min", percent),
        "on the lowest 5 %": median_and_worst(rivers["coverage_low"], "min", percent),
        "of monthly totals, pooled": percent(rivers["months_held"].sum() / rivers["months"].sum()),
        "of annual maxima, pooled": percent(rivers["years_held"].sum() / rivers["years"].sum()),
        "Seconds on one core": median_and_worst(rivers["seconds"], "max", "{:.1f}".format),
    }


def skill_table(recipes):
    """A column for each recipe, with the median over the rivers and, in brackets, the worst river."""
    return markdown({name: _skill_column(rivers, recipes[BASELINE]) for name, rivers in recipes.items()})


def agreement_table(recipes):
    """The share of rivers on which each parameter agrees between the odd and the even years."""

    def column(rivers):
        shares = rivers.astype(float).mean()
        return {"Rivers": len(rivers), "All parameters": percent(shares.mean())} | shares.map(percent).to_dict()

    return markdown({name: column(rivers) for name, rivers in recipes.items()})
