"""`hydrojax doctor`."""

import typer

from hydrojax.cli.options import AsJson
from hydrojax.cli.output import print_result


def doctor(as_json: AsJson = False) -> None:
    """Check the installation, and the accuracy and speed of each device.

    It shows the versions in use and any setting that slows hydrojax down. It then runs three models on each device,
    and compares the results with those of one CPU core. The exit status is 1 if a device disagrees or fails. Send the
    output with a bug report.
    """
    import pandas as pd

    from hydrojax.engine.cache import keep_compilations
    from hydrojax.workflows.doctor import devices_to_try, setup_faults, trials, versions

    keep_compilations()
    installed = versions()
    faults = setup_faults()
    devices = devices_to_try()
    device_trials = trials(devices)
    healthy = all(trial.agrees for trial in device_trials)
    rows = [trial._asdict() | {"agrees": trial.agrees} for trial in device_trials]
    table = pd.DataFrame(rows).drop(columns="error").rename(columns={"nanoseconds": "ns per step and member"})

    lines = [", ".join(f"{name} {version}" for name, version in installed.items())]
    lines.append("The fast path is not wholly on." if faults else "The fast path is on.")
    lines += faults
    has_only_cpus = all(machine.tuning.is_cpu for machine in devices.values())
    if has_only_cpus:
        lines.append("JAX finds no GPU. If there is an NVIDIA card, install hydrojax's extra `cuda`.")
    lines += ["", table.to_string(index=False, float_format="{:.3g}".format), ""]
    lines += [f"{trial.model} failed on {trial.device}: {trial.error}" for trial in device_trials if trial.error]
    lines.append("Every device agrees with one CPU core." if healthy else "A device is wrong. Use --device cpu:1.")

    summary = {"versions": installed, "faults": faults, "trials": rows, "healthy": healthy}
    print_result("\n".join(lines), summary, as_json)
    if not healthy:
        raise typer.Exit(1)
