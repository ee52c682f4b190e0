"""Selectivity: the proportion of a gear's fishing mortality that falls on each age."""

# Importing a module registers its forms.
from bayes_herring.model.selectivity import at_age, base, logistic, splines  # noqa: F401
