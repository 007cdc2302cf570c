"""What hydrojax finds on this machine: the versions, faults in JAX's set-up, and each device's accuracy and speed."""

import platform
import time
from importlib import metadata
from typing import NamedTuple

import jax
import numpy as np

from hydrojax._version import __version__
from hydrojax.datasets import synthetic
from hydrojax.engine import hardware, startup
from hydrojax.engine.cache import keeps_compilations
from hydrojax.machine import usable_cores
from hydrojax.problem import Problem

_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "pandas", "xarray", "equinox", "blackjax", "numpyro")
# One model is a plain loop, one has a unit hydrograph, and one has loops inside its step.
_MODELS = ("hymod", "gr4j", "sacsma")
_MEMBERS = 4096
_YEARS = 3
# Rounding differs between devices, and a few of SAC-SMA's members magnify it. So only this share of them must agree.
_SHARE_COMPARED = 0.95
_MAX_RELATIVE_DIFFERENCE = 1e-8
_NANOSECONDS_PER_SECOND = 1e9


class DeviceTrial(NamedTuple):
    """The run of one model's ensemble on one device. The fields are the keys in `hydrojax doctor --json`.

    Attributes:
        device: its name, as `devices_to_try` gives it.
        model: the name of the model.
        difference: the relative difference in RMSE from one CPU core that 95 % of the members stay within.
        nanoseconds: the time for one step of one member, once the program is compiled.
        error: why it did not run, if it did not. The two numbers are then NaN.
    """

    device: str
    model: str
    difference: float
    nanoseconds: float
    error: str = ""

    @property
    def agrees(self) -> bool:
        """Whether the ensemble ran, and differs from that of one CPU core by no more than rounding explains."""
        return self.difference <= _MAX_RELATIVE_DIFFERENCE


def versions() -> dict[str, str]:
    """Return the versions of hydrojax, Python, the system, the main libraries and any of JAX's plugins for GPUs."""
    installed = (distribution.name or "" for distribution in metadata.distributions())
    plugins = sorted(name for name in installed if name.startswith("jax-cuda"))
    basics = {"hydrojax": __version__, "python": platform.python_version(), "system": platform.platform()}
    return basics | {name: metadata.version(name) for name in (*_PACKAGES, *plugins)}


def setup_faults() -> list[str]:
    """Describe each way in which JAX is not set up as hydrojax would have it, with its remedy."""
    faults = hardware.precision_warnings()
    cores_used = len(jax.local_devices(backend="cpu"))
    if cores_used < usable_cores():
        faults.append(f"Only {cores_used} of {usable_cores()} cores are used. Unset JAX_NUM_CPU_DEVICES.")
    if missing := startup.missing_flags(startup.flags_in_use):
        faults.append(
            f"XLA runs without hydrojax's setting of {', '.join(missing)}. Take it out of XLA_FLAGS. If it is not "
            "there, this JAX is newer than hydrojax knows: upgrade hydrojax."
        )
    if not keeps_compilations():
        faults.append("Compiled programs are not kept between commands. Set HYDROJAX_CACHE to a writable folder.")
    return faults


def devices_to_try() -> dict[str, hardware.Hardware]:
    """Return, by name, one CPU core, then all the cores together, and then each other device that JAX finds."""
    cores = tuple(jax.local_devices(backend="cpu"))
    devices = {f"cpu:{count}": hardware.Hardware(cores[:count], hardware.CPU) for count in (1, len(cores))}
    for device in jax.local_devices():
        if device.platform != "cpu":
            name = f"{device.platform} {device.id}, {device.device_kind}"
            devices[name] = hardware.Hardware((device,), hardware.ACCELERATOR)
    return devices


def trials(devices: dict[str, hardware.Hardware]) -> list[DeviceTrial]:
    """Time a small ensemble of a few models on each of the `devices`, and compare it with that of the first."""
    river = synthetic(_YEARS)
    all_trials = []
    for model in _MODELS:
        problem = Problem(model, river, "rmse")
        members = problem.sample_prior(_MEMBERS)
        reference_rmse = None
        for name, machine in devices.items():
            try:
                with hardware.using(machine), jax.default_device(machine.devices[0]):
                    problem.evaluate(members)  # The first call compiles, so the second is timed.
                    start = time.perf_counter()
                    rmse = problem.evaluate(members)
                    seconds = time.perf_counter() - start
            except RuntimeError as error:  # A device that fails is what the user needs to hear of.
                all_trials.append(DeviceTrial(name, model, np.nan, np.nan, str(error)))
                continue
            if reference_rmse is None:
                reference_rmse = rmse
            difference = float(np.quantile(np.abs(rmse / reference_rmse - 1), _SHARE_COMPARED))
            nanoseconds = _NANOSECONDS_PER_SECOND * seconds / _MEMBERS / len(river)
            all_trials.append(DeviceTrial(name, model, difference, nanoseconds))
    return all_trials
