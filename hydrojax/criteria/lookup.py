"""The registry in which criteria are looked up by name.

It starts empty, and `catalogue.py` fills it when the package is imported. It stands apart from that list so that a
criterion which is made of others, as `Weighted` is, can look its parts up and still be listed itself. All other code
takes `CRITERIA` from `catalogue.py`.
"""

from hydrojax.criteria.base import Criterion
from hydrojax.criteria.custom import CustomScore
from hydrojax.registry import Registry

CRITERIA: Registry[Criterion] = Registry("criterion", Criterion, [], of_function=CustomScore)
