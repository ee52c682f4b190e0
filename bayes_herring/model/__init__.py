"""Model specifications, and the components that turn one into a PyMC model."""

from bayes_herring.model.assemble import assemble
from bayes_herring.model.core.distributions import Prior
from bayes_herring.model.core.priors import Priors
from bayes_herring.model.spec import Spec

__all__ = ["Prior", "Priors", "Spec", "assemble"]
