"""Plain words for what the code and the files know by short names."""

from collections.abc import Mapping

import numpy as np

_MODELS = {
    "sacsma": "SAC-SMA",
    "gsm_socont": "GSM-SOCONT",
    "hymod_smooth": "smooth HYMOD",
    "none": "no model",
    "cemaneige": "CemaNeige",
    "cemaneige_layers": "CemaNeige in layers",
    **{name: name.upper() for name in ("hymod", "gr4j", "gr4h", "gr5j", "gr6j", "hbv", "adm", "armax")},
}
_CRITERIA = {
    "robust": "the robust likelihood",
    "kge2012": "KGE (2012)",
    "wavelet": "the wavelet criterion",
    "whittle": "Whittle's likelihood",
    "whittle_indirect": "the spectrum of other years' flows",
    "weighted": "a weighted sum of scores",
    "btl": "the time-domain likelihood",
    "bsl": "the spectral likelihood",
    "generalized": "the generalized likelihood",
    "signatures": "the river's signatures",
    "custom": "a score of the user's own",
    **{name: name.upper() for name in ("nse", "kge", "rmse", "mae")},
}
_METHODS = {
    "de": "differential evolution",
    "de_newton": "differential evolution, then Newton's method",
    "sce": "shuffled complex evolution",
    "nelder_mead": "the simplex method",
    "lbfgs": "a gradient search (L-BFGS)",
    "adam": "a gradient search (Adam)",
    "glue": "random sets, of which the acceptable ones are kept (GLUE)",
    "smc": "sequential Monte Carlo sampling",
    "dream": "Markov chains (DREAM)",
    "metropolis": "Markov chains (Metropolis)",
    "nuts": "Markov chains that follow gradients (NUTS)",
    "smc_abc": "approximate Bayesian computation (SMC-ABC)",
    "sabc": "approximate Bayesian computation (SABC)",
}
_SIGNATURES = {"fdc": "flow duration curve", "fdc_slope": "slope of the duration curve"}
# How well a prediction is said to follow the river, by the least NSE that earns these words.
_GRADES_BY_LEAST_NSE = {0.8: "very well", 0.65: "well", 0.5: "only fairly", -np.inf: "poorly"}


def model(name: str) -> str:
    """Give the name of a model or a snow routine as a text would write it, such as "SAC-SMA" for "sacsma"."""
    return _MODELS.get(name, name.replace("_", " "))


def criterion(name: str) -> str:
    """Give the words for a criterion, such as "the spectral likelihood" for "bsl"."""
    return _CRITERIA.get(name, name)


def method(name: str) -> str:
    """Give the words for a method, such as "differential evolution" for "de"."""
    return _METHODS.get(name, name)


def signature(name: str) -> str:
    """Give the words for a signature. Those for a quantile such as "q95" say which way round it is meant."""
    prefix, percentile = name[0], name[1:]
    if prefix == "q" and percentile.replace(".", "", 1).isdecimal():
        return f"flow exceeded {100 - float(percentile):g} % of the time"
    return _SIGNATURES.get(name, name.replace("_", " "))


def _volume_error(bias_percent: float) -> str:
    """Say how wrong a volume is, as in "3 % too high"."""
    if abs(bias_percent) < 0.5:
        return "right"
    direction = "high" if bias_percent > 0 else "low"
    return f"{abs(bias_percent):.0f} % too {direction}"


def skill(scores_by_period: Mapping[str, Mapping[str, float]], has_a_band: bool) -> str:
    """Say in a few sentences how well a calibration predicts: in validation, if that has scores.

    Args:
        scores_by_period: the scores of "calibration", and of any "validation".
        has_a_band: whether the band includes the model's errors, so that it should hold the observed flows.
    """
    period = "validation" if scores_by_period.get("validation") else "calibration"
    scores = scores_by_period[period]
    nse = scores.get("nse", np.nan)
    if np.isnan(nse):
        return "There is no varying observed flow to check it against."
    grade = next(grade for least_nse, grade in _GRADES_BY_LEAST_NSE.items() if nse >= least_nse)
    opening = f"In {period} the prediction follows the river {grade} (NSE {nse:.2f})"
    bias_percent = 100 * scores["bias"]
    if -100 <= bias_percent < np.inf:  # Below that, the observed volume is negative.
        opening += f", and its volume is {_volume_error(bias_percent)}"

    sentences = [f"{opening}."]
    if has_a_band and "coverage" in scores:
        sentences.append(f"The 90 % band holds {100 * scores['coverage']:.0f} % of the flows.")
    if period == "calibration":
        sentences.append("No period was kept for validation, so other years may be worse.")
    return " ".join(sentences)
