"""What hydrojax finds on this machine: versions, the fast path, and whether each device is right and how fast."""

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
_MEMBERS, _YEARS = 4096, 3
# Rounding differs between devices, and a few of SAC-SMA's members magnify it. So this share of them must agree.
_SHARE_COMPARED, _MOST_DIFFERENCE = 0.95, 1e-8


class Trial(NamedTuple):
    """One model's ensemble on one device.

    Attributes:
        difference: the relative difference in RMSE from one CPU core that 95 % of the members stay within.
        nanoseconds: for one time step of one member, once compiled.
        error: why it did not run, if it did not.
    """

    device: str
    model: str
    difference: float
    nanoseconds: float
    error: str = ""

    @property
    def agrees(self) -> bool:
        return self.difference <= _MOST_DIFFERENCE


def versions() -> dict[str, str]:
    """Those of hydrojax, the system, the main libraries and any of JAX's plugins for GPUs."""
    plugins = sorted(found.name for found in metadata.distributions() if (found.name or "").startswith("jax-cuda"))
    found = {"hydrojax": __version__, "python": platform.python_version(), "system": platform.platform()}
    return found | {name: metadata.version(name) for name in (*_PACKAGES, *plugins)}


def setup_faults() -> list[str]:
    """Each way in which JAX is not set up as hydrojax would have it, with its remedy."""
    faults = hardware.precision_warnings()
    if (used := len(jax.local_devices(backend="cpu"))) < usable_cores():
        faults.append(f"Only {used} of {usable_cores()} cores are used. Unset JAX_NUM_CPU_DEVICES.")
    if missing := startup.missing_flags(startup.flags_in_use):
        faults.append(
            f"XLA runs without hydrojax's setting of {', '.join(missing)}. Take it out of XLA_FLAGS. If it is not "
            "there, this JAX is newer than hydrojax knows: upgrade hydrojax."
        )
    if not keeps_compilations():
        faults.append("Compiled programs are not kept between commands. Set HYDROJAX_CACHE to a writable folder.")
    return faults


def machines() -> dict[str, hardware.Hardware]:
    """By name: one CPU core, all of them, and each other device that JAX finds."""
    cores = tuple(jax.local_devices(backend="cpu"))
    found = {f"cpu:{count}": hardware.Hardware(cores[:count], hardware.CPU) for count in (1, len(cores))}
    for device in jax.local_devices():
        if device.platform != "cpu":
            name = f"{device.platform} {device.id}, {device.device_kind}"
            found[name] = hardware.Hardware((device,), hardware.ACCELERATOR)
    return found


def trials(devices: dict[str, hardware.Hardware]) -> list[Trial]:
    """Run a small ensemble of a few models on each of `devices`, and compare it with that of the first."""
    river, found = synthetic(_YEARS), []
    for model in _MODELS:
        problem, reference = Problem(model, river, "rmse"), None
        members = problem.sample_prior(_MEMBERS)
        for name, machine in devices.items():
            try:
                with hardware.using(machine), jax.default_device(machine.devices[0]):
                    problem.evaluate(members)
                    start = time.perf_counter()
                    values = problem.evaluate(members)
                    seconds = time.perf_counter() - start
            except RuntimeError as error:  # A device that fails is what the user needs to hear of.
                found.append(Trial(name, model, np.nan, np.nan, str(error)))
                continue
            reference = values if reference is None else reference
            difference = float(np.quantile(np.abs(values / reference - 1), _SHARE_COMPARED))
            found.append(Trial(name, model, difference, 1e9 * seconds / _MEMBERS / len(river)))
    return found
