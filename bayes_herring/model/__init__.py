"""Model specifications, and the components that turn one into a PyMC model."""

import pkgutil
from importlib import import_module

from bayes_herring.model.build import assemble
from bayes_herring.model.distributions import Prior
from bayes_herring.model.priors import Priors
from bayes_herring.model.spec import Spec

__all__ = ["Prior", "Priors", "Spec", "assemble"]

# Importing a module registers its forms, so a new form needs only its own file.
for _module in pkgutil.iter_modules(__path__):
    if _module.name != "transforms":  # it has no forms, and imports PyMC
        import_module(f"{__name__}.{_module.name}")
