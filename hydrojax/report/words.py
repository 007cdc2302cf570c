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
# From these values of NSE up, a fit is called so.
_GRADES = {0.8: "very well", 0.65: "well", 0.5: "only fairly", -np.inf: "poorly"}


def model(name: str) -> str:
    return _MODELS.get(name, name.replace("_", " "))


def criterion(name: str) -> str:
    return _CRITERIA.get(name, name)


def method(name: str) -> str:
    return _METHODS.get(name, name)


def signature(name: str) -> str:
    """A quantile says which way round it is meant."""
    if name[0] == "q" and name[1:].replace(".", "", 1).isdecimal():
        return f"flow exceeded {100 - float(name[1:]):g} % of the time"
    return {"fdc": "flow duration curve", "fdc_slope": "slope of the duration curve"}.get(name, name.replace("_", " "))


def skill(scores: Mapping[str, Mapping[str, float]], has_a_band: bool) -> str:
    """How well a calibration predicts, from its `scores` by period. Those of validation count if there are any."""
    period = "validation" if scores.get("validation") else "calibration"
    own = scores[period]
    if np.isnan(nse := own.get("nse", np.nan)):
        return "There is no varying observed flow to check it against."
    grade = next(word for least, word in _GRADES.items() if nse >= least)
    text = f"In {period} the prediction follows the river {grade} (NSE {nse:.2f})"
    if -100 <= (bias := 100 * own["bias"]) < np.inf:  # Below that, the observed volume is negative.
        text += (
            f", and its volume is {abs(bias):.0f} % too {'high' if bias > 0 else 'low'}"
            if abs(bias) >= 0.5
            else ", and its volume is right"
        )
    if has_a_band and "coverage" in own:
        text += f". The 90 % band holds {100 * own['coverage']:.0f} % of the flows"
    untested = " No period was kept for validation, so other years may be worse." * (period == "calibration")
    return f"{text}.{untested}"
