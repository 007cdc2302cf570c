"""The built-in criteria, by name."""

from hydrojax.criteria.base import Criterion
from hydrojax.criteria.custom import CustomScore
from hydrojax.criteria.likelihoods import BSL, BTL, Generalized
from hydrojax.criteria.robust import Robust
from hydrojax.criteria.scores import KGE, KGE2012, MAE, NSE, RMSE
from hydrojax.criteria.signatures import Signatures
from hydrojax.criteria.wavelet import Wavelet
from hydrojax.criteria.weighted import Weighted
from hydrojax.criteria.whittle import Whittle, WhittleIndirect
from hydrojax.registry import Registry

CRITERIA: Registry[Criterion] = Registry(
    "criterion",
    Criterion,
    [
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
    ],
    of_function=CustomScore,
)
DEFAULT_CRITERION = Robust.name
