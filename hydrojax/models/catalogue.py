"""The built-in models, by name."""

from hydrojax.models.base import Model
from hydrojax.models.hymod import Hymod
from hydrojax.registry import Registry

MODELS: Registry[Model] = Registry("model", Model, [Hymod])
