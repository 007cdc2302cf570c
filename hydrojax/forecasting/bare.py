"""The forecasts under the bare likelihood, which come from the particles' own AR(1) errors."""

from itertools import groupby

import numpy as np
from jaxtyping import Float, Int

from hydrojax.forecasting.mixtures import ForecastMixtures, ScaledErrorLaw, StepForecasts
from hydrojax.forecasting.projection import ActiveParticles, FlowProjection, TargetStep
from hydrojax.forecasting.setup import ForecastErrors, ForecastSetup


def _error_law(errors: ForecastErrors, observations: int) -> ScaledErrorLaw:
    """The law of a scaled error after so many `observations`, of which forgetting discounts the older ones."""
    if not errors.integrates_sigma_out:
        return ScaledErrorLaw(errors.beta)
    forgetting = errors.forgetting
    discounted = observations if forgetting == 1 else (1 - forgetting**observations) / (1 - forgetting)
    return ScaledErrorLaw.after(errors.beta, discounted + errors.n0)


def _autocorrelation(
    setup: ForecastSetup, values: Float[np.ndarray, "particle parameter"]
) -> Float[np.ndarray, " particle"]:
    """Each particle's `error_rho`, whether that is free or fixed. It is 0 if the errors are independent."""
    parameters = setup.fixed | setup.space.named(values)
    return np.broadcast_to(parameters.get("error_rho", 0.0), len(values))


def _to_flow(errors: ForecastErrors, transformed: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """Undo the transform. A flow that would be censored becomes 0."""
    flows = errors.transform.inverse(transformed)
    return flows if errors.censor is None else flows * (flows > errors.censor)


def count_observations(observed: Float[np.ndarray, " step"]) -> Int[np.ndarray, " step+1"]:
    """How many flows have been observed before each step, and after the last."""
    return np.append(0, np.cumsum(~np.isnan(observed)))


def forecasts(setup: ForecastSetup, active: ActiveParticles, observations: Int[np.ndarray, " step+1"]) -> StepForecasts:
    """Forecast the target steps of the `active` particles. `observations` is what `count_observations` gives."""
    errors = setup.errors
    targets = active.targets
    rho = _autocorrelation(setup, active.values)

    # The last residual fades with the lead, and the innovations of the steps between take its place.
    fading = np.array([rho**target.ahead for target in targets])
    centre = np.asarray(errors.transformed(active.flow)) + (fading * active.statistic("residual"))[:, None]
    added_variance = (1 - fading**2) / (1 - rho**2) * active.statistic("sigma") ** 2
    scale = np.sqrt((fading * active.statistic("scale")) ** 2 + added_variance)
    best_by_weather = centre[np.arange(len(targets)), :, active.best]
    most_likely = np.median(best_by_weather, axis=1)

    # A particle with no weight may have failed, and a mixture needs finite numbers even for those.
    weights = active.pooled_weights
    centre = np.where(weights > 0, active.pooled(centre), 0.0)
    scale = np.where(weights > 0, active.pooled(scale[:, None]), 1.0)

    laws = [_error_law(errors, observations[target.projection.particles.steps]) for target in targets]
    quantiles = []
    members = []
    for law, with_same_law in groupby(range(len(targets)), key=lambda row: laws[row]):
        rows = list(with_same_law)
        mixtures = ForecastMixtures(law, weights[rows], centre[rows], scale[rows])
        members.append(mixtures.members())
        quantiles.append(mixtures.quantiles(setup.quantiles, members[-1]))
    return StepForecasts(
        quantiles=_to_flow(errors, np.vstack(quantiles)),
        most_likely=_to_flow(errors, most_likely),
        members=_to_flow(errors, np.vstack(members)),
    )


def random_paths(
    setup: ForecastSetup,
    projection: FlowProjection,
    observations: int,
    weathers: Int[np.ndarray, " member"],
    rng: np.random.Generator,
) -> Float[np.ndarray, "member ahead"]:
    """Draw paths of flow in mm per step. Each is one particle's simulation, with a random run of its errors.

    Args:
        setup: the forecast's set-up.
        projection: the particles' simulated flow over the steps of the paths.
        observations: the number of flows that have been observed so far.
        weathers: for each path, the number of the weather that it is under.
        rng: the source of the random numbers.
    """
    errors = setup.errors
    # A particle is drawn only if it still gives a finite flow at the last step.
    at_end = ActiveParticles.at([TargetStep(projection, projection.length - 1)])
    law = _error_law(errors, observations)
    picks = rng.choice(at_end.indices, len(weathers), p=at_end.weights[0])
    rho = _autocorrelation(setup, projection.particles.values[picks])

    residual = projection.statistics["residual"][picks]
    transformed = []
    for ahead in range(projection.length):
        # The first error may follow a gap, and has a scale of its own. Each later step adds one innovation.
        scale = projection.statistics["sigma" if ahead else "scale"][picks]
        residual = residual + scale * law.quantile(rng.random(len(picks)))
        transformed.append(np.asarray(errors.transformed(projection.flow[weathers, picks, ahead])) + residual)
        residual = rho * residual
    return _to_flow(errors, np.column_stack(transformed))
