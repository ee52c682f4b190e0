"""Maturity, availability and weight at age."""

# Importing a module registers its forms.
from bayes_herring.model.life_history import availability, maturity  # noqa: F401
