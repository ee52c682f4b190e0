"""Observation models: the likelihoods of catches, indices and age compositions."""

# Importing a module registers its forms.
from bayes_herring.model.observations import (  # noqa: F401
    age_composition,
    age_counts,
    catch,
    catch_at_age,
    index,
    index_at_age,
    least_squares,
    spawn,
)
