"""Ways to judge simulated flow against a river.

There are three kinds. A score, such as `NSE`, ranks simulations. A likelihood, such as the default `Robust`, also gives
the uncertainty of the parameters. A distance, which is `Signatures`, serves approximate Bayesian computation.

Wherever a criterion is asked for, give its name for the default options, or an instance of its class for others.
"""

from hydrojax.criteria.base import Criterion
from hydrojax.criteria.catalogue import create, names
from hydrojax.criteria.custom import CustomScore
from hydrojax.criteria.likelihoods import BSL, BTL, Generalized
from hydrojax.criteria.morlet import Scalogram
from hydrojax.criteria.robust import Robust
from hydrojax.criteria.scores import KGE, KGE2012, MAE, NSE, RMSE
from hydrojax.criteria.signatures import Signatures
from hydrojax.criteria.wavelet import Wavelet, wavelet_transform
from hydrojax.criteria.weighted import Weighted
from hydrojax.criteria.whittle import Whittle
from hydrojax.criteria.whittle_indirect import WhittleIndirect
from hydrojax.residuals.spectra import AR, CustomSpectrum

__all__ = [
    "AR",
    "BSL",
    "BTL",
    "KGE",
    "KGE2012",
    "MAE",
    "NSE",
    "RMSE",
    "Criterion",
    "CustomScore",
    "CustomSpectrum",
    "Generalized",
    "Robust",
    "Scalogram",
    "Signatures",
    "Wavelet",
    "Weighted",
    "Whittle",
    "WhittleIndirect",
    "create",
    "names",
    "wavelet_transform",
]
