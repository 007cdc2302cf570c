"""The absence of a model, for fitting an error model to a bare series."""

from hydrojax.models.base import Model
from hydrojax.models.values import Fluxes, State, Values


class NoModel(Model):
    """A model whose flow is always zero, so that the residuals are the observed series itself."""

    name = "none"
    needs = ()

    def initial_state(self, p: Values) -> State:
        """There are no stores."""
        return {}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        """Give no flow, whatever the forcing."""
        return {}, {"flow": 0.0}
