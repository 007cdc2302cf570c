"""Write the sample files of a new format version: python tests/formats/make.py FOLDER. Old folders never change."""

import json
import sys
import tempfile
from pathlib import Path

import hydrojax as hj
from hydrojax.workflows import runs
from hydrojax.workflows.settings import RunSettings

folder = Path(sys.argv[1])
folder.mkdir()
hj.datasets.synthetic(1).isel(0, 80).replace(pet=None, temp=None).to_pandas().round(3).to_csv(folder / "river.csv")
given = {"files": [str(folder / "river.csv")], "model": "two_reservoirs", "warmup": 10, "draws": 20}
settings = RunSettings().updated(given | {"method": {"name": "smc", "particles": 128}})
data = runs.read_data(settings)
result = runs.run_into(folder, settings, data).result
for name in ("flows.csv", "parameters.csv", "report.html"):
    (folder / name).unlink()
hj.calibrate(*runs.problem_and_method(settings, data), checkpoint=folder / "checkpoint.nc")
started = hj.forecast("two_reservoirs", data.isel(0, 75), particles=64, warmup=10)
revised = data.isel(70).replace(precip=data.precip[70:] + 1, flow=[*data.flow[70:77], None, None, None])
started.update(revised, revise=True, precip=[[0, 0, 0], [5, 20, 5]]).save(folder / "revised.nc")
started.save(folder / "state.nc")
cold = hj.datasets.synthetic(1).isel(0, 80)
cold = cold.replace(temp=cold.temp - 2)
cold.to_pandas().to_csv(folder / "cold.csv")
cold, snowy = hj.read(folder / "cold.csv"), hj.models.GR4J(snow="cemaneige")
optimum = hj.calibrate(hj.Problem(snowy, cold, "kge", warmup=10))
optimum.save(folder / "optimum.nc")
routed = hj.forecast(snowy, cold.isel(0, 75), particles=32, warmup=10, rejuvenate=False)
routed.save(folder / "routed.nc")
layered = {"name": "gr4j", "snow": {"name": "cemaneige_layers", "bands": [{"elevation": 900, "area_km2": 1}]}}
several = RunSettings().updated({"files": [str(folder / "cold.csv")], "models": [layered, "hymod"], "warmup": 10})
with tempfile.TemporaryDirectory() as scratch:
    combined = runs.run_into(Path(scratch), several, cold).result
combined.save(folder / "fit.nc")
(folder / "fit.toml").write_text(runs._spelled_out(several, combined).text(folder))
basins = hj.datasets.synthetic_basins(10, 2)
region = hj.regionalize(basins, "two_reservoirs", units=2, networks=2, rounds=2)
region.save(folder / "region.nc")
ungauged = region.predict(cold.replace(flow=None), region.attributes.iloc[0], period=(cold.time[40], None))
expected = {
    "region_flow": float(ungauged["best_flow"].sum()),
    "region_spread": float(ungauged["flow"].std("draw").mean()),
    "region_priors": region.priors(region.attributes.iloc[0]),
    "fit_flow": float(combined.predict(draws=2)["best_flow"].sum()),
    "fit_width": combined.scores()["width"],
    "revised_peak": float(hj.load(folder / "revised.nc").members()["peak"].mean()),
    "width": result.scores()["width"],
    "optimum_flow": float(optimum.predict(draws=2)["best_flow"].sum()),
    "routed_flow": float(routed.update(cold).to_xarray()["most_likely"][-1]),
    "best": result.best,
    "mean_k1": float(result.posterior["k1"].mean()),
    "best_flow": float(result.predict(draws=2)["best_flow"].sum()),
    "last_median": float(started.update(data).to_xarray()["flow"].sel(quantile=0.5)[-1]),
}
(folder / "expected.json").write_text(json.dumps(expected, indent=2) + "\n")
