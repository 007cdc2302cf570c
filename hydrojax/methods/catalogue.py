"""The built-in methods by name, and the choice of a method for a criterion.

To add a method, write it as `base.py` explains and list its class here.
"""

from collections.abc import Mapping
from dataclasses import fields

from hydrojax.criteria.base import DISTANCE, LIKELIHOOD, SCORE, Criterion
from hydrojax.errors import InputError
from hydrojax.methods.abc.sabc import SABC
from hydrojax.methods.abc.smc_abc import SMCABC
from hydrojax.methods.base import Method
from hydrojax.registry import Registry, name_of

# Users see the names in this order.
_BUILT_IN = [
    "hydrojax.methods.optimisers.sce:SCE",
    "hydrojax.methods.optimisers.de:DE",
    "hydrojax.methods.optimisers.de_newton:DENewton",
    "hydrojax.methods.optimisers.lbfgs:LBFGS",
    "hydrojax.methods.optimisers.adam:Adam",
    "hydrojax.methods.optimisers.nelder_mead:NelderMead",
    "hydrojax.methods.samplers.smc:SMC",
    "hydrojax.methods.samplers.dream:DREAM",
    "hydrojax.methods.samplers.nuts:NUTS",
    "hydrojax.methods.samplers.metropolis:Metropolis",
    "hydrojax.methods.optimisers.glue:GLUE",
    "hydrojax.methods.abc.sabc:SABC",
    "hydrojax.methods.abc.smc_abc:SMCABC",
]
METHODS: Registry[Method] = Registry("method", Method, _BUILT_IN)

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
