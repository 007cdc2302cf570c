"""The models of other packages."""

import grsuite._kernels
import numpy as np
from numba import njit

import hydrojax as hj
from benchmarks import scalar
from benchmarks.common import Row, leaf, one_core, race
from benchmarks.models import WARMUP, against, ensemble, forcing

_run_gr4j = grsuite._kernels.run_gr4j


@njit
def _grsuite_flow(x, rain, pet, temp, dt):
    """Its compiled kernel itself, which spares it the overhead of its Python interface."""
    state = np.zeros(67)
    state[0], state[1] = 0.3 * x[0], 0.5 * x[2]
    return _run_gr4j(rain, pet, x, state)[0][:, 17]


def gr4j(folder):
    data = leaf(folder)
    problem, sets, rows = ensemble(hj.models.GR4J(), data)

    def peer():
        return scalar.ensemble_nse(_grsuite_flow, rows, *forcing(data), data.flow, WARMUP)

    # It keeps airGR's single-precision constants.
    yield against("gr4j", "grsuite", problem, sets, peer, 4, tolerance=1e-5)


def sacsma(folder):
    """nwsrfspy always runs SNOW-17 too, and spins its stores up, so the two agree only after the first years."""
    from nwsrfs_py.wrapper.nwsrfs_src import sacsnow

    data, model = hj.read(folder / "leaf_river_6h.csv"), hj.models.SacSma(None)
    problem, sets, _ = ensemble(model, data, 256)
    order = "uztwm uzfwm lztwm lzfpm lzfsm adimp uzk lzpk lzsk zperc rexp pctim pfree riva side rserv"
    values = np.array([np.broadcast_to((problem.fixed | sets)[name], 256) for name in order.split()] + [np.zeros(256)])
    snow = np.array([[1.0, 1.0, 0.2, 0.05, 500, 0.15, 0.2, 0, 0.04, 0, 0.1, 1, 1]]).T
    dates = [np.asarray(getattr(data.time, part), np.int32) for part in ("year", "month", "day", "hour")]
    series = [np.array(x)[:, None] for x in (data.precip, 0 * data.precip, 0 * data.precip + 20, data.pet)]

    def peer():
        return np.array(
            [
                sacsnow(21600, *dates, [31.7], [100.0], x[:, None], [1.0], [1.0], snow, [0.0], *series, 0)[2][:, 0]
                for x in values.T[:16]
            ]
        )

    with one_core():
        (_, theirs), (ours, seconds), compiles = race(lambda: problem.evaluate(sets), peer)
    flows = np.asarray(hj.simulate(model, {name: x[:16] for name, x in sets.items()}, data))
    assert np.median(np.abs(flows - theirs)[:, -1460:].sum(axis=1) / theirs[:, -1460:].sum(axis=1)) < 0.05
    ours, seconds = 1e9 * ours / 256 / len(data), 1e9 * seconds / 16 / len(data)
    yield Row(
        "sacsma without routing, one core",
        f"{ours:.1f} ns",
        f"nwsrfspy with SNOW-17 {seconds:.0f} ns",
        seconds / ours,
        None,
        compiles[0],
    )
