"""The built-in methods by name, and the choice of a method for a criterion.

To add a method, import its class here and enter it in `METHODS`. It is then known to `calibrate` and to the command
line, and `hydrojax.methods` exports it. `base.py` explains how to write the class.
"""

from collections.abc import Mapping
from dataclasses import fields

from hydrojax.criteria.base import DISTANCE, LIKELIHOOD, SCORE, Criterion
from hydrojax.errors import InputError
from hydrojax.methods.abc.sabc import SABC
from hydrojax.methods.abc.smc_abc import SMCABC
from hydrojax.methods.base import Method
from hydrojax.methods.optimisers.adam import Adam
from hydrojax.methods.optimisers.de import DE
from hydrojax.methods.optimisers.de_newton import DENewton
from hydrojax.methods.optimisers.glue import GLUE
from hydrojax.methods.optimisers.lbfgs import LBFGS
from hydrojax.methods.optimisers.nelder_mead import NelderMead
from hydrojax.methods.optimisers.sce import SCE
from hydrojax.methods.samplers.dream import DREAM
from hydrojax.methods.samplers.metropolis import Metropolis
from hydrojax.methods.samplers.nuts import NUTS
from hydrojax.methods.samplers.smc import SMC
from hydrojax.registry import Registry, name_of

# Messages and `hydrojax list` name the methods in this order.
METHODS: Registry[Method] = Registry(
    "method", Method, [SCE, DE, DENewton, LBFGS, Adam, NelderMead, SMC, DREAM, NUTS, Metropolis, GLUE, SABC, SMCABC]
)

# The default method for each kind of criterion, and for the two criteria that have their own. They were chosen by
# benchmarks/defaults.py and benchmarks/skill; docs/choosing.md has the figures.
_DEFAULTS = {SCORE: "de_newton", LIKELIHOOD: "smc", DISTANCE: "smc_abc", "wavelet": "de", "whittle_indirect": "glue"}

_OPTIONS_OF_SABC_ALONE = {field.name for field in fields(SABC)} - {field.name for field in fields(SMCABC)}


def default_method(criterion: Criterion | type[Criterion]) -> str:
    """Return the name of the method that is used for a criterion unless the user chooses another."""
    default_of_kind = _DEFAULTS[criterion.kind]
    return _DEFAULTS.get(getattr(criterion, "name", ""), default_of_kind)


def default_with(criterion: Criterion, options: Mapping[str, object]) -> dict[str, object]:
    """Complete the `options` of a method to a spec, by adding a "name" if they have none.

    The name is that of the criterion's default method. But for a distance it is "sabc" if one of the options belongs
    to SABC and not to SMC-ABC.
    """
    asks_for_sabc = criterion.kind == DISTANCE and not _OPTIONS_OF_SABC_ALONE.isdisjoint(options)
    name = "sabc" if asks_for_sabc else default_method(criterion)
    return {"name": name, **options}


def method_for(criterion: Criterion, given: Method | type[Method] | str | Mapping[str, object] | None = None) -> Method:
    """Return the method that the user asked for, after checking that it suits the criterion.

    Args:
        criterion: the criterion that the method is to work with.
        given: a method, its class, its name or its spec. None stands for the criterion's default.

    Raises:
        InputError: if there is no such method, or it does not suit this kind of criterion.
    """
    method = METHODS.resolve(default_method(criterion) if given is None else given)
    if criterion.kind not in method.suits:
        suited = [name for name, cls in METHODS.classes.items() if criterion.kind in cls.suits]
        raise InputError(
            f"{name_of(method)} needs a {' or a '.join(method.suits)}, and {name_of(criterion)} is a "
            f"{criterion.kind}. The methods that suit it are: {', '.join(suited)}."
        )
    return method
