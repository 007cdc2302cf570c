"""Other ways to forecast a river, each on GR4J with CemaNeige as calibrated once on 1980-89.

Each returns members `(member, time, lead)` for the days of 1990-99, where `time` is the day that is forecast.
"""

from unittest import mock

import grsuite
import grsuite._kernels
import grsuite.da
import numpy as np
from numba import njit
from scipy.special import ndtri

import hydrojax as hj
from benchmarks.skill.recipes import model_named
from benchmarks.skill.rivers import CALIBRATION, VALIDATION

LEADS = 7
FILTER_MEMBERS = 50  # grsuite's default
_NORMAL_SCORES = ndtri((np.arange(200) + 0.5) / 200)
_run_gr4j = grsuite._kernels.run_gr4j


def calibrated_once(data):
    """The parameters that fit the square roots of flow best, and their run over the whole record."""
    model = model_named("gr4j")
    best = hj.calibrate(hj.Problem(model, data, hj.criteria.NSE("sqrt"), period=CALIBRATION), progress=False).best
    return best, hj.simulate(model, best, data, details=True)


def _rows(data, period):
    return np.flatnonzero((data.time.year >= int(period[0])) & (data.time.year <= int(period[1])))


def once(data):
    """The model alone, which sees no recent flow."""
    flow = calibrated_once(data)[1].flow[_rows(data, VALIDATION)]
    return np.tile(flow[None, :, None], (2, 1, LEADS))


def regression(data):
    """For each lead, √flow regressed on its simulation that day and the two before, and on the last two observations.

    The errors are Gaussian, with the size that they had in calibration.
    """
    simulated = np.sqrt(calibrated_once(data)[1].flow)
    observed = np.sqrt(data.flow)
    known = np.where(np.isnan(observed), simulated, observed)
    fitted, scored = _rows(data, CALIBRATION), _rows(data, VALIDATION)
    fitted = fitted[~np.isnan(observed[fitted])]
    members = []
    for lead in range(1, LEADS + 1):
        columns = [np.roll(simulated, back) for back in range(3)] + [np.roll(known, lead + back) for back in range(2)]
        columns = np.column_stack([np.ones(len(data)), *columns])
        centre = columns @ np.linalg.lstsq(columns[fitted], observed[fitted])[0]
        spread = np.std((observed - centre)[fitted])
        members.append(np.maximum(centre[scored] + spread * _NORMAL_SCORES[:, None], 0) ** 2)
    return np.stack(members, axis=-1)


@njit
def _run_on(states, rain, pet, parameters):
    """The flow of each member on each of the days that follow its `states`, which are `(day, member, store)`."""
    days, members = rain.shape
    flows = np.full((members, days + LEADS, LEADS), np.nan)
    for day in range(days):
        for member in range(members):
            coming = rain[day : day + LEADS, member].copy(), pet[day : day + LEADS, member].copy()
            flow = _run_gr4j(coming[0], coming[1], parameters, states[day, member])[0][:, 17]
            for ahead in range(len(flow)):
                flows[member, day + ahead, ahead] = flow[ahead]
    return flows[:, :days]


def filtered(data, method, **options):
    """grsuite's `method`, "EnKF" or "PF", from 1989 on, with its perturbed rain and PET and its other `options`.

    The snow is melted beforehand, since grsuite's perturbations do not pass through its own CemaNeige. It returns
    only a few of the stores, so the whole state is noted as it hands each member to the model.
    """
    best, run = calibrated_once(data)
    parameters = np.array([best[name] for name in ("x1", "x2", "x3", "x4")])
    rows = _rows(data, (CALIBRATION[1], VALIDATION[1]))
    dates, water, pet = data.time[rows].to_numpy("M8[D]"), run.fluxes["liquid_water"][rows], data.pet[rows]
    weather = grsuite.InputsPert("GR4J", dates, water, pet, nb_mbr=FILTER_MEMBERS, seed=1)
    states, run_model = [], grsuite.da.MODEL_FUNCS["GR4J"]

    def noting_the_state(inputs, run_options, values):
        state = np.zeros(67) if run_options.ini_states is None else run_options.ini_states
        state[:2] = np.maximum(state[:2], 0.0)  # Its particle filter perturbs stores to below 0, and then gives NaN.
        states.append(state[:67].copy())
        return run_model(inputs, run_options, values)

    with mock.patch.dict(grsuite.da.MODEL_FUNCS, GR4J=noting_the_state):
        inputs = grsuite.InputsModel(dates, water, pet)
        own = grsuite.run_model_da(
            inputs, np.arange(len(rows)), "GR4J", parameters, weather, data.flow[rows], method, seed=1, **options
        )
    flows = _run_on(np.reshape(states, (len(rows), FILTER_MEMBERS, -1)), weather.precip, weather.pot_evap, parameters)
    np.testing.assert_allclose(flows[:, 1:, 0].T, own["QsimEns"][1:], rtol=1e-6, atol=1e-9)
    return flows[:, -len(_rows(data, VALIDATION)) :]
