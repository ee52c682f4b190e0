"""Natural mortality."""

# Importing a module registers its forms.
from bayes_herring.model.mortality import additive, at_age, base, density_dependent, given  # noqa: F401
