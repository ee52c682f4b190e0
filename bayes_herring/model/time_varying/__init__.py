"""Processes by which a parameter changes over the years."""

# Importing a module registers its forms.
from bayes_herring.model.time_varying import base, blocks, from_data, known, splines  # noqa: F401
