"""The built-in criteria, by name."""

from hydrojax.criteria.base import Criterion
from hydrojax.criteria.likelihoods import BSL, BTL, Generalized
from hydrojax.criteria.scores import KGE, KGE2012, NSE, RMSE
from hydrojax.registry import Registry

CRITERIA: Registry[Criterion] = Registry("criterion", Criterion, [NSE, KGE, KGE2012, RMSE, BTL, BSL, Generalized])
