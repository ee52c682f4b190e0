"""Model specifications, and the components that turn one into a PyMC model."""

from bayes_herring.model.build import assemble
from bayes_herring.model.distributions import Prior
from bayes_herring.model.priors import Priors
from bayes_herring.model.spec import Spec

__all__ = ["Prior", "Priors", "Spec", "assemble"]

for _module in __import__("pkgutil").iter_modules(__path__):  # each defines forms
    if _module.name != "transforms":
        __import__(f"{__name__}.{_module.name}")
