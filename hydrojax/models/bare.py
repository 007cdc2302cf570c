"""The absence of a model, for fitting an error model to a bare series."""

from hydrojax.models.base import Model
from hydrojax.models.values import Fluxes, State, Values


class NoModel(Model):
    """Flow is always zero, so the residuals are the series itself."""

    name = "none"
    needs = ()

    def initial_state(self, p: Values) -> State:
        return {}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        return {}, {"flow": 0.0}
