"""Which devices do the work, and every choice that depends on their platform."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

import jax

from hydrojax.errors import InputError, check_choice


@dataclass(frozen=True)
class PlatformTuning:
    """How to arrange work on one platform.

    Attributes:
        lanes: blocks of members are multiples of this, and no device is given fewer.
        block: the most members that advance together.
        unroll: time steps in one turn of the loop.
        large_unroll: the same for a large ensemble, which repays a longer compilation.
        long_unroll: the same for a step that is long or has a gradient, and so takes long to compile.
        host: whether this is a CPU, where some library functions are slower than our own.
        reverse_only: whether the code will be differentiated in reverse mode alone, which allows quicker rules.
    """

    lanes: int
    block: int
    unroll: int
    large_unroll: int
    long_unroll: int
    host: bool
    reverse_only: bool = False


CPU = PlatformTuning(lanes=16, block=64, unroll=1, large_unroll=2, long_unroll=2, host=True)
# A turn of a GPU's loop is three launches. With more steps in it than this, XLA splits HYMOD's kernel in two.
ACCELERATOR = PlatformTuning(lanes=64, block=65536, unroll=22, large_unroll=22, long_unroll=4, host=False)


@dataclass(frozen=True)
class Hardware:
    """The `devices` that do the work, and their `tuning`. `asked` is their platform, if the user named it."""

    devices: tuple[Any, ...]
    tuning: PlatformTuning
    asked: str | None = field(default=None, compare=False)

    @property
    def memory_bytes(self) -> int:
        """What JAX may use of a card's memory."""
        return int((self.devices[0].memory_stats() or {}).get("bytes_limit", 2**32))

    @property
    def block_bytes(self) -> int:
        """The working memory that one device may give to a block."""
        if self.tuning.host:
            return 2**31 // max(len(self.devices), 4)
        return self.memory_bytes // 4


_chosen: ContextVar[Hardware | None] = ContextVar("hardware", default=None)


def platform_in(device: str | None) -> str | None:
    """The platform that a `device` such as "cpu:2" names."""
    if device is None:
        return None
    platform = device.partition(":")[0]
    check_choice("device", platform, ("cpu", "gpu"))
    return platform


def _find(device: str | None) -> Hardware:
    platform, count = platform_in(device), (device or "").partition(":")[2]
    try:
        devices = jax.local_devices(backend=platform)
    except RuntimeError as error:
        raise InputError(
            f"JAX finds no {platform or 'usable'} device. Install hydrojax's `cuda` extra on a machine "
            "with an NVIDIA GPU, or choose the device 'cpu'."
        ) from error
    if count and not (count.isdecimal() and 1 <= int(count) <= len(devices)):
        raise InputError(f"The device is {device!r}. After the colon give a count from 1 to {len(devices)}.")
    devices = devices[: int(count or len(devices))]
    return Hardware(tuple(devices), CPU if devices[0].platform == "cpu" else ACCELERATOR, platform)


def current() -> Hardware:
    return _chosen.get() or _find(None)


@contextmanager
def using(hardware: Hardware) -> Iterator[None]:
    """Make `hardware` the current one."""
    token = _chosen.set(hardware)
    try:
        yield
    finally:
        _chosen.reset(token)


def tuned(tuning: PlatformTuning) -> AbstractContextManager[None]:
    return using(replace(current(), tuning=tuning))


def for_gradients(reverse_only: bool = False) -> AbstractContextManager[None]:
    """The tuning for code that is differentiated. `reverse_only` is as in `PlatformTuning`."""
    tuning = current().tuning
    return tuned(replace(tuning, unroll=min(tuning.unroll, tuning.long_unroll), reverse_only=reverse_only))


@contextmanager
def use_device(device: str | None) -> Iterator[None]:
    """Run the block on `"cpu"` or `"gpu"`; `"cpu:2"` takes two of them. The default is all of JAX's."""
    hardware = _find(device)
    with using(hardware), jax.default_device(hardware.devices[0]):
        yield


def precision_warnings() -> list[str]:
    """Warn when the user has turned off JAX's double precision."""
    if jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        return []
    return [
        "JAX is set to single precision, whose rounding can mislead a search or a sampler. Unset JAX_ENABLE_X64, or "
        "set it to 1."
    ]


@contextmanager
def use_precision(precision: str) -> Iterator[None]:
    """Compute in `"float32"`, or leave JAX at `"float64"` (unless the user has turned that off)."""
    check_choice("precision", precision, ("float64", "float32"))
    with jax.enable_x64(precision == "float64" and jax.config.jax_enable_x64):  # type: ignore[attr-defined]
        yield
