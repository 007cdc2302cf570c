"""Which devices do the work, and every choice that depends on their platform."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

import jax

from hydrojax.errors import InputError, check_choice

# The working memory that the cores of a CPU share. No single core takes more than a quarter of it.
_CPU_WORKING_BYTES = 2**31
# The memory that is assumed for a card that does not report its own.
_ASSUMED_CARD_BYTES = 2**32


@dataclass(frozen=True)
class PlatformTuning:
    """How to arrange work on one platform.

    Attributes:
        lanes: the size of a block of members is a multiple of this, and no device is given fewer.
        block: the most members that advance together.
        unroll: the number of time steps in one turn of the time loop.
        large_unroll: that number for a large ensemble, which repays a longer compilation.
        long_unroll: that number for a step that is long or has a gradient, and so takes long to compile.
        is_cpu: whether the platform is a CPU, where some library functions are slower than our own.
        reverse_only: whether the code will be differentiated in reverse mode alone, which allows quicker rules.
        wide_gradient: whether it will be differentiated for a whole block of members on a CPU. Storing a value then
            costs more than working it out again.
    """

    lanes: int
    block: int
    unroll: int
    large_unroll: int
    long_unroll: int
    is_cpu: bool
    reverse_only: bool = False
    wide_gradient: bool = False


CPU = PlatformTuning(lanes=16, block=64, unroll=1, large_unroll=2, long_unroll=2, is_cpu=True)
# A turn of a GPU's loop is three launches. With more steps in it than this, XLA splits HYMOD's kernel in two.
ACCELERATOR = PlatformTuning(lanes=64, block=65536, unroll=22, large_unroll=22, long_unroll=4, is_cpu=False)


@dataclass(frozen=True)
class Hardware:
    """The devices that do the work, and how it is arranged on them.

    Attributes:
        devices: JAX's devices, all of one platform. Each core of a CPU is a device.
        tuning: the choices that suit their platform.
        asked: that platform, "cpu" or "gpu", if the user named it.
    """

    devices: tuple[jax.Device, ...]
    tuning: PlatformTuning
    asked: str | None = field(default=None, compare=False)

    @property
    def memory_bytes(self) -> int:
        """How much of a card's memory JAX may use."""
        statistics = self.devices[0].memory_stats() or {}
        return int(statistics.get("bytes_limit", _ASSUMED_CARD_BYTES))

    @property
    def block_bytes(self) -> int:
        """The working memory that one device may give to a block of members."""
        if self.tuning.is_cpu:
            return _CPU_WORKING_BYTES // max(len(self.devices), 4)
        return self.memory_bytes // 4


_chosen: ContextVar[Hardware | None] = ContextVar("hardware", default=None)


def platform_in(device: str | None) -> str | None:
    """Return the platform that a `device` such as "cpu:2" names, or None if no device is given."""
    if device is None:
        return None
    platform, _, _ = device.partition(":")
    check_choice("device", platform, ("cpu", "gpu"))
    return platform


def _find_hardware(device: str | None) -> Hardware:
    """Find the devices that the user has named, or by default all of JAX's."""
    platform = platform_in(device)
    try:
        devices = jax.local_devices(backend=platform)
    except RuntimeError as error:
        raise InputError(
            f"JAX finds no {platform or 'usable'} device. Install hydrojax's `cuda` extra on a machine "
            "with an NVIDIA GPU, or choose the device 'cpu'."
        ) from error
    _, _, count = (device or "").partition(":")
    if count:
        if not (count.isdecimal() and 1 <= int(count) <= len(devices)):
            raise InputError(f"The device is {device!r}. After the colon give a count from 1 to {len(devices)}.")
        devices = devices[: int(count)]
    tuning = CPU if devices[0].platform == "cpu" else ACCELERATOR
    return Hardware(tuple(devices), tuning, asked=platform)


def current() -> Hardware:
    """Return the hardware that an enclosing block has chosen, or else all of JAX's devices."""
    return _chosen.get() or _find_hardware(None)


@contextmanager
def using(hardware: Hardware) -> Iterator[None]:
    """Make `hardware` the current one within the block."""
    token = _chosen.set(hardware)
    try:
        yield
    finally:
        _chosen.reset(token)


def tuned(tuning: PlatformTuning) -> AbstractContextManager[None]:
    """Use another `tuning` on the current devices within the block."""
    return using(replace(current(), tuning=tuning))


def for_gradients(reverse_only: bool = False, wide: bool = False) -> AbstractContextManager[None]:
    """Within the block, use the tuning for code that is differentiated, which unrolls time loops less.

    Args:
        reverse_only: promises that only reverse mode will be used, which allows quicker rules.
        wide: whether a CPU will work out the gradients of a whole block of members together.
    """
    tuning = current().tuning
    unroll = min(tuning.unroll, tuning.long_unroll)
    return tuned(replace(tuning, unroll=unroll, reverse_only=reverse_only, wide_gradient=wide))


@contextmanager
def use_device(device: str | None) -> Iterator[None]:
    """Choose the cores or GPUs on which hydrojax works within a `with` block.

    Outside such a block it uses all of JAX's devices: the GPUs if there are any, and otherwise every core.

    Args:
        device: "cpu" or "gpu" for all the devices of that kind, or a kind with a count, such as "cpu:2" for two cores.
            None takes all of JAX's devices.

    Raises:
        InputError: if there is no such device, or there are fewer than the count.

    Example:
        >>> with hj.use_device("cpu:1"):
        ...     flow = hj.simulate("hymod", hj.datasets.SYNTHETIC_TRUTH, river)
    """
    hardware = _find_hardware(device)
    with using(hardware), jax.default_device(hardware.devices[0]):
        yield


def _float64_is_enabled() -> bool:
    # JAX adds its settings to `config` as it starts, so mypy does not know them.
    return jax.config.jax_enable_x64  # type: ignore[attr-defined]


def precision_warnings() -> list[str]:
    """Return the text of a warning if the user has turned off JAX's double precision, and otherwise an empty list."""
    if _float64_is_enabled():
        return []
    return [
        "JAX is set to single precision, whose rounding can mislead a search or a sampler. Unset JAX_ENABLE_X64, or "
        "set it to 1."
    ]


@contextmanager
def use_precision(precision: str) -> Iterator[None]:
    """Compute in "float32" or "float64" within the block. If the user has turned float64 off, it stays off."""
    check_choice("precision", precision, ("float64", "float32"))
    with jax.enable_x64(precision == "float64" and _float64_is_enabled()):
        yield
