"""Observation models: the likelihoods of catches, indices and age compositions."""

# Importing a module registers its forms.
from bayes_herring.model.observations import (  # noqa: F401
    age_composition,
    age_counts,
    blended_index,
    catch,
    catch_at_age,
    correlated_ages,
    index,
    index_at_age,
    least_squares,
    spawn,
)
