"""The methods of calibration: optimisers, samplers of a posterior, and approximate Bayesian computation (ABC).

`hydrojax.calibrate` takes a method by its name, or as an object of one of these classes if you want to set its options.
`names` lists the names, and `create` makes an object from a name and options.

- Optimisers find the best parameters for a score, or the mode of a posterior: `DENewton`, `DE`, `SCE`, `NelderMead`,
  `LBFGS` and `Adam`.
- `GLUE` keeps the random parameter sets that have an acceptable score.
- Samplers draw from the posterior of a likelihood: `SMC`, `DREAM`, `NUTS` and `Metropolis`.
- ABC draws the parameter sets whose simulations match signatures: `SMCABC` and `SABC`.

Example:
    >>> hj.methods.create("de", population=128).population
    128
"""

from typing import TYPE_CHECKING

from hydrojax.methods.catalogue import METHODS as _METHODS

create = _METHODS.create
names = _METHODS.names

# Every class in the catalogue is exported, so that a new method need be entered there alone.
if TYPE_CHECKING:
    from hydrojax.methods.catalogue import *  # noqa: F403  # Type checkers and editors cannot follow the other branch.
else:
    _CLASSES = {cls.__name__: cls for cls in _METHODS.classes.values()}
    globals().update(_CLASSES)
    __all__ = [*sorted(_CLASSES), "create", "names"]
