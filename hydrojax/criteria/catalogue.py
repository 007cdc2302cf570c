"""The built-in criteria, by name. To add one, write it as `base.py` explains and list its class here."""

from hydrojax.criteria.base import Criterion
from hydrojax.criteria.likelihoods import BSL, BTL, Generalized
from hydrojax.criteria.lookup import CRITERIA
from hydrojax.criteria.robust import Robust
from hydrojax.criteria.scores import KGE, KGE2012, MAE, NSE, RMSE
from hydrojax.criteria.signatures import Signatures
from hydrojax.criteria.wavelet import Wavelet
from hydrojax.criteria.weighted import Weighted
from hydrojax.criteria.whittle import Whittle
from hydrojax.criteria.whittle_indirect import WhittleIndirect

# Users see the names in this order.
_BUILT_IN: list[type[Criterion]] = [
    Robust,
    NSE,
    KGE,
    KGE2012,
    RMSE,
    MAE,
    Wavelet,
    WhittleIndirect,
    Weighted,
    BTL,
    BSL,
    Whittle,
    Generalized,
    Signatures,
]
# `vars` finds only a class's own name, so a subclass that lacks one cannot take its parent's place.
CRITERIA.classes.update({vars(criterion)["name"]: criterion for criterion in _BUILT_IN})

DEFAULT_CRITERION = Robust.name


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
