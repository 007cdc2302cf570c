"""A model of your own: declare its parameters, write one step, and calibrate it like any other."""

import tempfile
from pathlib import Path

import jax.numpy as jnp

import hydrojax as hj
from hydrojax.models import Model, power


class Bucket(Model):
    """A soil store that sheds more of the rain as it fills, above one linear tank."""

    parameters = (
        hj.Parameter("capacity", 10, 1000, "mm", "size of the soil store", log=True),
        hj.Parameter("exponent", 0.5, 6, "", "how runoff grows with the filling"),
        hj.Parameter("k", 0.01, 1, "1/d", "rate of the tank", log=True),
    )

    def initial_state(self, p):
        return {"soil": p.capacity / 2, "tank": 0.0}

    def step(self, p, state, now):
        filling = state["soil"] / p.capacity
        runoff = now.precip * power(filling, p.exponent)
        water = state["soil"] + now.precip - runoff
        evaporation = jnp.minimum(now.pet * filling, water)
        spill = jnp.maximum(water - evaporation - p.capacity, 0)
        soil, tank = water - evaporation - spill, state["tank"] + runoff + spill
        flow = (1 - jnp.exp(-p.k * p.dt)) * tank
        return {"soil": soil, "tank": tank - flow}, {"flow": flow, "evaporation": evaporation}


def main():
    data = hj.datasets.synthetic(years=4)
    result = hj.calibrate(hj.Problem(Bucket(), data, "btl"))
    print(result.summary())
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder) / "bucket.nc")
        again = hj.load(Path(folder) / "bucket.nc", model=Bucket())  # A file holds no code.
    print(f"The 90 % band holds {again.scores()['coverage']:.0%} of the flows.")


if __name__ == "__main__":
    main()
