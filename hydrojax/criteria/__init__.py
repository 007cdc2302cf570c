"""Ways to judge simulated flow against a river."""

from hydrojax.criteria.base import Criterion
from hydrojax.criteria.catalogue import CRITERIA as _CRITERIA
from hydrojax.criteria.custom import CustomScore
from hydrojax.criteria.likelihoods import BSL, BTL, Generalized
from hydrojax.criteria.morlet import Scalogram
from hydrojax.criteria.robust import Robust
from hydrojax.criteria.scores import KGE, KGE2012, MAE, NSE, RMSE
from hydrojax.criteria.signatures import Signatures
from hydrojax.criteria.wavelet import Wavelet, wavelet_transform
from hydrojax.criteria.weighted import Weighted
from hydrojax.criteria.whittle import Whittle, WhittleIndirect
from hydrojax.residuals.spectra import AR, CustomSpectrum

create = _CRITERIA.create
names = _CRITERIA.names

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
