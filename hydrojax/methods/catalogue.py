"""The built-in methods by name, and which of them suit a criterion."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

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

METHODS: Registry[Method] = Registry(
    "method", Method, [SCE, DE, DENewton, LBFGS, Adam, NelderMead, SMC, DREAM, NUTS, Metropolis, GLUE, SABC, SMCABC]
)

# Chosen by benchmarks/defaults.py and benchmarks/skill; docs/choosing.md has the figures.
_DEFAULTS = {SCORE: "de_newton", LIKELIHOOD: "smc", DISTANCE: "smc_abc", "wavelet": "de", "whittle_indirect": "glue"}
_OPTIONS_OF_SABC = {field.name for field in fields(SABC)} - {field.name for field in fields(SMCABC)}


def default_method(criterion: Criterion | type[Criterion]) -> str:
    return _DEFAULTS.get(getattr(criterion, "name", ""), _DEFAULTS[criterion.kind])


def default_with(criterion: Criterion, options: Mapping[str, object]) -> dict[str, object]:
    """The spec of the method that `options` ask for. With no name it is the default, unless they are SABC's own."""
    for_sabc = criterion.kind == DISTANCE and not _OPTIONS_OF_SABC.isdisjoint(options)
    return {"name": "sabc" if for_sabc else default_method(criterion), **options}


def method_for(criterion: Criterion, given: Any = None) -> Method:
    """`given`, if it suits `criterion`; with None, the default."""
    method = METHODS.resolve(default_method(criterion) if given is None else given)
    if criterion.kind not in method.suits:
        suited = [name for name, cls in METHODS.classes.items() if criterion.kind in cls.suits]
        raise InputError(
            f"{name_of(method)} needs a {' or a '.join(method.suits)}, and {name_of(criterion)} is a "
            f"{criterion.kind}. The methods that suit it are: {', '.join(suited)}."
        )
    return method
