"""Ways to calibrate a river, by name."""

import hydrojax as hj

BASELINE = "baseline"
HELP = (
    "fit; fit=gr4j+hbv for some models only; baseline; or CRITERION[@MODEL][+METHOD], such as bsl, kge@hymod or "
    "signatures+sabc. The model is gr4j unless named, and has CemaNeige if it has no snow of its own"
)


def model_named(name):
    return hj.models.create(name) if name == "hbv" else hj.models.create(name, snow="cemaneige")


def calibrated(recipe, data, period):
    """What `recipe` makes of `data` over `period`: a `Result` or a `Fit`."""
    kind, _, chosen = recipe.partition("=")
    if kind == "fit":
        models = [model_named(name) for name in chosen.split("+")] if chosen else None
        return hj.fit(data, models=models, period=period, progress=False)
    posed, _, method = recipe.partition("+")
    criterion, _, model = posed.partition("@")
    if criterion == BASELINE:
        criterion = hj.criteria.NSE("boxcox:0.2")
    problem = hj.Problem(model_named(model or "gr4j"), data, criterion, period=period)
    return hj.calibrate(problem, method or None, progress=False)
