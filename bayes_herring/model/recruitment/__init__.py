"""Recruitment, and the fish that are present in the first year."""

# Importing a module registers its forms.
from bayes_herring.model.recruitment import base, curves, iscam, lognormal, mean, siscah  # noqa: F401
