"""The built-in criteria, by name. To add one, write it as `base.py` explains and list its class here."""

from hydrojax.criteria.base import Criterion
from hydrojax.criteria.custom import CustomScore
from hydrojax.registry import Registry

# Users see the names in this order.
_BUILT_IN = [
    "hydrojax.criteria.robust:Robust",
    "hydrojax.criteria.scores:NSE",
    "hydrojax.criteria.scores:KGE",
    "hydrojax.criteria.scores:KGE2012",
    "hydrojax.criteria.scores:RMSE",
    "hydrojax.criteria.scores:MAE",
    "hydrojax.criteria.wavelet:Wavelet",
    "hydrojax.criteria.whittle_indirect:WhittleIndirect",
    "hydrojax.criteria.weighted:Weighted",
    "hydrojax.criteria.likelihoods:BTL",
    "hydrojax.criteria.likelihoods:BSL",
    "hydrojax.criteria.whittle:Whittle",
    "hydrojax.criteria.likelihoods:Generalized",
    "hydrojax.criteria.signatures:Signatures",
]
CRITERIA: Registry[Criterion] = Registry("criterion", Criterion, _BUILT_IN, of_function=CustomScore)

DEFAULT_CRITERION = "robust"


def names() -> list[str]:
    """List the built-in criteria.

    Returns:
        The names that `create` accepts, as does every argument that asks for a criterion.

    Example:
        >>> hj.criteria.names()[:3]
        ['robust', 'nse', 'kge']
    """
    return CRITERIA.names()


def create(name: str, /, **options: object) -> Criterion:
    """Build a built-in criterion from its name.

    Args:
        name: one of `names()`, such as "kge".
        **options: the arguments of that criterion's class. Those that are left out keep their defaults.

    Returns:
        The criterion, which can be called or given to a `Problem`.

    Raises:
        InputError: if the name or an option is unknown, or an option's value is wrong.

    Example:
        >>> kge = hj.criteria.create("kge", transform="sqrt")
        >>> kge.kind, kge.maximize
        ('score', True)
    """
    return CRITERIA.create(name, **options)
