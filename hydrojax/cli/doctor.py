"""`hydrojax doctor`."""

import typer

from hydrojax.cli.options import Json
from hydrojax.cli.output import answer


def doctor(as_json: Json = False) -> None:
    """Check the installation and each device. Send the output with a bug report. A bad device gives exit status 1."""
    import pandas as pd

    from hydrojax.engine.cache import keep_compilations
    from hydrojax.workflows.doctor import machines, setup_faults, trials, versions

    keep_compilations()
    installed, faults, devices = versions(), setup_faults(), machines()
    tried = trials(devices)
    rows = [trial._asdict() | {"agrees": trial.agrees} for trial in tried]
    table = pd.DataFrame(rows).drop(columns="error").rename(columns={"nanoseconds": "ns per step and member"})
    lines = [", ".join(f"{name} {version}" for name, version in installed.items())]
    lines += ["The fast path is not wholly on.", *faults] if faults else ["The fast path is on."]
    if all(machine.tuning.host for machine in devices.values()):
        lines.append("JAX finds no GPU. If there is an NVIDIA card, install hydrojax's extra `cuda`.")
    lines += ["", table.to_string(index=False, float_format="{:.3g}".format), ""]
    lines += [f"{trial.model} failed on {trial.device}: {trial.error}" for trial in tried if trial.error]
    healthy = all(trial.agrees for trial in tried)
    lines.append("Every device agrees with one CPU core." if healthy else "A device is wrong. Use --device cpu:1.")
    answer("\n".join(lines), {"versions": installed, "faults": faults, "trials": rows, "healthy": healthy}, as_json)
    if not healthy:
        raise typer.Exit(1)
