"""The forecasts that the particles' own AR(1) errors give under the likelihood `bare`."""

from itertools import groupby

import numpy as np
from jaxtyping import Float

from hydrojax.forecasting.ahead import Contenders, Sight, View
from hydrojax.forecasting.predictive import Forecasts, Law, Mixtures
from hydrojax.forecasting.setup import Errors, ForecastSetup


def _law(errors: Errors, observations: int) -> Law:
    """The law of a scaled error after so many `observations`."""
    keep = errors.forgetting
    count = observations if keep == 1 else (1 - keep**observations) / (1 - keep)
    marginal = errors.weights == "marginal" and errors.censor is None
    return Law.after(errors.beta, count + errors.n0 if marginal else np.inf)


def _autocorrelation(
    setup: ForecastSetup, values: Float[np.ndarray, "particle parameter"]
) -> Float[np.ndarray, " particle"]:
    return np.broadcast_to((setup.fixed | setup.space.named(values)).get("error_rho", 0.0), len(values))


def _flows(errors: Errors, transformed: np.ndarray) -> np.ndarray:
    flows = errors.transform.inverse(transformed)
    return flows if errors.censor is None else flows * (flows > errors.censor)


def forecasts(setup: ForecastSetup, contenders: Contenders, observations: np.ndarray) -> Forecasts:
    """The forecasts at the steps of the `contenders`. `observations` counts the flows seen before each step."""
    errors, sights = setup.errors, contenders.sights
    rho = _autocorrelation(setup, contenders.values)
    # The last residual fades with the lead, and the errors of the steps between take its place.
    faded = np.array([rho**sight.ahead for sight in sights])
    centre = np.asarray(errors.transformed(contenders.flow)) + (faded * contenders.noted("residual"))[:, None]
    between = (1 - faded**2) / (1 - rho**2) * contenders.noted("sigma") ** 2
    scale = np.sqrt((faded * contenders.noted("scale")) ** 2 + between)
    most_likely = np.median(centre[np.arange(len(sights)), :, contenders.best], axis=1)

    weights = contenders.pooled_weights
    centre = np.where(weights > 0, contenders.pooled(centre), 0.0)
    scale = np.where(weights > 0, contenders.pooled(scale[:, None]), 1.0)
    laws = [_law(errors, observations[view.swarm.steps]) for view, _ in sights]
    quantiles, members = [], []
    for law, alike in groupby(range(len(sights)), laws.__getitem__):
        steps = list(alike)
        mixtures = Mixtures(law, weights[steps], centre[steps], scale[steps])
        members.append(mixtures.members())
        quantiles.append(mixtures.quantiles(setup.quantiles, members[-1]))
    return Forecasts(*(_flows(errors, z) for z in (np.vstack(quantiles), most_likely, np.vstack(members))))


def random_paths(
    setup: ForecastSetup, view: View, observations: int, weathers: np.ndarray, source: np.random.Generator
) -> Float[np.ndarray, "member ahead"]:
    """A path through the steps of `view` for each entry of `weathers`: one particle, with a run of its errors.

    `observations` is the number of flows seen so far, and `source` gives the random numbers.
    """
    errors, count = setup.errors, view.flow.shape[2]
    at_end, law = Contenders.at([Sight(view, count - 1)]), _law(errors, observations)
    rows = source.choice(at_end.rows, len(weathers), p=at_end.weights[0])
    rho = _autocorrelation(setup, view.swarm.values[rows])
    residual, paths = view.notes["residual"][rows], []
    for ahead in range(count):
        size = view.notes["sigma" if ahead else "scale"][rows]
        residual = residual + size * law.quantile(source.random(len(rows)))
        paths.append(np.asarray(errors.transformed(view.flow[weathers, rows, ahead])) + residual)
        residual = rho * residual
    return _flows(errors, np.column_stack(paths))
